// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! The most that a reserve can spend in consecutive periods, wherever its window edges fall.
//!
//! The worst case is the double burst: one window's budget spent at its end, and the next one's at
//! its start. `docs/analysis.md` has the proofs.

/// Runs of up to this many periods are bounded by all levels together.
pub const COMBINED_PERIODS: usize = 64;

/// One level above the period's own, in ticks.
#[derive(Clone, Copy, Debug)]
pub struct Window {
    pub budget: u64,
    pub periods: u64,
}

impl Window {
    /// The most that `count` periods from a window's edge can spend, at `job` a period.
    pub fn after_edge(self, job: u64, count: u64) -> u64 {
        let within = |count: u64| self.budget.min(count * job);
        count / self.periods * within(self.periods) + within(count % self.periods)
    }

    /// The most that any `count` consecutive periods can spend, at `job` a period.
    fn anywhere(self, job: u64, count: u64) -> u64 {
        // One more period before the edge gains a whole job until the budget has none left, then
        // the remainder, then nothing; it never costs more than a job after the edge.
        let whole = self.budget / job;
        let split = |before: u64| {
            let before = before.min(count).min(self.periods);
            self.after_edge(job, before) + self.after_edge(job, count - before)
        };
        split(whole).max(split(whole + 1))
    }
}

/// All of a reserve's levels.
#[derive(Clone, Debug)]
pub struct Windows {
    job: u64,
    levels: Vec<Window>,
    /// By count of periods. Empty for one level, whose own bound is exact.
    combined: Vec<u64>,
}

impl Windows {
    /// `levels` are shortest first, and none has less than `job`, which is above zero.
    pub fn new(job: u64, levels: Vec<Window>) -> Self {
        let combined = match levels.len() {
            0 | 1 => Vec::new(),
            _ => combine(job, &levels),
        };
        Self {
            job,
            levels,
            combined,
        }
    }

    pub fn levels(&self) -> &[Window] {
        &self.levels
    }

    /// The most that any `count` consecutive periods can spend.
    pub fn cost(&self, count: u64) -> u64 {
        let each = self
            .levels
            .iter()
            .map(|level| level.anywhere(self.job, count));
        let least = each.fold(count * self.job, u64::min);
        let Some(longest_run) = self.combined.last() else {
            return least;
        };
        let run = COMBINED_PERIODS as u64;
        least.min(count / run * longest_run + self.combined[(count % run) as usize])
    }
}

/// Bounds each count of periods by cutting it at the edges of each level in turn, and bounding the
/// pieces by the levels below.
fn combine(job: u64, levels: &[Window]) -> Vec<u64> {
    let mut anywhere: Vec<u64> = (0..=COMBINED_PERIODS as u64).map(|n| n * job).collect();
    let mut at_edge = anywhere.clone();
    let mut shorter = 1;
    for level in levels {
        // Where windows nest, an edge of this level is an edge of the one below.
        let nests = level.periods % shorter == 0;
        let below = if nests { at_edge } else { anywhere.clone() };
        let periods = level.periods as usize;
        let piece = |n: usize| level.budget.min(below[n]);
        at_edge = Vec::with_capacity(below.len());
        for (n, &uncut) in below.iter().enumerate() {
            let cut = match n.checked_sub(periods) {
                Some(rest @ 1..) => piece(periods) + at_edge[rest],
                _ => piece(n),
            };
            at_edge.push(cut.min(uncut));
        }
        for (n, bound) in anywhere.iter_mut().enumerate() {
            let across = (1..=n.min(periods)).map(|before| piece(before) + at_edge[n - before]);
            *bound = across.fold(level.budget, u64::max).min(*bound);
        }
        shorter = level.periods;
    }
    anywhere
}
