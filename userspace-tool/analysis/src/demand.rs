// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! The most time that one reserve takes from those below it, in a span that starts when none of
//! them had work. All figures are ticks.

use crate::rules::Changes;
use crate::ticks::Ticks;
use crate::windows::{COMBINED_PERIODS, Window, Windows};
use crate::{Analysis, Arrival, Task, Work};

/// One whole CPU, in the unit of [`Demand::rate`].
pub const WHOLE_CPU: u128 = 1 << 64;

/// A demand's value at one span, which it keeps for every longer span up to `until`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Step {
    pub amount: u64,
    pub until: u64,
}

/// A rising step function of the span.
#[derive(Clone, Debug)]
pub struct Demand {
    period: u64,
    job: u64,
    /// How long before the span a period can start and still spend all its budget in the span.
    lead: u64,
    shape: Shape,
    evaluations: usize,
}

#[derive(Clone, Debug)]
enum Shape {
    /// A job in every period.
    Plain,
    /// Jobs at period starts, under longer windows.
    Periodic(Box<Windows>),
    /// Work at any time, under longer windows.
    Open(Box<Windows>),
    /// Equation 1, which spends each window's budget at its start.
    Paper(Box<[Window]>),
}

impl Shape {
    fn levels(&self) -> &[Window] {
        match self {
            Self::Plain => &[],
            Self::Periodic(windows) | Self::Open(windows) => windows.levels(),
            Self::Paper(windows) => windows,
        }
    }
}

/// The most that one job of `task` gets, as `analysis` sees it.
pub fn job_work(task: &Task, analysis: Analysis) -> Work {
    let levels = task.levels.iter().filter(|_| analysis != Analysis::Classic);
    levels
        .map(|level| level.budget)
        .fold(task.budget, Work::min)
}

impl Demand {
    /// What `task` can run for.
    #[inline]
    pub fn of_task(task: &Task, analysis: Analysis, ticks: Ticks) -> Self {
        let period = ticks.of_period(task);
        // No more fits in a period, but a job that is due later takes its budget with it.
        let overhang = ticks
            .of_time(task.longest_job())
            .saturating_sub(ticks.of_time(task.period));
        let job = ticks
            .of_work(job_work(task, analysis))
            .min(period + overhang);
        let windows = task.levels.iter().map(|level| {
            let periods = level.periods.into();
            let budget = ticks.of_work(level.budget).min(periods * period + overhang);
            Window { budget, periods }
        });
        // A job can be marked as key late in its period, which frees held budget there and then.
        let holds_budget = task.levels.iter().any(|level| level.key_jobs > 0);
        let arrival = if holds_budget && analysis != Analysis::Paper {
            Arrival::Any
        } else {
            task.arrival
        };
        let shape = match (analysis, arrival) {
            _ if task.levels.is_empty() => Shape::Plain,
            (Analysis::Classic, _) => Shape::Plain,
            (Analysis::Paper, _) => Shape::Paper(windows.collect()),
            (_, Arrival::Periodic) => Shape::Periodic(Windows::new(job, windows.collect()).into()),
            (_, Arrival::Any) => Shape::Open(Windows::new(job, windows.collect()).into()),
        };
        let lead = match arrival {
            Arrival::Periodic => ticks.of_time(task.jitter),
            Arrival::Any => period - job,
        };
        Self {
            period,
            job,
            lead,
            evaluations: 1 + 4 * shape.levels().len(),
            shape,
        }
    }

    /// What enforcing `task` costs: `cost` anywhere in each period that the span touches.
    pub fn of_enforcing(task: &Task, cost: Work, ticks: Ticks) -> Self {
        let period = ticks.of_period(task);
        Self {
            period,
            job: ticks.of_work(cost).min(period),
            lead: period,
            shape: Shape::Plain,
            evaluations: 1,
        }
    }

    /// What the changes of an adaptive clock cost.
    pub fn of_changing(changes: Changes, ticks: Ticks) -> Self {
        Self {
            period: ticks.of_time(changes.cycle),
            job: 2 * ticks.of_work(changes.cost),
            lead: ticks.of_time(changes.length),
            shape: Shape::Plain,
            evaluations: 1,
        }
    }

