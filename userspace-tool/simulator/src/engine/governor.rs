// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! Changes the speed at run time, after Pillai and Shin (SOSP 2001).
//!
//! Both rules look as far as the next period start of any reserve, which is also the next deadline.
//! They allot work to the promoted tasks, and run just fast enough to do it by then.

use multirsv_analysis::Speed;

use super::runner::Runner;

/// How work is allotted.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Allotment {
    /// Cycle-conserving RM: at each release, what the static speed would do by the next deadline,
    /// in order of priority. A job that ends early takes its share with it.
    AtRelease,
    /// Its extension to several levels: every promoted task is allotted all that it may spend.
    ///
    /// [`Self::AtRelease`] would be unsafe here. A short job would hold up those below it as a full
    /// one does, while its longer windows paid only for what it used. With this rule the CPU slows
    /// only when all promoted work ends before the next release, so each busy stretch that a
    /// release can extend runs at the static speed, as analysed.
    AllBudgets,
}

/// Speeds are binary fractions, so that a task can keep its part of a nanosecond across a change.
const POINT: u32 = 32;

pub(super) struct Governor {
    /// `None` if it is told its step.
    allotment: Option<Allotment>,
    /// Rising to the static speed. Each is rounded up.
    rates: Vec<u128>,
    step: usize,
    /// The next period start.
    horizon: u64,
}

impl Governor {
    pub(super) fn new(speeds: &[Speed], allotment: Allotment) -> Self {
        let rate = |speed: &Speed| (u128::from(speed.num()) << POINT).div_ceil(speed.den().into());
        Self {
            allotment: Some(allotment),
            rates: speeds.iter().map(rate).collect(),
            step: 0,
            horizon: 0,
        }
    }

    /// For an adaptive clock, whose progress is time at the faster of its two steps.
    pub(super) fn obedient(pace: multirsv_budget::Speed) -> Self {
        Self {
            allotment: None,
            rates: vec![pace.work_in(1 << POINT).into(), 1 << POINT],
            step: 1,
            horizon: 0,
        }
    }

    pub(super) fn set_step(&mut self, step: usize) {
        self.step = step;
    }

    pub(super) fn step(&self) -> usize {
        self.step
    }

    /// Picks the step from `now` on. `promoted` is in rising order of priority.
    pub(super) fn choose(
        &mut self,
        now: u64,
        runners: &mut [Runner],
        promoted: &[usize],
        ordinary_work: bool,
    ) {
        let Some(allotment) = self.allotment else {
            return;
        };
        let top = self.rates.len() - 1;
        let released = now >= self.horizon;
        if released {
            let starts = runners.iter().map(Runner::next_period);
            self.horizon = starts.min().unwrap_or(u64::MAX);
        }
        let span = self.horizon - now;
        let mut spare = match allotment {
            Allotment::AtRelease => {
                (self.rates[top] * u128::from(span)).div_ceil(1 << POINT) as u64
            }
            Allotment::AllBudgets => u64::MAX,
        };
        let mut allotted = 0;
        for &id in promoted.iter().rev() {
            let runner = &mut runners[id];
            if released || allotment == Allotment::AllBudgets {
                runner.allotted = runner.available.min(spare);
                spare -= runner.allotted;
            }
            allotted += u128::from(runner.allotted) << POINT;
        }
        let enough = (self.rates).partition_point(|rate| rate * u128::from(span) < allotted);
        // Ordinary work has no deadline to stretch to. It runs as under the static policy.
        self.step = if promoted.is_empty() && ordinary_work {
            top
        } else {
            enough.min(top)
        };
    }

    /// How long `work` takes, with `fraction` of its first nanosecond done. Like a job's cost at a
    /// fixed speed it is rounded down, so that rounding alone misses no deadline.
    pub(super) fn time_for(&self, work: u64, fraction: u32) -> u64 {
        let left = (u128::from(work) << POINT).saturating_sub(fraction.into());
        u64::try_from(left / self.rates[self.step]).unwrap_or(u64::MAX)
    }

    /// The whole work done in `time`. `fraction` carries the rest.
    pub(super) fn work_in(&self, time: u64, fraction: &mut u32) -> u64 {
        let done = u128::from(time) * self.rates[self.step] + u128::from(*fraction);
        *fraction = done as u32;
        (done >> POINT) as u64
    }
}
