// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! The calling thread's CPU and policy.

use std::io;
use std::mem::zeroed;

use anyhow::Context;
use nix::sched::{CpuSet, sched_setaffinity};
use nix::unistd::gettid;

/// Confines it, and the threads that it then starts, to `cpu`.
pub fn pin(cpu: u32) -> anyhow::Result<()> {
    let mut cpus = CpuSet::new();
    (cpus.set(cpu as usize))
        .and_then(|()| sched_setaffinity(gettid(), &cpus))
        .map_err(io::Error::from)
        .with_context(|| format!("cannot run on CPU {cpu}"))
}

/// Runs `body` under `SCHED_FIFO` at `priority`.
pub fn at_priority<T>(priority: u32, body: impl FnOnce() -> T) -> anyhow::Result<T> {
    set_policy(libc::SCHED_FIFO, priority).context("cannot take a real-time priority")?;
    let result = body();
    set_policy(libc::SCHED_OTHER, 0)?;
    Ok(result)
}

/// nix wraps no call that sets a policy.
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
