// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! Demand bounds against brute force: the module's own budget machine, spending all it can.

use multirsv_budget::{Activity, Budget};

use super::*;
use crate::demand::{Demand, WHOLE_CPU};
use crate::ticks::Ticks;

const PERIOD: u64 = 5;

fn reserve(job: u64, levels: &[(u64, u32)], arrival: Arrival) -> Task {
    let levels = levels
        .iter()
        .map(|&(budget, periods)| Level::new(Work::from_nanos(budget), periods));
    Task {
        levels: levels.collect(),
        arrival,
        ..Task::new("reserve", Time::from_nanos(PERIOD), Work::from_nanos(job))
    }
}

fn demand(task: &Task, analysis: Analysis) -> Demand {
    Demand::of_task(task, analysis, Ticks::exact(Speed::FULL))
}

/// What a task that saves everything until `start` has run for, at each instant from then on.
fn greedy_from(task: &Task, start: u64, longest: u64) -> Vec<u64> {
    let levels = task.budget_levels();
    let mut budget =
        Budget::new(PERIOD, task.budget_arrival(), &levels, Speed::FULL.into()).unwrap();
    let _ = budget.update(0, Activity::Ready);
    let mut spent = vec![0];
    for now in start..start + longest {
        let runs = budget.update(now, Activity::Running).promoted;
        spent.push(spent[spent.len() - 1] + u64::from(runs));
    }
    spent
}

/// The most that `task` can run for in each span up to `longest`, over every phase of its windows.
fn most(task: &Task, longest: u64) -> Vec<u64> {
    let cycle: u64 = task
        .levels
        .iter()
        .map(|level| u64::from(level.periods))
        .product();
    let stride = if task.arrival == Arrival::Any {
        1
    } else {
        PERIOD
    };
    let runs = (0..cycle * PERIOD)
        .step_by(stride as usize)
        .map(|start| greedy_from(task, start, longest));
    let larger = |a: Vec<u64>, b: Vec<u64>| a.iter().zip(b).map(|(a, b)| b.max(*a)).collect();
    runs.reduce(larger).unwrap()
}

/// Checks what the iteration relies on, and returns the demand's values from span 0.
fn checked_values(demand: &Demand, longest: u64) -> Vec<u64> {
    let mut values = vec![0];
    for span in 1..=longest {
        let step = demand.at(span);
        assert!(step.amount >= values[values.len() - 1]);
        assert!((span..span + PERIOD).contains(&step.until));
        assert_eq!(demand.at(step.until).amount, step.amount);
        assert!(demand.rate() * u128::from(span) <= u128::from(step.amount) * WHOLE_CPU);
        values.push(step.amount);
    }
    values
}

/// Checks that the bound is sound, and returns whether it is reached at the end of each job.
fn sound_and_exact(task: &Task, periods: u64) -> bool {
    let (longest, demand) = (periods * PERIOD, demand(task, Analysis::Safe));
    let (bounds, most) = (
        checked_values(&demand, longest),
        most(task, longest + 2 * PERIOD),
    );
    (1..=longest).fold(true, |exact, span| {
        let (bound, at) = (bounds[span as usize], span as usize);
        assert!(bound >= demand.with_partial_job(span), "{task:?} in {span}");
        assert!(
            demand.with_partial_job(span) >= most[at],
            "{task:?} in {span}"
        );
        // A bound counts a job whole as soon as it can start.
        let done = match task.arrival {
            Arrival::Periodic => span.next_multiple_of(PERIOD),
            Arrival::Any => span + task.budget.as_nanos() - 1,
        };
        exact && bound <= most[done as usize]
    })
}

#[test]
fn two_levels_are_bounded_exactly() {
    for (job, periods) in [1, 2, 3, 5]
        .into_iter()
        .flat_map(|job| (2..=4).map(move |periods| (job, periods)))
    {
        for budget in job..=u64::from(periods) * PERIOD + 1 {
            for arrival in [Arrival::Periodic, Arrival::Any] {
                let task = reserve(job, &[(budget, periods)], arrival);
                assert!(sound_and_exact(&task, 13), "{task:?}");
            }
        }
    }
}

