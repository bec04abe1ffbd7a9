// SPDX-License-Identifier: GPL-2.0

//! Scripted tests, for what a random script would seldom do or the judge cannot know.
//!
//! Each runs as a real-time administrator with the module loaded, and under the judge.

mod accounting;
mod arrival;
mod isolation;
mod loans;
mod membership;
mod replanning;
mod shielding;

use crate::device::{self, device};
use crate::judge::ensure;
use crate::linux::cpu::{current, work};
use crate::linux::cpufreq::TOP_KHZ;
use crate::linux::hrtimer::Clock;
use crate::linux::task::{Policy, State, TaskRef};
use crate::linux::{self, add, kernel, leak, now, scheduler, syscalls, Config, MS, US};
use crate::plan::{name_of, spec, Plan};
use multirsv_analysis::{self as analysis, Frequency, Planner, Task, Time, Work};
use multirsv_client::sys::*;
use std::cell::Cell;

/// A name, how many CPUs it has, and the test.
pub type Case = (&'static str, usize, fn());

macro_rules! cases {
    ($($cpus:literal: $($test:ident),*;)*) => {
        pub(super) const CASES: &[super::Case] = &[$($((stringify!($test), $cpus, $test),)*)*];
    };
}
use cases;

pub fn all() -> impl Iterator<Item = &'static Case> {
    let files = [
        accounting::CASES,
        arrival::CASES,
        isolation::CASES,
        loans::CASES,
        membership::CASES,
        replanning::CASES,
        shielding::CASES,
    ];
    files.into_iter().flatten()
}

pub fn play(config: Config, test: impl FnOnce() + 'static) {
    linux::boot(config, move || {
        kernel().judge.expect_end_by(now() + 30_000 * MS);
        device::load();
        scheduler::set_policy(current(), Policy::Fifo(98));
        test();
    });
}

/// The most by which a budget is overrun each time that it runs out, as in the test VM.
const OVERRUN: u64 = 20 * US;

/// The task of reserve `number`, on CPU 0. Each longer level is a budget and its periods.
pub fn task(number: usize, budget: u64, period: u64, longer: &[(u64, u32)]) -> Task {
    let mut task = Task::new(
        name_of(number),
        Time::from_nanos(period),
        Work::from_nanos(budget),
    );
    let level = |&(budget, periods)| analysis::Level::new(Work::from_nanos(budget), periods);
    (task.levels, task.cpu) = (longer.iter().map(level).collect(), Some(0));
    task
}

fn open(task: Task) -> Task {
    Task {
        arrival: analysis::Arrival::Any,
        ..task
    }
}

/// Applies the planner's plan for full speed.
fn admit(tasks: Vec<Task>) -> Plan {
    let policy = analysis::Policy::new(
        (0..kernel().cpus.len() as u32).collect(),
        vec![Frequency::from_khz(TOP_KHZ as u32)],
    );
    let (mut plan, machine) = (
        analysis::Plan::new(tasks),
        analysis::Machine {
            policies: vec![policy],
        },
    );
    plan.settings.priorities.highest = 97;
    let solution =
        Planner::new(&plan, &machine, Default::default()).and_then(|planner| planner.solve());
    let solution = solution.ok().filter(|solution| solution.schedulable);
    let planned = Plan::translate(&plan, &solution.expect("the tasks fit"));
    planned.apply();
    planned
}

/// Applies tasks with the given priorities, whose bounds are their deadlines.
pub fn force(khz: u64, tasks: &[(Task, u32)]) {
    let clock = multirsv_clock {
        frequency_khz: khz as u32,
        speed_num: khz as u32,
        speed_den: TOP_KHZ as u32,
    };
    let cpus = (0..kernel().cpus.len() as u32).map(|cpu| multirsv_cpu {
        cpu,
        clock,
        ..Default::default()
    });
    let reserves = tasks.iter().map(|(task, priority)| multirsv_reserve {
        cpu: task.cpu.unwrap_or(0),
        priority: *priority,
        bound_ns: task.deadline().as_nanos(),
        ..spec(task)
    });
    Plan {
        cpus: cpus.collect(),
        reserves: reserves.collect(),
    }
    .apply();
}

