// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! The tests are one binary, so that a mutant costs one build.

mod advice;
mod demands;
mod extremes;
mod frequencies;
mod model;
mod overheads;
mod packings;
mod peer;
mod placing;
mod published;
mod real_cpus;
mod running_machine;
mod scaling;
mod sharing;

use rand::{Rng, SeedableRng};
use rand_pcg::Pcg64;

use crate::*;

const IDEAL: Options = ideal(Analysis::Safe);
const REAL: Options = Options {
    analysis: Analysis::Safe,
    ideal: false,
};

const fn ideal(analysis: Analysis) -> Options {
    Options {
        analysis,
        ideal: true,
    }
}

fn nanos(millis: f64) -> u64 {
    (millis * 1e6).round() as u64
}

fn time(millis: f64) -> Time {
    Time::from_nanos(nanos(millis))
}

fn work(millis: f64) -> Work {
    Work::from_nanos(nanos(millis))
}

fn mhz(mhz: u32) -> Option<Frequency> {
    Some(Frequency::from_mhz(mhz))
}

/// A task, with its budget and period in milliseconds.
fn task(name: &str, budget: f64, period: f64) -> Task {
    Task::new(name, time(period), work(budget))
}

/// Tasks named `t0` onwards, from budgets and periods in milliseconds.
fn plan_of(tasks: &[(f64, f64)]) -> Plan {
    let named = |(i, &(budget, period))| task(&format!("t{i}"), budget, period);
    Plan::new(tasks.iter().enumerate().map(named).collect())
}

/// `count` tasks with periods of 1 to 1000 ms that about fill `load` CPUs.
fn random_plan(rng: &mut Pcg64, count: usize, load: f64) -> Plan {
    let mut draw = |_| {
        let period = 1000f64.powf(rng.random());
        (
            period * load / count as f64 * rng.random_range(0.2..1.8),
            period,
        )
    };
    plan_of(&(0..count).map(&mut draw).collect::<Vec<_>>())
}

fn seeded(seed: u64) -> Pcg64 {
    Pcg64::seed_from_u64(seed)
}

/// Steps of 100 MHz.
fn steps(lowest_mhz: u32, top_mhz: u32) -> Vec<Frequency> {
    (lowest_mhz..=top_mhz)
        .step_by(100)
        .map(Frequency::from_mhz)
        .collect()
}

fn one_cpu() -> Machine {
    Machine::single(steps(100, 2000))
}

fn full_speed() -> Machine {
    Machine::single(steps(2000, 2000))
}

fn solve(plan: &Plan, machine: &Machine, options: Options) -> Solution {
    Planner::new(plan, machine, options)
        .unwrap()
        .solve()
        .unwrap()
}

/// Why the plan cannot be analysed.
fn error(plan: &Plan, machine: &Machine, options: Options) -> String {
    let solution = Planner::new(plan, machine, options).and_then(|planner| planner.solve());
    solution.unwrap_err().to_string()
}

/// Each task's response at full speed, in milliseconds, whether or not it is in time.
fn responses(plan: &Plan, options: Options) -> Vec<f64> {
    let tasks = solve(plan, &full_speed(), options).tasks;
    let millis = |task: &TaskSolution| {
        task.response
            .map_or(f64::INFINITY, |r| r.as_nanos() as f64 / 1e6)
    };
    tasks.iter().map(millis).collect()
}

#[track_caller]
fn assert_says(message: impl ToString, part: &str) {
    let message = message.to_string();
    assert!(message.contains(part), "{message:?} does not say {part:?}");
}

#[track_caller]
fn assert_near(value: f64, expected: f64) {
    assert!((value - expected).abs() < 1e-9, "{value} is not {expected}");
}
