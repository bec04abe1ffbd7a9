// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! What a running thread shows of its policy and its timers.

use std::collections::HashMap;
use std::fs;

#[derive(Clone, Copy)]
pub(super) struct Habits {
    pub real_time: bool,
    /// A `timerfd` or a timer's signal may be what wakes it.
    pub uses_timers: bool,
}

impl Habits {
    /// The costlier guess, for a thread that ended before it was looked at.
    pub const UNKNOWN: Self = Self {
        real_time: false,
        uses_timers: true,
    };
}

/// Adds to `known` what `threads`, each a process id and a thread id, show now.
pub(super) fn look(threads: impl Iterator<Item = (u32, u32)>, known: &mut HashMap<u32, Habits>) {
    let mut processes = HashMap::new();
    for (pid, tid) in threads {
        // SAFETY: It takes no pointer.
        let policy = unsafe { libc::sched_getscheduler(tid as i32) };
        if policy < 0 {
            continue;
        }
        let policy = policy & !libc::SCHED_RESET_ON_FORK;
        let seen = Habits {
            real_time: [libc::SCHED_FIFO, libc::SCHED_RR].contains(&policy),
            uses_timers: *processes.entry(pid).or_insert_with(|| has_timers(pid))
                || waits_for_a_signal(tid),
        };
        let habits = known.entry(tid).or_insert(seen);
        habits.real_time |= seen.real_time;
        habits.uses_timers |= seen.uses_timers;
    }
}

fn read(id: u32, file: &str) -> String {
    let bytes = fs::read(format!("/proc/{id}/{file}")).unwrap_or_default();
    String::from_utf8_lossy(&bytes).into_owned()
}

fn has_timers(pid: u32) -> bool {
    let Ok(files) = fs::read_dir(format!("/proc/{pid}/fd")) else {
        return Habits::UNKNOWN.uses_timers;
    };
    let mut targets = files.flatten().flat_map(|file| fs::read_link(file.path()));
    let status = read(pid, "status");
    let caught = status.lines().find_map(|line| line.strip_prefix("SigCgt:"));
    let caught = caught.and_then(|mask| u128::from_str_radix(mask.trim(), 16).ok());
    caught.is_some_and(|mask| mask >> (libc::SIGALRM - 1) & 1 == 1)
        || targets.any(|target| target.as_os_str() == "anon_inode:[timerfd]")
        || !read(pid, "timers").is_empty()
}

/// Not every kernel lists a process's POSIX timers.
fn waits_for_a_signal(tid: u32) -> bool {
    let place = read(tid, "wchan");
    let calls = ["sigtimedwait", "sigsuspend", "signalfd", "pause"];
    calls.iter().any(|call| place.contains(call))
}
