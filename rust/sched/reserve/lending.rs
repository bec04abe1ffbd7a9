// SPDX-License-Identifier: GPL-2.0

//! A reserve's priority in lock owners on other CPUs.

use crate::os::task::Scheduled;
use crate::sched::budget::Budget;
use crate::sched::ids::MemberIndex;
use crate::sched::members::Members;
use crate::sched::standing::Run;
use crate::sched::units::{Duration, Instant};

/// Each recall costs another CPU some time, so a reserve that causes this many in one period loses
/// the rest of it.
const MOST_RECALLS: u32 = 3;

/// A lender that spins for its lock gets it without any event, so it is looked at this often.
const RECHECK: Duration = Duration::from_micros(200);

#[derive(Clone, Copy)]
struct Recall {
    lender: MemberIndex,
    ceiling: u32,
}

#[derive(Default)]
pub(super) struct Lending {
    /// How many other CPUs are running at its priority, and since when that is not yet charged.
    visits: u32,
    since: Instant,
    recall: Option<Recall>,
    /// The number of the last period with a recall, and how many it had.
    recalls: (u64, u32),
}

impl Lending {
    pub(super) fn is_visiting(&self) -> bool {
        self.visits > 0
    }

    pub(super) fn is_idle(&self) -> bool {
        self.visits == 0 && self.recall.is_none()
    }

    /// The budget must be up to date at `now`.
    pub(super) fn count_visit(&mut self, now: Instant, by: i32) {
        self.visits = self.visits.saturating_add_signed(by);
        self.since = now;
    }

    /// The highest priority that members may hold, while a lender is recalled. 0 is none.
    pub(super) fn ceiling(&self) -> Option<u32> {
        self.recall.map(|recall| recall.ceiling)
    }

    pub(super) fn recall(&mut self, budget: &mut Budget, lender: MemberIndex, ceiling: u32) {
        if let Some(recall) = &mut self.recall {
            recall.ceiling = recall.ceiling.min(ceiling);
            return;
        }
        self.recall = Some(Recall { lender, ceiling });
        let (period, (last, count)) = (budget.period_number(), self.recalls);
        let count = if last == period { count } else { 0 }.saturating_add(1);
        self.recalls = (period, count);
        if count >= MOST_RECALLS {
            budget.forfeit();
        }
    }

    /// `member` has woken or gone, so any recall for its sake is over.
    pub(super) fn end_recall(&mut self, member: MemberIndex) {
        self.recall = self.recall.filter(|recall| recall.lender != member);
    }

    /// Charges the visits up to `now`, and ends a recall whose lender waits no more.
    pub(super) fn update(&mut self, now: Instant, budget: &mut Budget, members: &Members) {
        budget.charge(now.since(self.since).times(self.visits));
        self.since = now;
        self.recall = self.recall.filter(|recall| {
            let lender = members.get(recall.lender);
            lender.is_some_and(|lender| lender.task.is_pi_blocked())
        });
    }

    /// When to update again. The reserve may be `running` on its own CPU too.
    pub(super) fn timer(&self, budget: &Budget, members: &Members, running: bool) -> Instant {
        let mut timer = Instant::NEVER;
        if self.visits > 0 && budget.available() > Duration::ZERO {
            let share = (budget.available()).over(self.visits.saturating_add(running.into()));
            timer = self.since.plus(share).min(budget.period_end());
        }
        let lender = self
            .recall
            .and_then(|r| members.queues().standing(r.lender));
        if lender.is_some_and(|lender| lender.run == Run::Runnable) {
            timer = timer.min(self.since.plus(RECHECK));
        }
        timer
    }
}
