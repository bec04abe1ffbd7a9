// SPDX-License-Identifier: GPL-2.0

//! The work that a CPU's state has decided on and cannot do itself.
//!
//! A probe runs inside the scheduler, where it can neither wake a task nor change a policy. It
//! notes the work here. Unlocking sets the timer for it, and the timer's interrupt takes it out.

use super::current::Lender;
use crate::collections::set::Set;
use crate::os::cpu::CpuId;
use crate::os::task::TaskRef;
use crate::sched::ids::Slot;
use crate::sched::units::Instant;

/// Takes from a running task a priority that it should not have. Only a thread can.
#[must_use]
pub(crate) enum Revocation {
    /// Lower a remote borrower's lender to this priority.
    Recall(Lender, u32),
    /// Demote the members that have strayed from the reserve in this slot of another CPU.
    Evict(CpuId, Slot),
    /// Give a lock's owner its waiter's present priority.
    Renew { owner: TaskRef, waiter: TaskRef },
    /// Have other CPUs look again at borrowers from here, as one has outlasted its reserve's budget.
    Recheck,
}

#[derive(Default)]
pub(crate) struct Deferred {
    /// Reserves that may have a waiter to wake.
    pub(crate) releases: Set<Slot>,
    /// Reserves that may have a policy to change, and since when the next change has waited.
    pub(crate) changes: Set<Slot>,
    pub(crate) changes_since: Instant,
    /// One is enough: if another is needed, the switch back from the enforcer shows it.
    pub(crate) revocation: Option<Revocation>,
    /// A member has taken a priority that the enforcer may not be able to preempt.
    pub(crate) needs_guard: bool,
}

impl Deferred {
    pub(super) fn add_change(&mut self, now: Instant, slot: Slot) {
        if self.changes.is_empty() {
            self.changes_since = now;
        }
        self.changes.insert(slot);
    }

    pub(crate) fn revoke(&mut self, revocation: Revocation) {
        self.revocation.get_or_insert(revocation);
    }
}
