// SPDX-License-Identifier: GPL-2.0

//! The module's threads: two for each CPU, and the keeper.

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
    /// Any context that holds no run-queue lock, while this role's [`Threads`] exist.
    pub(crate) fn wake(self, cpu: CpuId) {
        // SAFETY: The CPU number is in range.
        unsafe { glue::mrsv_thread_wake(cpu.number(), self == Self::Guard) };
    }
}

/// One role's thread on each CPU.
pub(crate) struct Threads(Role);

impl Threads {
    pub(crate) fn start(role: Role) -> Result<Self> {
        // SAFETY: Each role is started once, and stopped by `drop`.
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

/// The work item that runs [`crate::keeper::work`] as an ordinary task.
pub(crate) struct Keeper(());

impl Keeper {
    /// Comes before, and is dropped after, everything that wakes it.
    pub(crate) fn start() -> Result<Self> {
        // SAFETY: It is started once, and stopped by `drop`.
        to_result(unsafe { glue::mrsv_keeper_start() })?;
        Ok(Self(()))
    }

    /// Any context that holds no run-queue lock.
    pub(crate) fn wake() {
        // SAFETY: The keeper outlives its wakers; see `start`.
        unsafe { glue::mrsv_keeper_wake() };
    }
}

impl Drop for Keeper {
    fn drop(&mut self) {
        // SAFETY: `start` started it.
        unsafe { glue::mrsv_keeper_stop() };
    }
}
