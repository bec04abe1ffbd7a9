// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! The files that describe a machine, under a root that tests can replace.

use std::path::PathBuf;
use std::str::FromStr;

use multirsv_analysis::Machine;

use crate::live;

pub struct System {
    pub root: PathBuf,
}

impl System {
    pub fn running() -> Self {
        Self { root: "/".into() }
    }

    /// Where the absolute `path` is.
    pub fn path(&self, path: &str) -> PathBuf {
        self.root.join(path.trim_start_matches('/'))
    }

    pub fn has(&self, path: &str) -> bool {
        self.path(path).exists()
    }

    pub fn text(&self, path: &str) -> Option<String> {
        let bytes = std::fs::read(self.path(path)).ok()?;
        Some(String::from_utf8_lossy(&bytes).trim().to_owned())
    }

    pub fn number<T: FromStr>(&self, path: &str) -> Option<T> {
        self.text(path)?.parse().ok()
    }

    /// The rest of the line of `path` that starts with `key`.
    pub fn field(&self, path: &str, key: &str) -> Option<String> {
        let text = self.text(path)?;
        let rest = text.lines().find_map(|line| line.strip_prefix(key))?;
        Some(rest.trim().to_owned())
    }

    pub fn numbered(&self, folder: &str) -> Vec<i32> {
        live::numbered_entries(&self.path(folder))
    }

    pub fn machine(&self) -> Option<Machine> {
        Machine::read(&self.path(live::machine::SYSFS)).ok()
    }

    /// Whether the kernel was built with `option`, which gives it symbols that start with `symbol`.
    pub fn kernel_has(&self, option: &str, symbol: &str) -> Option<bool> {
        let release = self.text("/proc/sys/kernel/osrelease").unwrap_or_default();
        let config = self.text(&format!("/boot/config-{release}"));
        let config = config.or_else(|| self.text(&format!("/lib/modules/{release}/build/.config")));
        match config {
            Some(config) => Some(config.contains(&format!("\nCONFIG_{option}=y"))),
            None => Some(self.text("/proc/kallsyms")?.contains(&format!(" {symbol}"))),
        }
    }
}

/// Whether a list like `0-3,6` has `cpu`.
pub fn list_has(list: &str, cpu: u32) -> bool {
    list.split(',').any(|range| {
        let (first, last) = range.split_once('-').unwrap_or((range, range));
        matches!((first.parse(), last.parse()), (Ok(a), Ok(b)) if (a..=b).contains(&cpu))
    })
}

/// `CPU 2` or `CPUs 0, 1`.
pub fn name_cpus(cpus: &[u32]) -> String {
    let numbers: Vec<_> = cpus.iter().map(u32::to_string).collect();
    let plural = if cpus.len() == 1 { "" } else { "s" };
    format!("CPU{plural} {}", numbers.join(", "))
}
