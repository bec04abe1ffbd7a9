// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! Decides, from the budget that is left, whether to start on a B- or P-frame.
//!
//! A decoder cannot abandon a frame, and a demoted task may get no CPU at all. A frame that runs
//! out of budget can so last into the next I-frame's period, and spend what that needs. Hence a
//! frame starts only if it is paid for, or if the most that it could spill does no harm.

use crate::Frame;

/// What a period costs beside decoding: a wake-up, a look at the budgets, and the next wait.
pub(crate) const UPKEEP_NS: u64 = 50_000;

/// A frame may take this share longer than it did in rehearsal: 1/32.
const DRIFT_SHIFT: u32 = 5;

/// What a reserve may still spend. All of it is time at the frequency in force.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Allowance {
    /// In this period, with every level counted.
    pub available_ns: u64,
    /// The budget of a whole period.
    pub period_budget_ns: u64,
    /// The levels beside the period's.
    pub windows: Vec<Window>,
}

/// One level's standing in its current window.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Window {
    /// Time in each window.
    pub budget_ns: u64,
    /// Time not yet spent, with any held for key jobs.
    pub left_ns: u64,
    /// Periods in each window.
    pub periods: usize,
    /// Periods of this window that follow the current one.
    pub periods_after: usize,
    /// Whole period budgets that each window keeps for key jobs.
    pub key_jobs: usize,
}

fn need(frame: &Frame) -> u64 {
    frame.decode_ns + (frame.decode_ns >> DRIFT_SHIFT) + UPKEEP_NS
}

/// One frame's case. `period` is the number of the frame whose period it is now.
pub(crate) struct Triage<'a> {
    pub frames: &'a [Frame],
    pub index: usize,
    pub period: usize,
    pub allowance: &'a Allowance,
}

impl Triage<'_> {
    pub fn admits(&self) -> bool {
        // Where frames may be late by periods, an I-frame may have come, and brought its budget.
        let waiting = self.frames[self.index + 1..=self.period].iter();
        let owed: u64 = waiting.filter(|frame| frame.is_key()).map(need).sum();
        let paid = self.need() + owed <= self.allowance.available_ns;
        let mut windows = self.allowance.windows.iter();
        paid && windows.all(|window| self.leaves_enough(window))
            || owed == 0 && self.spill_is_harmless()
    }

    fn need(&self) -> u64 {
        need(&self.frames[self.index])
    }

    /// The frames of this GOP that follow, as far as the window reaches.
    fn ahead(&self, periods_after: usize) -> impl Iterator<Item = &Frame> {
        let reach = self.period + periods_after - self.index;
        let following = self.frames[self.index + 1..].iter().take(reach);
        following.take_while(|frame| !frame.is_key())
    }

    /// Whether the window can still pay for what matters more than this frame.
    fn leaves_enough(&self, window: &Window) -> bool {
        let job = self.allowance.period_budget_ns;
        let place = window.periods.saturating_sub(window.periods_after + 1);
        let so_far = &self.frames[self.period.saturating_sub(place)..=self.period];
        let keys_used = so_far.iter().filter(|frame| frame.is_key()).count();
        let held = window
            .key_jobs
            .saturating_sub(keys_used)
            .min(window.periods_after);
        // The first m frames of a window are promised, whatever that leaves for later ones.
        let promised = (place + 1 + window.key_jobs) as u64 * job <= window.budget_ns;
        let references: u64 = if promised || self.frames[self.index].reference {
            0
        } else {
            let ahead = self.ahead(window.periods_after);
            ahead.filter(|frame| frame.reference).map(need).sum()
        };
        // Without its upkeep, the player could not wake in time to announce a key job.
        let upkeep = UPKEEP_NS * window.periods_after as u64;
        self.need() + references + upkeep + held as u64 * job <= window.left_ns
    }

    /// Whether an I-frame comes with the next refill, and can pay for the rest of this frame too.
    fn spill_is_harmless(&self) -> bool {
        let Allowance {
            available_ns,
            period_budget_ns,
            windows,
        } = self.allowance;
        let after = windows.first().map_or(0, |window| window.periods_after);
        // A key job's budget is released by a call that a busy player does not make.
        let refills_together = windows
            .iter()
            .all(|w| w.periods_after == after && w.key_jobs == 0);
        let fits = |next: &Frame| {
            let spill = self.need().saturating_sub(*available_ns) + UPKEEP_NS;
            next.is_key() && spill + need(next) <= *period_budget_ns
        };
        let refill = self.period + after + 1;
        let mut between = self.frames.iter().take(refill).skip(self.index + 1);
        refills_together
            && self.frames.get(refill).is_none_or(fits)
            && between.all(|frame| !frame.reference && !frame.is_key())
    }
}
