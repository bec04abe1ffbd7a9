// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! A process's threads, read as they start.

use std::fs::File;
use std::mem::MaybeUninit;

use rustix::fs::RawDir;

/// An open `/proc/PID/task`. The kernel adds threads at its end, so reading on finds the newest
/// at a cost that does not grow with the process. `std::fs::ReadDir` would not read on.
#[derive(Default)]
pub struct ThreadList(Option<File>);

impl ThreadList {
    /// It is empty if the process has gone.
    pub fn of(pid: i32) -> Self {
        Self(File::open(format!("/proc/{pid}/task")).ok())
    }

    /// The threads after those already read, oldest first. The position is a count, so one is
    /// skipped for each older thread that has ended.
    pub fn read_on(&mut self) -> Vec<i32> {
        let mut tids = Vec::new();
        if let Some(folder) = &self.0 {
            let mut buffer = [MaybeUninit::uninit(); 8192];
            let mut entries = RawDir::new(folder, &mut buffer);
            while let Some(Ok(entry)) = entries.next() {
                let name = entry.file_name().to_string_lossy();
                tids.extend(name.parse::<i32>());
            }
        }
        tids
    }
}
