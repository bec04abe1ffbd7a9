// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! The calling thread's CPU, policy and sleep.

use std::io;
use std::mem::zeroed;
use std::ptr::null_mut;

use anyhow::Context;

use crate::live::checked;

/// Confines it, and the threads that it then starts, to `cpu`.
pub fn pin(cpu: u32) -> anyhow::Result<()> {
    // SAFETY: All zeros is an empty set, and `CPU_SET` checks its index.
    let result = unsafe {
        let mut cpus = zeroed();
        libc::CPU_SET(cpu as usize, &mut cpus);
        libc::sched_setaffinity(0, size_of_val(&cpus), &cpus)
    };
    checked(result).with_context(|| format!("cannot run on CPU {cpu}"))?;
    Ok(())
}

/// Runs `body` under `SCHED_FIFO` at `priority`.
pub fn at_priority<T>(priority: u32, body: impl FnOnce() -> T) -> anyhow::Result<T> {
    set_policy(libc::SCHED_FIFO, priority).context("cannot take a real-time priority")?;
    let result = body();
    set_policy(libc::SCHED_OTHER, 0)?;
    Ok(result)
}

fn set_policy(policy: i32, priority: u32) -> io::Result<()> {
    // SAFETY: The parameters are plain numbers, and the thread is the caller.
    let error = unsafe {
        let mut parameters: libc::sched_param = zeroed();
        parameters.sched_priority = priority as i32;
        libc::pthread_setschedparam(libc::pthread_self(), policy, &parameters)
    };
    match error {
        0 => Ok(()),
        _ => Err(io::Error::from_raw_os_error(error)),
    }
}

pub fn sleep_until(instant_ns: u64) {
    // SAFETY: A `timespec` is plain numbers, and an absolute sleep has no remainder to write.
    unsafe {
        let mut instant: libc::timespec = zeroed();
        instant.tv_sec = (instant_ns / 1_000_000_000) as _;
        instant.tv_nsec = (instant_ns % 1_000_000_000) as _;
        libc::clock_nanosleep(
            libc::CLOCK_MONOTONIC,
            libc::TIMER_ABSTIME,
            &instant,
            null_mut(),
        );
    }
}
