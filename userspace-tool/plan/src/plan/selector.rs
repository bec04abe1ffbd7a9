// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! The keys of a task that say which threads are its members. The analysis has no use for them.

use super::node::{Fields, Node};
use crate::error::quoted;
use crate::{Error, Note, Result};

/// Linux cuts a thread's name to this many bytes.
const NAME_BYTES: usize = 15;
/// The module's room for a cgroup, and for all the patterns. Each text takes one byte more.
const ROOM: usize = 256;
const MOUNT_POINT: &str = "/sys/fs/cgroup";

/// Which threads are a task's members. Start from `Selector::default()`.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Selector {
    /// Patterns for a thread's name.
    pub threads: Vec<String>,
    /// Threads that ask for a real-time policy are members too.
    pub real_time_threads: bool,
    /// The cgroup whose threads are members, with no command to put them there.
    pub cgroup: Option<String>,
}

/// Checks one reserve's thread patterns, and returns a warning for each that no name can match.
pub fn check_patterns(patterns: &[String]) -> Result<Vec<String>> {
    for pattern in patterns {
        if pattern.is_empty() {
            return Err(Error::new("a pattern is empty").hint("\"*\" matches every thread"));
        }
        check_printable(pattern)?;
    }
    let length: usize = patterns.iter().map(|pattern| pattern.len() + 1).sum();
    if length > ROOM {
        let problem = format!("the patterns take {length} bytes, and a reserve holds {ROOM}");
        return Err(Error::new(problem).hint("cover several names with one * or ?"));
    }
    Ok(patterns.iter().filter_map(|p| too_long(p)).collect())
}

fn too_long(pattern: &str) -> Option<String> {
    let mut needed = 0;
    let (end, _) = pattern.char_indices().find(|&(_, c)| {
        needed += if c == '*' { 0 } else { c.len_utf8() };
        needed > NAME_BYTES
    })?;
    Some(format!(
        "no thread can match {}, as Linux cuts a name to {NAME_BYTES} bytes; try {}",
        quoted(pattern),
        quoted(&format!("{}*", pattern[..end].trim_end_matches('*')))
    ))
}

fn check_printable(text: &str) -> Result<()> {
    if text.contains(char::REPLACEMENT_CHARACTER) {
        return Err(Error::new(format!("{} is not in UTF-8", quoted(text))));
    }
    if text.contains(char::is_control) {
        let problem = format!("{} has a control character", quoted(text));
        return Err(Error::new(problem));
    }
    Ok(())
}

pub(super) fn read(task: &Fields, notes: &mut Vec<Note>) -> Result<Selector> {
    let threads = task.optional("threads", |node| threads(node, notes))?;
    let real_time = task.optional("real_time_threads", Node::flag)?;
    Ok(Selector {
        threads: threads.unwrap_or_default(),
        real_time_threads: real_time.unwrap_or(false),
        cgroup: task.optional("cgroup", |node| node.quantity(|_, text| cgroup(text)))?,
    })
}

fn threads(node: Node, notes: &mut Vec<Note>) -> Result<Vec<String>> {
    let patterns = node.items().into_iter().map(Node::exact_text);
    let patterns = patterns.collect::<Result<Vec<_>>>()?;
    if patterns.is_empty() {
        let error = Error::new("the list is empty").hint("leave it out to take every thread");
        return Err(node.blame(error));
    }
    let warnings = check_patterns(&patterns).map_err(|error| node.blame(error))?;
    notes.extend(warnings.iter().map(|text| Note::new(node.line(), text)));
    Ok(patterns)
}

/// The path as the kernel writes it.
fn cgroup(text: &str) -> Result<String> {
    check_printable(text)?;
    let names: Vec<_> = text.split('/').filter(|name| !name.is_empty()).collect();
    let path = format!("/{}", names.join("/"));
    let bad = |problem: &str| Error::new(format!("{} {problem}", quoted(text)));
    let example = "write it as /proc/PID/cgroup has it, as in \"/system.slice/player.service\"";
    if !text.starts_with('/') {
        return Err(bad("does not start with /").hint(example));
    }
    if names.iter().any(|name| matches!(*name, "." | "..")) {
        return Err(bad("has . or .. in it").hint(example));
    }
    if format!("{path}/").starts_with(&format!("{MOUNT_POINT}/")) {
        return Err(bad(&format!("starts with the mount point {MOUNT_POINT}")).hint(example));
    }
    if text.contains(['*', '?']) {
        let hint = "name the cgroup above them; all that are below it count";
        return Err(bad("has a wildcard, which only `threads` takes").hint(hint));
    }
    if path.len() >= ROOM {
        let problem = format!("is longer than {} bytes", ROOM - 1);
        return Err(bad(&problem).hint("name a cgroup above it"));
    }
    Ok(path)
}
