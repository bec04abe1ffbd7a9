// SPDX-License-Identifier: GPL-2.0

//! The module's threads: three for each CPU, one for each reserve, and the worker.

use super::task::{self, raw, Policy, Scheduled, Task, TaskRef};
use super::{cpu::CpuId, glue};
use core::ffi::CStr;
use core::ptr::NonNull;
use kernel::error::code::ENOMEM;
use kernel::error::{to_result, Result};

/// One of a CPU's threads. The first two change members' policies.
#[derive(Clone, Copy, PartialEq, Eq)]
#[repr(u32)]
pub(crate) enum Role {
    /// Runs at the top `SCHED_FIFO` priority, and follows its CPU offline and online.
    Enforcer = glue::MRSV_ENFORCER,
    /// Runs above all else, for when a member has raised itself to the enforcer's priority.
    /// Switching to a deadline task costs more, so it does not do the enforcer's daily work.
    Guard = glue::MRSV_GUARD,
    /// Changes an adaptive clock, above the threads that it lends priority to. The driver may sleep in it.
    Clock = glue::MRSV_CLOCK,
}

impl Role {
    /// Any context that holds no run-queue lock. Without [`Threads`] it does nothing.
    pub(crate) fn wake(self, cpu: CpuId) {
        // SAFETY: The CPU number is in range.
        unsafe { glue::mrsv_thread_wake(cpu.number(), self as u32) };
    }

    /// Whether the caller runs in this thread of `cpu`, or has interrupted it.
    pub(crate) fn is_current(self, cpu: CpuId) -> bool {
        // SAFETY: The CPU number is in range.
        unsafe { glue::mrsv_thread_is_current(cpu.number(), self as u32) }
    }
}

/// One role's thread on each CPU.
pub(crate) struct Threads(Role);

impl Threads {
    /// # Safety
    ///
    /// Each role is started once, and the entry points must be callable until it is dropped.
    pub(crate) unsafe fn start(role: Role) -> Result<Self> {
        // SAFETY: By the caller's promise.
        to_result(unsafe { glue::mrsv_threads_start(role as u32) })?;
        Ok(Self(role))
    }
}

impl Drop for Threads {
    fn drop(&mut self) {
        // SAFETY: `start` started them.
        unsafe { glue::mrsv_threads_stop(self.0 as u32) };
    }
}

/// Leave to start timer threads.
pub(crate) struct TimerThreads(());

impl TimerThreads {
    /// # Safety
    ///
    /// The entry points must be callable for as long as any timer thread that it starts lives.
    pub(crate) unsafe fn new() -> Self {
        Self(())
    }

    /// Starts the timer thread of the reserve `name`. Process context.
    pub(crate) fn start(&self, name: &CStr) -> Result<TimerThread> {
        // SAFETY: The name ends in a NUL, and the entry points outlive the thread.
        let thread = unsafe { glue::mrsv_timer_thread_start(name.as_ptr().cast()) };
        let thread = NonNull::new(thread).ok_or(ENOMEM)?;
        // SAFETY: The glue took a reference for us, and `Task` is a transparent `task_struct`.
        Ok(TimerThread(unsafe { TaskRef::from_raw(thread.cast()) }))
    }
}

/// A thread that runs `multirsv_timer_thread_work` whenever it is woken. Dropping it takes process
/// context, and waits for the thread to end.
pub(crate) struct TimerThread(TaskRef);

impl TimerThread {
    pub(crate) fn task(&self) -> &TaskRef {
        &self.0
    }

    /// Waits until it has started and gone to sleep. Process context.
    pub(crate) fn wait_until_idle(&self) {
        self.lend_callers_policy();
        while self.0.view(CpuId::current()).runnable {
            task::sleep_micros(100);
        }
    }

    /// A real-time caller must not be left waiting for an ordinary thread.
    fn lend_callers_policy(&self) {
        let policy = task::with_current(|caller: &Task| Policy::of(&caller.view(CpuId::current())));
        if policy.is_real_time() && !policy.is_deadline() {
            let _ = self.0.set_policy(policy);
        }
    }
}

impl Drop for TimerThread {
    fn drop(&mut self) {
        self.lend_callers_policy();
        // SAFETY: `Timer threads::start` started it, and only this stops it.
        unsafe { glue::mrsv_timer_thread_stop(raw(&self.0)) };
    }
}

/// The work item that runs `multirsv_worker_work` as an ordinary task.
pub(crate) struct Worker(());

impl Worker {
    /// # Safety
    ///
    /// It is started once, and the entry points must be callable until it is dropped.
    pub(crate) unsafe fn start() -> Result<Self> {
        // SAFETY: By the caller's promise.
        to_result(unsafe { glue::mrsv_worker_start() })?;
        Ok(Self(()))
    }

    /// Any context that holds no run-queue lock. Without a worker it does nothing.
    pub(crate) fn wake() {
        // SAFETY: It has no preconditions.
        unsafe { glue::mrsv_worker_wake() };
    }
}

impl Drop for Worker {
    fn drop(&mut self) {
        // SAFETY: `start` started it.
        unsafe { glue::mrsv_worker_stop() };
    }
}
