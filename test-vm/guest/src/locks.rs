// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! Locks that lend a waiter's priority to their owner. All are shared across `fork`.

use std::fs::File;
use std::io;
use std::os::fd::AsRawFd;
use std::sync::atomic::{AtomicU32, Ordering::SeqCst};

use crate::kernel::Helper;
use crate::process::Shared;
use crate::{check, clock};

/// `FUTEX_LOCK_PI`, with its time-out on `CLOCK_MONOTONIC`.
const FUTEX_LOCK_PI2: i32 = 13;

/// `argument` is a time-out's address or a count, as `operation` has it.
fn futex(
    word: &AtomicU32,
    operation: i32,
    value: u32,
    argument: usize,
    lock: Option<&Lock>,
) -> io::Result<i64> {
    let lock = lock.map_or(std::ptr::null_mut(), |lock| lock.0.as_ptr());
    let word = word.as_ptr();
    // SAFETY: the words are valid, and the kernel only reads a time-out.
    check(unsafe { libc::syscall(libc::SYS_futex, word, operation, value, argument, lock, 0) })
}

/// The futex behind a `PTHREAD_PRIO_INHERIT` mutex.
#[derive(Default)]
pub struct Lock(Shared<AtomicU32>);

impl Lock {
    fn call(&self, operation: i32, time_out: usize) -> io::Result<()> {
        futex(&self.0, operation, 0, time_out, None).map(drop)
    }

    /// Waits for it, through any signal.
    pub fn take(&self) -> io::Result<()> {
        self.call(libc::FUTEX_LOCK_PI, 0)
    }

    /// Waits for it until `instant`, and then fails with `TimedOut`.
    pub fn take_by(&self, instant: u64) -> io::Result<()> {
        let end = clock::timespec(instant);
        self.call(FUTEX_LOCK_PI2, &raw const end as usize)
    }

    /// Takes it if it is free.
    pub fn try_take(&self) -> io::Result<()> {
        self.call(libc::FUTEX_TRYLOCK_PI, 0)
    }

    /// Gives it up.
    pub fn release(&self) -> io::Result<()> {
        self.call(libc::FUTEX_UNLOCK_PI, 0)
    }

    /// Frees a lock whose owner has died with no one waiting, which the kernel cannot.
    pub fn free_if_orphaned(&self) {
        let word = self.0.load(SeqCst);
        if self
            .try_take()
            .is_err_and(|error| error.raw_os_error() == Some(libc::ESRCH))
        {
            let _ = self.0.compare_exchange(word, 0, SeqCst, SeqCst);
        }
    }
}

/// The futex behind a condition variable.
#[derive(Default)]
pub struct Condition(Shared<AtomicU32>);

impl Condition {
    /// Sleeps until it is [moved](Self::requeue) to `lock` and has that, or until `instant`.
    pub fn wait_to_take(&self, lock: &Lock, instant: u64) -> io::Result<()> {
        let end = clock::timespec(instant);
        let end = &raw const end as usize;
        futex(&self.0, libc::FUTEX_WAIT_REQUEUE_PI, 0, end, Some(lock)).map(drop)
    }

    /// Makes its waiters wait for `lock` instead, without waking them. Returns how many.
    pub fn requeue(&self, lock: &Lock) -> io::Result<i64> {
        futex(
            &self.0,
            libc::FUTEX_CMP_REQUEUE_PI,
            1,
            i32::MAX as usize,
            Some(lock),
        )
    }

    /// Sleeps until it is [woken](Self::wake), or for `time`. This lends nothing.
    pub fn wait(&self, time: u64) -> io::Result<()> {
        let time = clock::timespec(time);
        futex(&self.0, libc::FUTEX_WAIT, 0, &raw const time as usize, None).map(drop)
    }

    /// Wakes all who [wait](Self::wait).
    pub fn wake(&self) -> io::Result<()> {
        futex(&self.0, libc::FUTEX_WAKE, i32::MAX as u32, 0, None).map(drop)
    }
}

/// A kind of lock within the kernel.
#[derive(Clone, Copy, Debug)]
pub enum KernelLock {
    /// A `struct mutex`. A signal ends the wait for it.
    Mutex = 0x6b00,
    /// A `spinlock_t`, which sleeps on PREEMPT_RT.
    Spinlock = 0x6b01,
}

/// One lock of each kind, from `test-vm/modules/kernel_locks.c`. Drop its users first.
pub struct KernelLocks {
    device: File,
    _module: Helper,
}

impl KernelLocks {
    /// Loads the module.
    pub fn load() -> anyhow::Result<Self> {
        let _module = Helper::load("kernel_locks")?;
        let device = File::open("/dev/kernel-locks")?;
        Ok(Self { device, _module })
    }

    /// Takes `lock`, does `work` in the kernel, and gives it up.
    pub fn hold(&self, lock: KernelLock, work: u64) -> io::Result<()> {
        // SAFETY: the argument is a number.
        check(unsafe { libc::ioctl(self.device.as_raw_fd(), lock as _, work / clock::us(1)) })
            .map(drop)
    }
}
