// SPDX-License-Identifier: GPL-2.0

//! A reserve's priority in lock owners on other CPUs.

use super::members::Members;
use super::standing::Run;
use crate::os::task::Scheduled;
use crate::sched::ids::MemberIndex;
use crate::sched::reserve::account::{Account, Charge};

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

    /// The ceiling of a recall whose lender still waits, and whether that lender is spinning.
    #[inline]
    pub(super) fn review(&mut self, members: &Members) -> Option<(u32, bool)> {
        let Recall { lender, ceiling } = self.recall?;
        if !members.get(lender).is_some_and(|m| m.task.is_pi_blocked()) {
            self.recall = None;
            return None;
        }
        let standing = members.queues().standing(lender)?;
        Some((ceiling, standing.run == Run::Runnable))
    }
}
