// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! What guest tests are made of: a harness, workloads, and an observer that is not the module.
//!
//! Times and instants are `u64` nanoseconds of `CLOCK_MONOTONIC`. *Work* is time at full speed.

pub mod alarm;
pub mod clock;
pub mod cpufreq;
pub mod harness;
pub mod kernel;
pub mod locks;
pub mod observer;
pub mod periodic;
pub mod process;
pub mod reserves;
pub mod sched;
pub mod timers;
pub mod tool;
pub mod work;

/// Turns a system call's `-1` into its `errno`.
pub fn check<T: Copy + Into<i64>>(returned: T) -> std::io::Result<T> {
    match returned.into() {
        -1 => Err(std::io::Error::last_os_error()),
        _ => Ok(returned),
    }
}
