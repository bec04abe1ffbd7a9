// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! The guest's clocks. On the virtual clock a read is slow for the host: never poll one.

use anyhow::{Result, bail};

/// Microseconds, in nanoseconds.
pub const fn us(count: u64) -> u64 {
    count * 1_000
}

/// Milliseconds, in nanoseconds.
pub const fn ms(count: u64) -> u64 {
    count * 1_000_000
}

/// Seconds, in nanoseconds.
pub const fn secs(count: u64) -> u64 {
    count * 1_000_000_000
}

/// Any clock.
pub fn read(clock: libc::clockid_t) -> u64 {
    let mut time = timespec(0);
    // SAFETY: `time` is valid for writes.
    let status = unsafe { libc::clock_gettime(clock, &mut time) };
    assert_eq!(status, 0, "clock {clock} cannot be read");
    secs(time.tv_sec as u64) + time.tv_nsec as u64
}

/// A time or an instant, as system calls take it.
pub fn timespec(time: u64) -> libc::timespec {
    libc::timespec {
        tv_sec: (time / secs(1)) as _,
        tv_nsec: (time % secs(1)) as _,
    }
}

/// `CLOCK_MONOTONIC`.
pub fn now() -> u64 {
    read(libc::CLOCK_MONOTONIC)
}

/// The CPU time of the calling thread.
pub fn cpu_time() -> u64 {
    read(libc::CLOCK_THREAD_CPUTIME_ID)
}

/// Sleeps until `instant`, through any signal.
pub fn sleep_until(instant: u64) {
    let (clock, end) = (libc::CLOCK_MONOTONIC, timespec(instant));
    // SAFETY: `end` is valid, and an absolute sleep reports no remainder.
    while unsafe { libc::clock_nanosleep(clock, libc::TIMER_ABSTIME, &end, std::ptr::null_mut()) }
        == libc::EINTR
    {}
}

/// Sleeps for `time`.
pub fn sleep(time: u64) {
    sleep_until(now() + time);
}

/// Waits up to `patience` for `condition`; the error says that `what` did not happen.
pub fn eventually(
    what: &str,
    patience: u64,
    mut condition: impl FnMut() -> Result<bool>,
) -> Result<()> {
    // A long wait must not make the caller late, as what it waited for may soon be over.
    const LONGEST_PAUSE: u64 = ms(20);
    let end = now() + patience;
    let mut pause = us(200);
    loop {
        let last_try = now() >= end;
        if condition()? {
            return Ok(());
        }
        if last_try {
            bail!("waited {} ms in vain until {what}", patience / ms(1));
        }
        sleep(pause);
        pause = (pause * 2).min(patience / 20).min(LONGEST_PAUSE);
    }
}
