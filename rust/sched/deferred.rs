// SPDX-License-Identifier: GPL-2.0

//! The work that a CPU's state has decided on and cannot do itself.
//!
//! A probe runs inside the scheduler, where it can neither wake a task nor change a policy. It
//! notes the work here. Unlocking sets the timer for it, and the timer's interrupt takes it out.

use super::ids::Slot;
use super::units::Instant;
use super::visits::Lender;
use crate::collections::set::Set;
use crate::os::cpu::CpuId;
use crate::os::task::TaskRef;
use core::mem::take;

/// Takes from a running task a priority that it should not have. Only a thread can.
#[must_use]
pub(super) enum Errand {
    /// Lower a visitor's lender to this priority.
    Recall(Lender, u32),
    /// Demote the members that have strayed from the reserve in this slot of another CPU.
    Evict(CpuId, Slot),
    /// Give a lock's owner its waiter's present priority.
    Renew { owner: TaskRef, waiter: TaskRef },
    /// Have other CPUs look again at visitors from here, as one has outlasted its reserve's budget.
    Recheck,
}

#[derive(Default)]
pub(super) struct Deferred {
    /// Reserves that may have a waiter to wake.
    releases: Set<Slot>,
    /// Reserves that may have a policy to change, and since when the next change has waited.
    changes: Set<Slot>,
    changes_since: Instant,
    errand: Option<Errand>,
    guard: bool,
    worker: bool,
}

impl Deferred {
    pub(super) fn add_release(&mut self, slot: Slot) {
        self.releases.insert(slot);
    }

    pub(super) fn add_change(&mut self, now: Instant, slot: Slot) {
        if self.changes.is_empty() {
            self.changes_since = now;
        }
        self.changes.insert(slot);
    }

    pub(super) fn remove_change(&mut self, slot: Slot) {
        self.changes.remove(slot);
    }

    /// One is enough: if another is needed, the switch back from the enforcer shows it.
    pub(super) fn add_errand(&mut self, errand: Errand) {
        self.errand.get_or_insert(errand);
    }

    pub(super) fn has_errand(&self) -> bool {
        self.errand.is_some()
    }

    pub(super) fn take_errand(&mut self) -> Option<Errand> {
        self.errand.take()
    }

    /// For a member that has taken a priority that the enforcer may not be able to preempt.
    pub(super) fn call_guard(&mut self) {
        self.guard = true;
    }

    /// For what takes an ordinary task.
    pub(super) fn call_worker(&mut self) {
        self.worker = true;
    }

    /// Whether there is a task to wake. The worker waits until the CPU is `idle` of reserves.
    pub(super) fn has_wakeups(&self, idle: bool) -> bool {
        !self.releases.is_empty() || self.guard || (self.worker && idle)
    }

    pub(super) fn has_changes(&self) -> bool {
        !self.changes.is_empty()
    }

    pub(super) fn changes_since(&self) -> Instant {
        self.changes_since
    }

    /// A change is over, so the time from `now` is the next one's.
    pub(super) fn restart_changes(&mut self, now: Instant) {
        self.changes_since = now;
    }

    #[must_use]
    pub(super) fn take_release(&mut self) -> Option<Slot> {
        self.releases.pop()
    }

    #[must_use]
    pub(super) fn take_change(&mut self) -> Option<Slot> {
        self.changes.pop()
    }

    #[must_use]
    pub(super) fn take_guard(&mut self) -> bool {
        take(&mut self.guard)
    }

    #[must_use]
    pub(super) fn take_worker(&mut self) -> bool {
        take(&mut self.worker)
    }
}
