// SPDX-License-Identifier: GPL-2.0

//! The module's threads: two for each CPU, and the worker.

use super::{cpu::CpuId, glue};
use kernel::error::{to_result, Result};

/// One of a CPU's two threads. Both change members' policies.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Role {
    /// Runs at the top `SCHED_FIFO` priority, and follows its CPU offline and online.
    Enforcer,
    /// Runs above all else, for when a member has raised itself to the enforcer's priority.
    /// Switching to a deadline task costs more, so it does not do the enforcer's daily work.
    Guard,
}

impl Role {
    /// Any context that holds no run-queue lock. Without [`Threads`] it does nothing.
    pub(crate) fn wake(self, cpu: CpuId) {
        // SAFETY: The CPU number is in range.
        unsafe { glue::mrsv_thread_wake(cpu.number(), self == Self::Guard) };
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
        to_result(unsafe { glue::mrsv_threads_start(role == Role::Guard) })?;
        Ok(Self(role))
    }
}

impl Drop for Threads {
    fn drop(&mut self) {
        // SAFETY: `start` started them.
        unsafe { glue::mrsv_threads_stop(self.0 == Role::Guard) };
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
