// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! Finds kernel threads by name. Their numbers change from one boot to the next.

use std::path::Path;

use anyhow::anyhow;
use wildmatch::WildMatch;

use crate::exit::refused;
use crate::live;

/// The ids of the kernel threads whose names match `pattern`, in which `*` and `?` are wildcards.
pub fn matching(pattern: &str) -> anyhow::Result<Vec<i32>> {
    let found = matching_in(Path::new("/proc"), pattern);
    if found.is_empty() {
        return Err(refused(anyhow!(
            "no kernel thread is named {pattern:?}; `ps --ppid 2` lists them. \
             To move a process, give its id"
        )));
    }
    Ok(found)
}

fn matching_in(proc: &Path, pattern: &str) -> Vec<i32> {
    let pattern = WildMatch::new(pattern);
    let is_match = |id: &i32| {
        let read = |file| std::fs::read_to_string(proc.join(id.to_string()).join(file));
        // Any process may take any name, but cannot add a line to its status.
        read("comm").is_ok_and(|name| pattern.matches(name.trim_end_matches('\n')))
            && read("status").is_ok_and(|status| status.contains("\nKthread:\t1\n"))
    };
    let ids = live::numbered_entries(proc).into_iter();
    ids.filter(is_match).collect()
}

#[cfg(test)]
mod tests {
    #[test]
    fn only_kernel_threads_match() {
        let proc = tempfile::tempdir().unwrap();
        for (id, name, in_kernel) in [
            (7, "irq/9-can0", 1),
            (8, "irq/9-can0", 0),
            (9, "irq/3-spi", 1),
        ] {
            let folder = proc.path().join(id.to_string());
            std::fs::create_dir(&folder).unwrap();
            std::fs::write(folder.join("comm"), format!("{name}\n")).unwrap();
            let status = format!("Name:\t{name}\nKthread:\t{in_kernel}\n");
            std::fs::write(folder.join("status"), status).unwrap();
        }
        assert_eq!(super::matching_in(proc.path(), "irq/*-can0"), [7]);
        assert_eq!(super::matching_in(proc.path(), "irq/*"), [7, 9]);
        assert!(super::matching_in(proc.path(), "irq/").is_empty());
    }
}
