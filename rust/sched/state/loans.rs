// SPDX-License-Identifier: GPL-2.0

//! A CPU's side of a loan of priority: as the lender's home, and as where the borrower runs.

use super::CpuState;
use crate::os::cpu::CpuId;
use crate::os::task::Task;
use crate::os::warn::OrWarn;
use crate::sched::deferred::Errand;
use crate::sched::ids::MemberId;
use crate::sched::reserve::Reserve;
use crate::sched::standing::Run;
use crate::sched::units::{Duration, Instant};
use crate::sched::visits::Lender;

/// How soon a priority with no source is looked at again. It can stay with no further event.
const RECHECK: Duration = Duration::from_micros(30);

impl CpuState {
    /// A lock owner has the priority of `task`, which is the member `id`.
    pub(in crate::sched) fn lend(&mut self, id: MemberId, task: &Task) -> Option<Lender> {
        self.check(id, &self.view(task), false);
        let standing = self.standing(id).or_warn()?;
        // A requeued futex waiter begins to lend in its sleep.
        if standing.run == Run::Asleep {
            self.edit_standing(id, |standing| standing.run = Run::Blocked);
        }
        let reserve = self.reserve(id.slot)?;
        Some(Lender {
            home: self.id,
            member: id,
            reserve: reserve.log().id(),
            // The boost of a promotion comes before the enforcer reports it.
            priority: standing.priority.unwrap_or(reserve.priority()),
        })
    }

    /// The running task has the priority of `lender`, or its own. Returns the lender of the visit
    /// that this ends, and of the one that it begins.
    #[must_use]
    pub(in crate::sched) fn borrow(&mut self, lender: Option<Lender>) -> [Option<Lender>; 2] {
        let local = lender.filter(|lender| lender.home == self.id);
        // The lock was dropped since `lend`, so the member may have gone.
        let local = local
            .map(|l| l.member)
            .filter(|&id| self.member(id).is_some());
        let visiting = lender.filter(|lender| lender.home != self.id);
        let (payer, last) = (self.payer(), self.visits.lender());
        (self.lender, self.has_borrower) = (local, lender.is_some());
        if let (Some(ceiling), Some(lender)) = (self.visits.follow(self.cx.now, visiting), visiting)
        {
            self.cx.deferred.add_errand(Errand::Recall(lender, ceiling));
        }
        if payer != self.payer() {
            for id in [payer, self.payer()].into_iter().flatten() {
                // A borrower's own reserve seemed to run at the switch, so its change did not wait.
                self.cx.deferred.remove_change(id.slot);
                self.refresh(id.slot);
            }
        }
        match last == visiting {
            true => [None, None],
            false => [last, visiting],
        }
    }

    /// Says whether the kernel is still passing on the running task's priority.
    pub(in crate::sched) fn set_unsettled(&mut self, unsettled: bool) {
        self.has_borrower |= unsettled;
        self.recheck = match unsettled {
            true => self.cx.now.plus(RECHECK),
            false => Instant::NEVER,
        };
    }

    /// Looks at the running task again at once, if it is a visitor from `home`.
    pub(in crate::sched) fn recheck_visitor(&mut self, home: CpuId) {
        if self
            .visits
            .lender()
            .is_some_and(|lender| lender.home == home)
        {
            self.recheck = self.cx.now;
        }
    }

    pub(in crate::sched) fn has_borrower(&self) -> bool {
        self.has_borrower
    }

    /// Counts a visit to another CPU that begins or ends.
    pub(in crate::sched) fn count_visit(&mut self, lender: Lender, by: i32) {
        let now = self.cx.now;
        self.edit_lender(lender, |reserve| reserve.count_visit(now, by));
    }

    pub(in crate::sched) fn recall(&mut self, lender: Lender, ceiling: u32) {
        self.edit_lender(lender, |reserve| {
            reserve.recall(lender.member.index, ceiling);
        });
    }

    /// Says which visitors would delay a reserve here: those of `priority` and above.
    pub(crate) fn set_lowest_priority(&mut self, priority: Option<u32>) {
        self.visits.set_lowest_priority(priority);
    }

    /// The member whose reserve pays for the CPU, if it is promoted.
    #[inline]
    pub(super) fn payer(&self) -> Option<MemberId> {
        match self.lender {
            None if self.visits.lender().is_none() => self.running,
            lender => lender,
        }
    }

    fn edit_lender(&mut self, lender: Lender, edit: impl FnOnce(&mut Reserve)) {
        let slot = lender.member.slot;
        // A plan may have removed it meanwhile.
        if self.reserve(slot).map(|r| r.log().id()) == Some(lender.reserve) {
            self.edit(slot, edit);
        }
    }
}
