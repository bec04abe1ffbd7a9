// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! The ways in which unmodified programs wait for their next period.

use std::fs::File;
use std::io::Read;
use std::os::fd::{AsRawFd, FromRawFd};
use std::ptr::{null, null_mut};

use anyhow::Result;

use crate::check;
use crate::clock::{self, timespec};
use crate::periodic::{Outcome, Periodic};

/// A kind of timer.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Alarm {
    /// `clock_nanosleep` by the monotonic clock.
    Sleep,
    /// The time-out of a futex, by the wall clock, as `pthread_cond_timedwait` has.
    Futex,
    /// The time-out of `ppoll`.
    Poll,
    /// A timerfd, through epoll.
    Timerfd,
    /// A POSIX timer's signal.
    Posix,
    /// `setitimer`'s signal.
    Interval,
}

impl Alarm {
    /// Every kind.
    pub const ALL: [Self; 6] = [
        Self::Sleep,
        Self::Futex,
        Self::Poll,
        Self::Timerfd,
        Self::Posix,
        Self::Interval,
    ];

    /// Runs `jobs` of `work` each, paced by this kind of timer. The caller has only one thread.
    pub fn pace(self, jobs: Periodic, work: u64) -> Result<Outcome> {
        let wait = self.start(jobs.start, jobs.period)?;
        // A late job's timer has expired already, and its signals may have merged.
        let wait = |_, release| {
            while clock::now() < release {
                wait(release)?;
            }
            Ok(())
        };
        jobs.run_paced(wait, |_| work)
    }

    fn start(self, first: u64, period: u64) -> Result<Box<dyn Fn(u64) -> Result<()>>> {
        let left = |release: u64| release.saturating_sub(clock::now());
        Ok(match self {
            Self::Sleep => Box::new(|release| {
                clock::sleep_until(release);
                Ok(())
            }),
            Self::Futex => Box::new(|release| {
                sleep_by_wall_clock(release - clock::now() + clock::read(libc::CLOCK_REALTIME));
                Ok(())
            }),
            Self::Poll => Box::new(move |release| {
                // SAFETY: there are no descriptors, and the time-out is valid.
                check(unsafe { libc::ppoll(null_mut(), 0, &timespec(left(release)), null()) })?;
                Ok(())
            }),
            Self::Timerfd => {
                let timer = timerfd(first, period)?;
                let mut event = libc::epoll_event {
                    events: libc::EPOLLIN as u32,
                    u64: 0,
                };
                // SAFETY: the descriptors are open, and the event is valid.
                let epoll = unsafe {
                    let epoll = File::from_raw_fd(check(libc::epoll_create1(0))?);
                    let (to, add) = (epoll.as_raw_fd(), libc::EPOLL_CTL_ADD);
                    check(libc::epoll_ctl(to, add, timer.as_raw_fd(), &mut event))?;
                    epoll
                };
                Box::new(move |_| {
                    // SAFETY: there is room for the one event.
                    check(unsafe { libc::epoll_wait(epoll.as_raw_fd(), &mut { event }, 1, -1) })?;
                    Ok((&timer).read_exact(&mut [0; 8])?)
                })
            }
            Self::Posix => {
                let wait = catch_alarm_signal()?;
                let timer = PosixTimer::start(first, period)?;
                Box::new(move |_| {
                    let _keep = &timer;
                    wait()
                })
            }
            Self::Interval => {
                let wait = catch_alarm_signal()?;
                let timeval = |time: u64| libc::timeval {
                    tv_sec: (time / clock::secs(1)) as _,
                    tv_usec: (time % clock::secs(1) / clock::us(1)) as _,
                };
                // It counts in microseconds from now, and must not be early.
                let setting = libc::itimerval {
                    it_interval: timeval(period),
                    it_value: timeval(left(first) + clock::us(1)),
                };
                let (call, kind) = (libc::SYS_setitimer, libc::ITIMER_REAL);
                // SAFETY: the setting is valid, and the old one is not wanted.
                check(unsafe { libc::syscall(call, kind, &raw const setting, 0usize) })?;
                Box::new(move |_| wait())
            }
        })
    }
}

fn every(first: u64, period: u64) -> libc::itimerspec {
    libc::itimerspec {
        it_interval: timespec(period),
        it_value: timespec(first),
    }
}

/// A timerfd that expires at `first`, and then each `period` unless that is 0.
pub fn timerfd(first: u64, period: u64) -> Result<File> {
    // SAFETY: the descriptor is new, and the setting is valid.
    unsafe {
        let timer = File::from_raw_fd(check(libc::timerfd_create(libc::CLOCK_MONOTONIC, 0))?);
        let (fd, absolute) = (timer.as_raw_fd(), libc::TFD_TIMER_ABSTIME);
        check(libc::timerfd_settime(
            fd,
            absolute,
            &every(first, period),
            null_mut(),
        ))?;
        Ok(timer)
    }
}

/// A POSIX timer that sends `SIGALRM`, until it is dropped.
pub struct PosixTimer(libc::timer_t);

impl PosixTimer {
    /// It expires at `first`, and then each `period` unless that is 0.
    pub fn start(first: u64, period: u64) -> Result<Self> {
        let mut id = null_mut();
        // SAFETY: with no event the signal is `SIGALRM`, and the setting is valid.
        unsafe {
            check(libc::timer_create(
                libc::CLOCK_MONOTONIC,
                null_mut(),
                &mut id,
            ))?;
            let setting = every(first, period);
            check(libc::timer_settime(
                id,
                libc::TIMER_ABSTIME,
                &setting,
                null_mut(),
            ))?;
        }
        Ok(Self(id))
    }
}

impl Drop for PosixTimer {
    fn drop(&mut self) {
        // SAFETY: `start` created it.
        unsafe { libc::timer_delete(self.0) };
    }
}

/// Blocks `SIGALRM`, and returns a way to wait for it.
pub fn catch_alarm_signal() -> Result<impl Fn() -> Result<()>> {
    // SAFETY: zeros are an empty set.
    let signals = unsafe {
        let mut signals = std::mem::zeroed();
        libc::sigaddset(&mut signals, libc::SIGALRM);
        check(libc::sigprocmask(libc::SIG_BLOCK, &signals, null_mut()))?;
        signals
    };
    Ok(move || {
        // SAFETY: the set is valid, and no details are wanted.
        check(unsafe { libc::sigwaitinfo(&signals, null_mut()) })?;
        Ok(())
    })
}

/// Waits for a futex that no one wakes, until `CLOCK_REALTIME` shows `end`.
pub fn sleep_by_wall_clock(end: u64) {
    let operation = libc::FUTEX_WAIT_BITSET | libc::FUTEX_CLOCK_REALTIME | libc::FUTEX_PRIVATE_FLAG;
    // SAFETY: the word and the time-out are valid.
    unsafe {
        libc::syscall(
            libc::SYS_futex,
            &0u32,
            operation,
            0,
            &timespec(end),
            0usize,
            -1,
        )
    };
}
