// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! An application's view: one thread, in one reserve, running a job each period.

use std::marker::PhantomData;
use std::os::fd::{AsFd, BorrowedFd};
use std::time::Duration;

use crate::{Alerts, Device, Error, Name, Result, State, Thread, Watcher, sys::*};

/// The present instant on `CLOCK_MONOTONIC`, which is the module's clock.
pub fn now_ns() -> u64 {
    // SAFETY: A `timespec` is plain numbers.
    let mut now: libc::timespec = unsafe { std::mem::zeroed() };
    // SAFETY: `now` is writable, and this clock always exists.
    unsafe { libc::clock_gettime(libc::CLOCK_MONOTONIC, &mut now) };
    now.tv_sec as u64 * 1_000_000_000 + now.tv_nsec as u64
}

/// Sleeps until [`now_ns`] has reached `instant_ns`, whatever signals come meanwhile.
pub fn sleep_until(instant_ns: u64) {
    let instant = std::time::Duration::from_nanos(instant_ns);
    // SAFETY: A `timespec` is plain numbers.
    let mut until: libc::timespec = unsafe { std::mem::zeroed() };
    (until.tv_sec, until.tv_nsec) = (instant.as_secs() as _, instant.subsec_nanos() as _);
    let (clock, flags) = (libc::CLOCK_MONOTONIC, libc::TIMER_ABSTIME);
    // SAFETY: `until` is a valid time, and an absolute sleep writes no remainder.
    while unsafe { libc::clock_nanosleep(clock, flags, &until, std::ptr::null_mut()) }
        == libc::EINTR
    {}
}

/// The job that a wait starts.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Job {
    key: bool,
    aligned_from: Option<u64>,
}

impl Job {
    /// An ordinary job, in the next period.
    pub const fn new() -> Self {
        Self {
            key: false,
            aligned_from: None,
        }
    }

    /// Says whether it is a key job, which may spend the budget held back for those.
    #[must_use]
    pub const fn key(mut self, key: bool) -> Self {
        self.key = key;
        self
    }

    /// Starts every window with it, as soon as the current windows have ended.
    ///
    /// Use it for a stream's first I-frame, and again after a seek or a pause. It gains no budget,
    /// so it may sleep for up to the longest window.
    #[must_use]
    pub const fn aligned(self) -> Self {
        self.aligned_from(0)
    }

    /// Like [`aligned`](Self::aligned), but no earlier than the instant `start_ns`.
    #[must_use]
    pub const fn aligned_from(mut self, start_ns: u64) -> Self {
        self.aligned_from = Some(start_ns);
        self
    }

    pub(crate) fn to_sys(self) -> multirsv_wait {
        let key = if self.key { MULTIRSV_WAIT_KEY } else { 0 };
        multirsv_wait {
            flags: key | self.aligned_from.map_or(0, |_| MULTIRSV_WAIT_ALIGN),
            start_ns: self.aligned_from.unwrap_or(0),
            ..Default::default()
        }
    }
}

/// The period that a job runs in.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Period {
    /// Counted from the reserve's first.
    pub number: u64,
    /// When it started.
    pub start_ns: u64,
    /// Periods since the last job's in which no job started.
    pub missed: u64,
}

/// The calling thread's place in a reserve. No method allocates.
///
/// Each method acts on the thread that calls it, so a `Membership` stays on its thread. Another
/// thread can follow the reserve with a [`Watcher`].
#[derive(Debug)]
pub struct Membership {
    watcher: Watcher,
    leaves_on_drop: bool,
    stays_on_thread: PhantomData<*const ()>,
}

impl Membership {
    /// Puts the calling thread in the reserve `name`, until this is dropped.
    ///
    /// Threads and processes that it starts meanwhile share the reserve.
    pub fn join(name: &str) -> Result<Self> {
        let watcher = Watcher::new(name)?;
        watcher.device.join(watcher.reserve(), Thread::Caller)?;
        Ok(Self::new(watcher, true))
    }

    /// The reserve that the calling thread is in already, as under `multirsv run`.
    ///
    /// Dropping this leaves the thread there.
    pub fn current() -> Result<Self> {
        let device = Device::open()?;
        let reserve = device.own_state()?.name;
        Ok(Self::new(Watcher::on(device, reserve)?, false))
    }

    fn new(watcher: Watcher, leaves_on_drop: bool) -> Self {
        Self {
            watcher,
            leaves_on_drop,
            stays_on_thread: PhantomData,
        }
    }

    /// The reserve's name.
    pub fn name(&self) -> Name {
        self.watcher.reserve()
    }

    /// Ends this job and sleeps until the next period, or returns at once if that has begun.
    ///
    /// It is an error if the thread is no longer in a reserve.
    pub fn wait(&self) -> Result<Period> {
        self.wait_for(Job::new())
    }

    /// Like [`wait`](Self::wait), for a key or aligned job. Signals do not end the wait.
    pub fn wait_for(&self, next: Job) -> Result<Period> {
        loop {
            match self.wait_interruptibly(next) {
                Err(Error::Interrupted) => {}
                result => return result,
            }
        }
    }

    /// Like [`wait_for`](Self::wait_for), but a signal ends it with [`Error::Interrupted`].
    pub fn wait_interruptibly(&self, next: Job) -> Result<Period> {
        self.watcher.device.wait(next)
    }

    /// What is left of each level's budget, counting the time that is running now.
    pub fn budgets(&self) -> Result<State> {
        self.watcher.device.own_state()
    }

    /// Demotions and misses since the last poll. It does not block.
    pub fn poll(&mut self) -> Result<Alerts> {
        self.watcher.poll(Some(Duration::ZERO))
    }

    /// Leaves the reserve, which gives the thread back its policy and affinity.
    pub fn leave(mut self) -> Result<()> {
        self.leaves_on_drop = false;
        self.watcher.device.leave(Thread::Caller)
    }
}

/// Readable when [`poll`](Membership::poll) has news.
impl AsFd for Membership {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.watcher.as_fd()
    }
}

impl Drop for Membership {
    fn drop(&mut self) {
        if self.leaves_on_drop {
            // It fails only if the thread is out already.
            let _ = self.watcher.device.leave(Thread::Caller);
        }
    }
}