#[test]
fn nested_windows_are_bounded_exactly() {
    for (short, long) in [(2, 4), (2, 6), (3, 6), (4, 8)] {
        for (small, large) in
            (3..9).flat_map(|small| (small..16).step_by(2).map(move |large| (small, large)))
        {
            let levels = [(small, short), (large, long)];
            assert!(
                sound_and_exact(&reserve(3, &levels, Arrival::Periodic), 18),
                "{levels:?}"
            );
        }
    }
    let deep = reserve(3, &[(4, 2), (7, 4), (12, 12)], Arrival::Periodic);
    assert!(sound_and_exact(&deep, 64));
}

#[test]
fn any_windows_are_bounded_soundly() {
    let mut rng = seeded(1);
    for round in 0..60 {
        let (mut budget, mut periods) = (rng.random_range(1..=4), 1);
        let job = budget;
        let mut level = || {
            budget += rng.random_range(0..6);
            periods += rng.random_range(1..=2);
            (budget, periods)
        };
        let levels: Vec<_> = (0..2 + round % 2).map(|_| level()).collect();
        let arrival = if round % 4 == 0 {
            Arrival::Any
        } else {
            Arrival::Periodic
        };
        sound_and_exact(
            &reserve(job, &levels, arrival),
            if round % 10 == 2 { 140 } else { 16 },
        );
    }
}

#[test]
fn levels_together_bound_more_tightly_than_each_alone() {
    let in_jobs = |levels: &[(u64, u32)], arrival, jobs: u64| {
        demand(&reserve(2, levels, arrival), Analysis::Safe)
            .at(jobs * PERIOD)
            .amount
    };
    for (levels, arrival, jobs, together) in [
        ([(4, 4), (6, 8)], Arrival::Periodic, 8, 10),
        ([(2, 3), (4, 4)], Arrival::Periodic, 4, 4),
        ([(2, 2), (5, 5)], Arrival::Periodic, 6, 8),
        ([(4, 4), (6, 8)], Arrival::Any, 7, 10),
    ] {
        assert_eq!(in_jobs(&levels, arrival, jobs), together, "{levels:?}");
    }
    // Past the table, a run is cut into runs that the table has.
    let levels = [(4, 40), (6, 80)];
    assert_eq!(
        [64, 65, 66, 70].map(|jobs| in_jobs(&levels, Arrival::Periodic, jobs)),
        [10, 12, 12, 12]
    );
}

/// Equation 1, as the paper writes it. Each level is a budget and a window.
fn equation_1(levels: &[(u64, u64)], span: u64) -> u64 {
    match levels.split_last() {
        None => span,
        Some((&(budget, window), shorter)) => {
            span / window * budget + budget.min(equation_1(shorter, span % window))
        }
    }
}

#[test]
fn the_papers_demand_is_equation_1() {
    for levels in [
        vec![(7, 4)],
        vec![(9, 2)],
        vec![(4, 2), (11, 6)],
        vec![(5, 3), (8, 4), (20, 9)],
    ] {
        let demand = demand(&reserve(3, &levels, Arrival::Periodic), Analysis::Paper);
        let windows = levels
            .iter()
            .map(|&(budget, periods)| (budget, u64::from(periods) * PERIOD));
        let all: Vec<_> = [(3, PERIOD)].into_iter().chain(windows).collect();
        let values = checked_values(&demand, 120);
        for span in (1..120).filter(|span| span % PERIOD != 0) {
            assert_eq!(
                demand.with_partial_job(span),
                equation_1(&all, span),
                "{levels:?} in {span}"
            );
        }
        for span in (PERIOD..=120).step_by(PERIOD as usize) {
            assert_eq!(
                values[span as usize],
                equation_1(&all, span),
                "{levels:?} in {span}"
            );
        }
    }
}

#[test]
fn jitter_brings_every_job_forward() {
    let task = Task {
        jitter: Time::from_nanos(2),
        ..reserve(3, &[(7, 4)], Arrival::Periodic)
    };
    let demand = demand(&task, Analysis::Safe);
    assert_eq!(checked_values(&demand, 9), [0, 3, 3, 3, 6, 6, 6, 6, 6, 9]);
    assert_eq!(
        [1, 3, 4, 5, 6, 9].map(|span| demand.with_partial_job(span)),
        [3, 3, 4, 5, 6, 7]
    );
}

#[test]
fn the_rate_is_the_tightest_levels() {
    let rate = |levels| demand(&reserve(4, levels, Arrival::Periodic), Analysis::Safe).rate();
    assert_eq!(rate(&[]), WHOLE_CPU * 4 / 5);
    assert_eq!(rate(&[(5, 2), (5, 4), (40, 8)]), WHOLE_CPU / 4);
}