    /// The most that `count` jobs in a row need, and the least time from the first one's release to
    /// that of the job after them. The task is periodic.
    pub fn of_jobs(&self, count: u64) -> (u64, u64) {
        let amount = match &self.shape {
            Shape::Periodic(windows) => windows.cost(count),
            _ => count * self.job,
        };
        (amount, (count * self.period).saturating_sub(self.lead))
    }

    pub fn period(&self) -> u64 {
        self.period
    }

    /// The demand in `span`, which is above zero.
    #[inline(always)]
    pub fn at(&self, span: u64) -> Step {
        let count = (span + self.lead).div_ceil(self.period);
        let until = count * self.period - self.lead;
        match self.shape {
            Shape::Plain => Step {
                amount: count * self.job,
                until,
            },
            _ => self.under_windows(span, count, until),
        }
    }

    /// Apart from [`Self::at`], which is the planner's inner loop and must stay small.
    #[inline(never)]
    fn under_windows(&self, span: u64, count: u64, until: u64) -> Step {
        let amount = match &self.shape {
            Shape::Plain => count * self.job,
            Shape::Periodic(windows) => windows.cost(count),
            Shape::Open(windows) => return self.open(windows, span, count),
            Shape::Paper(windows) => return self.equation_1(windows, span, until),
        };
        Step { amount, until }
    }

    /// As [`Self::at`], but a periodic job that starts late in the span counts only as far as the
    /// span goes. Iterating on this ends at the same response, by smaller steps.
    pub fn with_partial_job(&self, span: u64) -> u64 {
        let whole = self.at(span);
        if matches!(self.shape, Shape::Open(_)) {
            return whole.amount;
        }
        let into_period = (span + self.lead - 1) % self.period + 1;
        let earlier = match span.saturating_sub(into_period) {
            0 => 0,
            start => self.at(start).amount,
        };
        whole.amount.min(earlier + into_period)
    }

    /// A share of [`WHOLE_CPU`] that the demand never falls below, whatever the span.
    pub fn rate(&self) -> u128 {
        let share = |budget: u64, time: u64| u128::from(budget) * WHOLE_CPU / u128::from(time);
        let levels = self.shape.levels().iter();
        let rates = levels.map(|level| share(level.budget, level.periods * self.period));
        rates.fold(share(self.job, self.period), u128::min)
    }

    /// About how many evaluations of a level one call of [`Self::at`] takes.
    #[inline]
    pub fn evaluations(&self) -> usize {
        self.evaluations
    }

    /// About how many operations making the demand of `task` takes, beyond the usual.
    pub fn extra_set_up(task: &Task) -> usize {
        task.levels.len().saturating_sub(1) * COMBINED_PERIODS.pow(2)
    }

    /// Both ends of the span can cut a period, and two cut jobs can use remainders of two windows
    /// that `count` whole jobs cannot. So each level is bounded in time, not in jobs.
    fn open(&self, windows: &Windows, span: u64, count: u64) -> Step {
        let (period, job) = (self.period, self.job);
        let mut until = u64::MAX;
        let mut periods_from = |edge: u64| {
            let periods = span.saturating_sub(edge).div_ceil(period);
            until = until.min(edge + periods * period);
            periods
        };
        let mut amount = (count * job).min(windows.cost(periods_from(0) + 1));
        periods_from(job);
        for level in windows.levels() {
            // The first edge comes as soon as the window's whole jobs are spent, or all its budget.
            let budget = level.after_edge(job, level.periods);
            let (whole, rest) = (budget / job, budget % job);
            let mut burst = |spent, edge| spent + level.after_edge(job, periods_from(edge));
            let whole_jobs = burst(whole * job, (whole - 1) * period + job);
            let all_of_it = burst(budget, whole * period + rest);
            amount = amount.min(whole_jobs.max(all_of_it));
        }
        Step { amount, until }
    }

    fn equation_1(&self, windows: &[Window], span: u64, period_end: u64) -> Step {
        fn taken(demand: &Demand, windows: &[Window], span: u64) -> u64 {
            let Some((longest, shorter)) = windows.split_last() else {
                return span.div_ceil(demand.period) * demand.job;
            };
            let length = longest.periods * demand.period;
            let rest = taken(demand, shorter, span % length);
            span / length * longest.budget + longest.budget.min(rest)
        }
        Step {
            amount: taken(self, windows, span),
            // A window that has just ended counts in full, even if its jobs could not fill it.
            until: span.max(period_end - 1),
        }
    }
}
