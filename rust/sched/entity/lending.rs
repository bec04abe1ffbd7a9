// SPDX-License-Identifier: GPL-2.0

//! A reserve's priority in lock owners on other CPUs.

use super::members::Members;
use super::standing::Run;
use crate::os::task::Scheduled;
use crate::sched::ids::MemberIndex;
use crate::sched::intervals::SPINNER_POLL;
use crate::sched::reserve::account::{Account, Charge};
use crate::sched::units::Instant;

/// Each recall costs another CPU some time, so a reserve that causes this many in one period loses
/// the rest of it.
const MOST_RECALLS: u32 = 3;

#[derive(Clone, Copy)]
struct Recall {
    lender: MemberIndex,
    ceiling: u32,
}

#[derive(Default)]
pub(crate) struct Lending {
    /// How many other CPUs are running at its priority.
    remote: u32,
    recall: Option<Recall>,
    /// The number of the last period with a recall, and how many it had.
    recalls: (u64, u32),
}

impl Lending {
    pub(super) fn remote(&self) -> u32 {
        self.remote
    }

    pub(crate) fn count_remote(&mut self, by: i32) {
        self.remote = self.remote.saturating_add_signed(by);
    }

    /// Holds members to the priority `ceiling`, or to none if that is 0, while `lender` waits.
    pub(crate) fn recall(&mut self, account: &mut Account, lender: MemberIndex, ceiling: u32) {
        if let Some(recall) = &mut self.recall {
            recall.ceiling = recall.ceiling.min(ceiling);
            return;
        }
        self.recall = Some(Recall { lender, ceiling });
        let (period, (last, count)) = (account.budget().period_number(), self.recalls);
        let count = if last == period { count } else { 0 }.saturating_add(1);
        self.recalls = (period, count);
        if count >= MOST_RECALLS {
            account.charge(Charge::Penalty);
        }
    }

    /// `member` has woken or gone, so any recall for its sake is over.
    pub(super) fn end_recall(&mut self, member: MemberIndex) {
        self.recall = self.recall.filter(|recall| recall.lender != member);
    }

    /// Whether no other CPU has its priority, or has had it recalled.
    #[inline]
    pub(super) fn is_idle(&self) -> bool {
        self.remote == 0 && self.recall.is_none()
    }

    /// The highest priority that members may hold, while a lender is recalled. 0 is none.
    pub(super) fn ceiling(&self) -> Option<u32> {
        self.recall.map(|recall| recall.ceiling)
    }

    /// Ends a recall whose lender waits no more. Returns when to look again.
    #[cold]
    pub(super) fn review(&mut self, now: Instant, members: &Members) -> Instant {
        let waits = |r: &Recall| {
            members
                .get(r.lender)
                .is_some_and(|m| m.task.is_pi_blocked())
        };
        self.recall = self.recall.filter(waits);
        match self
            .recall
            .and_then(|r| members.queues().standing(r.lender))
        {
            Some(lender) if lender.run == Run::Runnable => now.plus(SPINNER_POLL),
            _ => Instant::NEVER,
        }
    }
}
