// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! From what a thread did in a replay to a period and budgets that cover it.

use std::collections::BTreeSet;

use multirsv_analysis::limits::{MAX_WINDOW, MAX_WINDOW_PERIODS, MIN_PERIOD};
use multirsv_analysis::{Level, Work};

use super::history::{History, Nanos};
use super::replay::Cycle;

/// The periods that are tried for jobs that no timer starts, before the longest is taken.
const TRIED_PERIODS: usize = 16;
/// Enforcing a period below this takes much of it, so its work may fill only half.
const SHORT_PERIOD: Nanos = 1_000_000;
/// The period of a reserve that is a whole CPU.
const WHOLE_CPU_PERIOD: u64 = 10_000_000;

/// What gave a thread its period.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) enum Pacing {
    Timers,
    /// These threads wake it.
    Wakers(BTreeSet<usize>),
    Sleeps,
    /// Nothing: from some point on it is always at work.
    Saturated,
}

#[derive(Clone, Debug)]
pub(super) struct Demand {
    pub period: u64,
    pub budget: u64,
    pub level: Option<Level>,
    pub pacing: Pacing,
    /// Whether its jobs are all one period apart.
    pub is_even: bool,
}

impl Demand {
    pub(super) fn whole_cpu(period: Option<u64>) -> Self {
        let period = period.unwrap_or(WHOLE_CPU_PERIOD);
        Self {
            period,
            budget: period,
            level: None,
            pacing: Pacing::Saturated,
            is_even: false,
        }
    }

    /// What covers each of a thread's `instances`. `None` if none has two jobs.
    pub(super) fn of(instances: &[History], cycle: Option<Cycle>) -> Option<Self> {
        let is_saturated = |history: &History| {
            cycle.is_some_and(|cycle| {
                history.last_work >= Some(cycle.from) && history.last_job < Some(cycle.from)
            })
        };
        if instances.iter().any(is_saturated) {
            return Some(Self::whole_cpu(None));
        }
        let most_work = |span| {
            instances
                .iter()
                .map(|h| h.most_work_in(span))
                .max()
                .unwrap_or(0)
        };
        let timer_gaps: BTreeSet<Nanos> = instances
            .iter()
            .flat_map(|h| &h.timer_gaps)
            .copied()
            .collect();
        let job_gaps: BTreeSet<Nanos> = instances
            .iter()
            .flat_map(History::job_gaps)
            .filter(|&gap| gap > 0)
            .collect();
        let by_timer = timer_gaps.first().copied();
        let by_jobs = shortest_that_fits(&job_gaps, cycle, most_work);
        let period = by_timer.into_iter().chain(by_jobs).min()?;
        let period = shortened_if_cheaper(period, instances, most_work);
        let wakers: BTreeSet<usize> = instances.iter().flat_map(|h| &h.wakers).copied().collect();
        let budget = most_work(period);
        Some(Self {
            period: saturated(period),
            budget: saturated(budget),
            level: cycle.and_then(|cycle| level(cycle, period, budget, most_work)),
            pacing: match by_timer {
                Some(_) => Pacing::Timers,
                None if wakers.is_empty() => Pacing::Sleeps,
                None => Pacing::Wakers(wakers),
            },
            is_even: timer_gaps.union(&job_gaps).all(|&gap| gap == period),
        })
    }
}

/// The shortest of `gaps` that the module allows and that has room for the work that starts in it.
fn shortest_that_fits(
    gaps: &BTreeSet<Nanos>,
    cycle: Option<Cycle>,
    most_work: impl Fn(Nanos) -> Nanos,
) -> Option<Nanos> {
    let longest = *gaps.last()?;
    let mut least = Nanos::from(MIN_PERIOD.as_nanos());
    for _ in 0..TRIED_PERIODS {
        let Some(&gap) = gaps.range(least..).next() else {
            break;
        };
        let work = most_work(gap);
        let needed = if gap < SHORT_PERIOD {
            (2 * work).min(SHORT_PERIOD).max(work)
        } else {
            work
        };
        if needed <= gap {
            return Some(gap);
        }
        least = needed;
    }
    // All the work of a cycle fits in the cycle.
    let whole = cycle
        .map(|cycle| cycle.length)
        .filter(|_| most_work(longest) > longest);
    Some(whole.unwrap_or(longest).max(longest))
}

/// Where a job's work can start a little early, two jobs fall within `period`. A period that is
/// that much shorter then needs a smaller share of the CPU.
fn shortened_if_cheaper(
    period: Nanos,
    instances: &[History],
    most_work: impl Fn(Nanos) -> Nanos,
) -> Nanos {
    let gaps = instances.iter().flat_map(History::burst_gaps);
    let share = |period: Nanos| most_work(period) as f64 / period as f64;
    let shorter = gaps.filter(|&gap| gap > period / 2 && gap < period).min();
    shorter
        .filter(|&shorter| share(shorter) < share(period))
        .unwrap_or(period)
}

/// A level over one cycle, if that limits anything and a window can be so long.
fn level(
    cycle: Cycle,
    period: Nanos,
    budget: Nanos,
    most_work: impl Fn(Nanos) -> Nanos,
) -> Option<Level> {
    let periods = u32::try_from(cycle.length / period).ok()?;
    let window = period * Nanos::from(periods);
    if !(2..=MAX_WINDOW_PERIODS).contains(&periods) || window > MAX_WINDOW.as_nanos().into() {
        return None;
    }
    let work = most_work(window);
    (work < budget * Nanos::from(periods) && work <= window)
        .then(|| Level::new(Work::from_nanos(saturated(work)), periods))
}

fn saturated(nanos: Nanos) -> u64 {
    nanos.try_into().unwrap_or(u64::MAX)
}
