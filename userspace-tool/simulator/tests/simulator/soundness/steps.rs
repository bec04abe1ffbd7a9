// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! Whether the step that an analysis picks is enough, and whether the one below it would be.
//!
//! The simulator tries each task at a critical instant, with those above it spending greedily from
//! every place in their windows. On sets small enough for both, `exhaustive` shows that this finds
//! the worst response below periodic reserves.

use multirsv_analysis::{Analysis, Arrival, Speed, Task, Time};
use multirsv_simulator::{Job, Load};
use rand::{Rng, SeedableRng};
use rand_pcg::Pcg64Mcg;

use super::{bounds, scaled};
use crate::common::*;

/// When the critical instant is: late enough for any window to have begun.
const CRITICAL: u64 = 1_000_000 * MS;

/// Each way for `task` to spend all that it may from the critical instant on.
fn greedy_loads(task: &Task, speed: Speed) -> Vec<Load> {
    let period = task.period.as_nanos();
    let cost = speed.time_for(task.budget).as_nanos().min(period);
    let delays = match task.arrival {
        Arrival::Periodic => vec![task.jitter.as_nanos()],
        Arrival::Any => vec![period - cost, (period - cost) / 2, 0],
    };
    let windows = task.levels.iter().map(|level| u64::from(level.periods));
    let cycle = (1..).find(|count| windows.clone().all(|window| count % window == 0));
    let mut loads = Vec::new();
    for (passed, &delay) in (0..cycle.unwrap()).flat_map(|p| delays.iter().map(move |d| (p, d))) {
        let endless = Job {
            delay: time(delay),
            ..job(u64::MAX)
        };
        let mut load = listed((0..passed).map(|_| job(0)).chain([endless]));
        load.phase = time(CRITICAL - delay - passed * period);
        loads.push(load);
    }
    loads
}

/// The worst response found for the last of `tasks`, which are in falling order of priority.
/// A miss gives a time past every deadline.
pub fn worst_response(tasks: &[Task], speed: Speed) -> Time {
    let (victim, higher) = tasks.split_last().unwrap();
    let mut load = listed([Job {
        delay: victim.jitter,
        ..Job::new(victim.budget)
    }]);
    load.phase = time(CRITICAL - victim.jitter.as_nanos());
    let end = load.phase.as_nanos() + victim.deadline().as_nanos();
    let mut set: Vec<_> = tasks
        .iter()
        .map(|task| (task.clone(), load.clone()))
        .collect();

    let choices: Vec<_> = higher.iter().map(|t| greedy_loads(t, speed)).collect();
    let mut worst = Time::ZERO;
    for mut combination in 0..choices.iter().map(Vec::len).product() {
        for ((_, load), loads) in set.iter_mut().zip(&choices) {
            *load = loads[combination % loads.len()].clone();
            combination /= loads.len();
        }
        let outcome = cpu(&members(&set), speed, end).simulate().unwrap();
        let found = outcome.tasks[higher.len()];
        // Demoted tasks above run only in its idle time, and it is never demoted itself.
        assert_eq!((found.jobs, found.covered), (1, 1));
        if found.missed > 0 {
            return time(u64::MAX);
        }
        worst = worst.max(found.worst_response);
    }
    worst
}

/// Three or four tasks by deadline. Each above the last gets `change`.
fn random_set(random: &mut Pcg64Mcg, change: fn(&mut Task, &mut Pcg64Mcg)) -> Vec<Task> {
    let count = random.random_range(3..=4);
    let mut periods: Vec<_> = (0..count).map(|_| random.random_range(0.5..2.3)).collect();
    periods.sort_by(f64::total_cmp);
    let mut tasks = Vec::new();
    for (index, exponent) in periods.into_iter().enumerate() {
        let period = 10_f64.powf(exponent) as u64 * MS;
        let budget = (period as f64 * random.random_range(0.3..1.5) / count as f64) as u64;
        let window = random.random_range(2..=8);
        let total = random.random_range(budget..budget * u64::from(window));
        let mut task = task(&format!("t{index}"), budget, period, &[(total, window)]);
        if index + 1 < count {
            change(&mut task, random);
        }
        tasks.push(task);
    }
    tasks
}

#[derive(Debug, Default)]
struct Tally {
    sets: u32,
    safe_admits: u32,
    /// No miss was found one step below `safe`'s, or at full speed where it refuses.
    safe_higher_than_needed: u32,
    paper_admits: u32,
    paper_admits_and_misses: u32,
}

fn survey(sets: u32, change: fn(&mut Task, &mut Pcg64Mcg)) -> Tally {
    let speeds: Vec<_> = (8..=20).map(|step| Speed::new(step, 20).unwrap()).collect();
    let mut random = Pcg64Mcg::seed_from_u64(2);
    let mut tally = Tally::default();
    while tally.sets < sets {
        let tasks = random_set(&mut random, change);
        let lowest = |analysis| {
            let fits = |bounds: Vec<Option<Time>>| bounds.iter().all(Option::is_some);
            (speeds.iter()).position(|&speed| bounds(&tasks, analysis, speed).is_some_and(fits))
        };
        let responses = |speed| (1..=tasks.len()).map(move |count| (count, speed));
        let responses = |speed| responses(speed).map(|(n, s)| worst_response(&tasks[..n], s));
        let misses = |speed| responses(speed).any(|worst| worst == time(u64::MAX));

        let safe = lowest(Analysis::Safe);
        if let Some(speed) = safe.map(|step| speeds[step]) {
            let bounds = bounds(&tasks, Analysis::Safe, speed).unwrap();
            for (worst, bound) in responses(speed).zip(bounds) {
                assert!(Some(worst) <= bound, "{worst} at {speed} in {tasks:?}");
            }
            tally.safe_admits += 1;
        }
        if let Some(step) = lowest(Analysis::Paper) {
            tally.paper_admits += 1;
            tally.paper_admits_and_misses += u32::from(misses(speeds[step]));
        }
        let below = safe.unwrap_or(speeds.len()).checked_sub(1);
        let wasteful = below.is_some_and(|step| !misses(speeds[step]));
        tally.safe_higher_than_needed += u32::from(wasteful);
        // A set that no step can run says nothing about the choice of step.
        tally.sets += u32::from(safe.is_some() || wasteful);
    }
    println!("{tally:#?}");
    tally
}

fn expect_close(tally: &Tally) {
    assert!(tally.safe_higher_than_needed * 20 < tally.sets);
}

#[test]
fn two_levels() {
    let tally = survey(scaled(400, 5000), |_, _| {});
    expect_close(&tally);
    assert!(tally.paper_admits_and_misses > 0);
}

#[test]
fn windows_that_do_not_nest() {
    expect_close(&survey(scaled(60, 1000), |task, random| {
        let budget = task.budget.as_nanos();
        let (short, long) = [(2, 3), (2, 5), (3, 4)][random.random_range(0..3)];
        let first = random.random_range(budget..budget * u64::from(short));
        let second = random.random_range(first..=first * u64::from(long) / u64::from(short));
        task.levels = crate::common::task("", 1, 1, &[(first, short), (second, long)]).levels;
    }));
}

#[test]
fn jitter() {
    expect_close(&survey(scaled(200, 2000), |task, random| {
        task.jitter = time(random.random_range(0..task.period.as_nanos() / 3));
    }));
}

#[test]
fn any_arrival() {
    // Further down, its own bound also covers a job that finds its budget spent by the one before.
    // This search has no such job; `properties` does.
    expect_close(&survey(scaled(100, 2000), |task, _| {
        if task.name == "t0" {
            task.arrival = Arrival::Any;
        }
    }));
}
