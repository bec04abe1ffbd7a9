// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! Limits on a plan. Most mirror `include/multirsv_uapi.h`, and a test holds them to it.

use crate::{Frequency, Time, Work};

/// Bytes in a task's name.
pub const MAX_NAME_BYTES: usize = 63;
/// Levels in a reserve, with the period's own.
pub const MAX_LEVELS: usize = multirsv_budget::MAX_LEVELS;
/// CPU numbers are below this.
pub const MAX_CPUS: u32 = 256;
/// Tasks on one CPU.
pub const MAX_TASKS_PER_CPU: usize = 256;
/// Tasks in a plan.
pub const MAX_TASKS: usize = 4096;
/// Threads in one reserve.
pub const MAX_MEMBERS: u32 = 1024;
/// The lowest `SCHED_FIFO` priority.
pub const MIN_PRIORITY: u32 = 1;
/// The highest priority that a reserve may have; 99 is the enforcer's.
pub const MAX_PRIORITY: u32 = 98;
/// The longest period, and the most that any other duration but a level's budget may be.
pub const MAX_PERIOD: Time = Time::from_millis(3_600_000);
/// The longest window.
pub const MAX_WINDOW: Time = Time::from_millis(86_400_000);
/// Periods in a window.
pub const MAX_WINDOW_PERIODS: u32 = 1_000_000;
/// How many times slower than full speed a usable step may be.
pub const MAX_SLOWDOWN: u32 = 1024;
/// The highest frequency, which is the most that the kernel's frequency requests hold.
pub const MAX_FREQUENCY: Frequency = Frequency::from_khz(i32::MAX as u32);
/// Frequencies in one policy.
pub const MAX_FREQUENCIES: usize = 1024;

/// The longest that a change of frequency may take.
pub const MAX_FREQUENCY_CHANGE: Time = Time::from_millis(100);
/// A longer deadline is analysed as this many periods.
pub const MAX_DEADLINE_PERIODS: u64 = multirsv_budget::MAX_BACKLOG;

/// The shortest period that the module enforces. An ideal machine has no such limit.
pub const MIN_PERIOD: Time = Time::from_micros(100);
/// The smallest budget that the module enforces. An ideal machine has no such limit.
pub const MIN_BUDGET: Work = Work::from_micros(1);
/// Period starts a second on one CPU. An ideal machine has no such limit.
pub const MAX_RELEASES_PER_SECOND: u64 = 40_000;