/// An ordinary process, which may come to be in `reserve`.
fn process(reserve: usize, code: impl FnOnce() + 'static) -> TaskRef {
    syscalls::spawn("member", |task| task.reserve.set(Some(reserve)), code)
}

pub fn member(reserve: usize, code: impl FnOnce() + 'static) -> TaskRef {
    process(reserve, move || {
        join(reserve, 0);
        code();
    })
}

/// A member that goes on when its windows start, at `start`.
fn member_from(reserve: usize, start: u64, code: impl FnOnce() + 'static) -> TaskRef {
    member(reserve, move || {
        align(start);
        code();
    })
}

fn join(reserve: usize, tid: usize) {
    ensure!(device().join(&name_of(reserve), tid).is_ok());
}

fn align(start: u64) -> multirsv_wait {
    device()
        .wait(MULTIRSV_WAIT_ALIGN, start)
        .expect("it is a member")
}

fn wait() -> multirsv_wait {
    device().wait(0, 0).expect("it is a member")
}

fn state(reserve: usize) -> multirsv_state {
    device()
        .state(&name_of(reserve))
        .expect("it is in the plan")
}

pub fn sleep_to(instant: u64) {
    syscalls::sleep_to(Clock::Monotonic, instant);
}

fn repeat(round: impl FnMut(u64)) {
    (0..u64::MAX).for_each(round);
}

fn spin() {
    repeat(|_| work(MS));
}

fn doze() {
    scheduler::sleep_until(State::Interruptible, || false);
}

/// Spins on `cpu`, and counts the work that it gets.
fn hog(cpu: usize, policy: Policy) -> &'static Cell<u64> {
    let done = leak(Cell::new(0));
    let set_up = |task: TaskRef| {
        task.policy.set(policy);
        task.affinity.set(1 << cpu);
    };
    syscalls::spawn("hog", set_up, || {
        repeat(|_| {
            work(50 * US);
            add(done, 50 * US)
        })
    });
    done
}

/// The work that `task` does at a real-time priority from `start` to `end`, which this sleeps until.
fn real_time(task: TaskRef, start: u64, end: u64) -> u64 {
    sleep_to(start);
    let before = task.real_time_cycles.get();
    sleep_to(end);
    (task.real_time_cycles.get() - before) / TOP_KHZ
}

/// Runs a job of `size(number)` in each period from `start`. The judge holds each to its bound.
/// Returns the worst response so far.
fn victim(reserve: usize, start: u64, size: impl Fn(u64) -> u64 + 'static) -> &'static Cell<u64> {
    let worst = leak(Cell::new(0));
    member_from(reserve, start, move || {
        let (promise, spec) = kernel().judge.promise(reserve).expect("it is in the plan");
        repeat(|number| {
            let release = start + number * spec.period_ns;
            promise.run_job(release, size(number));
            worst.set(worst.get().max(now() - release));
            promise.expect_job(release + spec.period_ns, true);
            let next = device().wait(0, 0).map(|job| job.start_ns);
            if !promise.holds() {
                doze();
            }
            ensure!(next == Ok(release + spec.period_ns), "a period drifts");
        });
    });
    worst
}

/// What is left of a budget for a job, after its system calls and ticks.
fn nearly(budget: u64) -> u64 {
    budget - 30 * US - budget / 400
}

macro_rules! ensure_within {
    ($value:expr, $range:expr) => {{
        let (value, range) = ($value, $range);
        let (file, line, what) = (file!(), line!(), stringify!($value));
        $crate::judge::ensure!(
            range.contains(&value),
            "{file}:{line}: {what} is {value}, not {range:?}"
        );
    }};
}
use ensure_within;
