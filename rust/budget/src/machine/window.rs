// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! One level of a reserve, and what is left of it in its current window.

/// One level of a reserve, as planned.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Level {
    /// Work in each window, at full speed.
    pub work: u64,
    /// Periods in each window.
    pub periods: u32,
    /// Whole period budgets that each window keeps for key jobs.
    pub key_jobs: u32,
}

#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Window {
    pub(super) level: Level,
    pub(super) budget: u64,
    pub(super) left: u64,
    /// Periods of this window that follow the current one.
    pub(super) periods_after: u32,
    pub(super) keys_left: u32,
}

impl Window {
    pub(super) fn refill(&mut self) {
        self.left = self.budget;
        self.keys_left = self.level.key_jobs;
        self.periods_after = self.level.periods.saturating_sub(1);
    }

    /// Moves on by `periods`, with `carried` set aside for jobs that have not ended.
    pub(super) fn pass(&mut self, periods: u64, carried: u64) {
        let (after, most) = (
            u64::from(self.periods_after),
            self.budget.saturating_add(carried),
        );
        let passed = match periods.checked_sub(after.saturating_add(1)) {
            None => {
                self.left = self.left.min(most);
                periods
            }
            Some(beyond) => {
                self.refill();
                self.left = most;
                beyond.checked_rem(self.level.periods.into()).unwrap_or(0)
            }
        };
        let passed = u32::try_from(passed).unwrap_or(u32::MAX);
        self.periods_after = self.periods_after.saturating_sub(passed);
    }

    /// What is left once each key job that can still come has `job` set aside.
    pub(super) fn spendable(&self, job: u64) -> u64 {
        let keys = self.keys_left.min(self.periods_after);
        self.left.saturating_sub(job.saturating_mul(keys.into()))
    }
}
