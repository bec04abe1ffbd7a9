// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! A process's threads, read as they start.

use nix::dir::{Dir, OwningIter};
use nix::fcntl::OFlag;
use nix::sys::stat::Mode;

/// An open `/proc/PID/task`. The kernel adds threads at its end, so reading on finds the newest
/// at a cost that does not grow with the process. `std::fs::ReadDir` would not read on.
#[derive(Default)]
pub struct ThreadList(Option<OwningIter>);

impl ThreadList {
    /// It is empty if the process has gone.
    pub fn of(pid: i32) -> Self {
        let path = format!("/proc/{pid}/task");
        let folder = Dir::open(path.as_str(), OFlag::O_CLOEXEC, Mode::empty());
        Self(folder.ok().map(Dir::into_iter))
    }

    /// The threads after those already read, oldest first. The position is a count, so one is
    /// skipped for each older thread that has ended.
    pub fn read_on(&mut self) -> Vec<i32> {
        let Some(entries) = &mut self.0 else {
            return Vec::new();
        };
        let entries = entries.map_while(Result::ok);
        entries
            .filter_map(|entry| entry.file_name().to_str().ok()?.parse().ok())
            .collect()
    }
}
