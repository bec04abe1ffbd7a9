// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! A program that keeps its own time, below a reserve that spins, against its analysed bound.
//!
//! It gets no time at all while it is demoted, which is the slowest way back into step.

use multirsv_analysis::{FairServer, Machine, Options, Overheads, Plan, Planner, Task};
use multirsv_budget::{Activity, Budget, Speed, drift_allowance};
use rand::{Rng, SeedableRng};
use rand_pcg::Pcg64Mcg;

use super::scaled;
use crate::common::*;

const JOBS: u64 = 300;
const STALLED_JOB: u64 = JOBS / 2;

/// One CPU, with the program's reserve below the spinner's.
struct Cpu {
    now: u64,
    budget: Budget,
    spinner: Task,
    demoted: bool,
}

impl Cpu {
    /// Whether the spinner runs now, and until when that holds.
    fn spinning(&self) -> (bool, u64) {
        let (budget, period) = (
            self.spinner.budget.as_nanos(),
            self.spinner.period.as_nanos(),
        );
        let into = self.now % period;
        let spins = into < budget;
        (spins, self.now - into + if spins { budget } else { period })
    }

    fn sleep_until(&mut self, instant: u64) {
        if self.now < instant {
            let _ = self.budget.update(self.now, Activity::Asleep);
        }
        while self.now < instant {
            let (spins, until) = self.spinning();
            let time = until.min(instant) - self.now;
            self.budget.excuse(if spins { time } else { 0 });
            self.now += time;
        }
    }

    fn work(&mut self, mut left: u64) {
        while left > 0 {
            let verdict = self.budget.update(self.now, Activity::Ready);
            let (spins, until) = self.spinning();
            if !verdict.promoted {
                self.demoted = true;
                self.now = verdict.timer.unwrap();
            } else if spins {
                self.now = until;
            } else {
                let timer = self.budget.update(self.now, Activity::Running).timer;
                let time = left.min(timer.unwrap().min(until) - self.now);
                (self.now, left) = (self.now + time, left - time);
            }
        }
    }
}

/// The lower task's bound on a real machine without overheads, if it has one.
fn bound(spinner: &Task, program: &Task) -> Option<u64> {
    let mut plan = Plan::new(vec![spinner.clone(), program.clone()]);
    (plan.settings.overheads, plan.settings.fair_server) = (Overheads::NONE, FairServer::OFF);
    let planner = Planner::new(&plan, &Machine::single(Vec::new()), Options::default()).unwrap();
    let bounds = planner.bounds_at(multirsv_analysis::Speed::FULL).unwrap();
    Some(bounds[0].and(bounds[1])?.as_nanos())
}

/// Whether the program is in step soon after its start and its stall. `None` if it is not admitted.
fn keeps_its_bound(seed: u64, follows: bool) -> Option<bool> {
    let random = &mut Pcg64Mcg::seed_from_u64(seed);
    let period = random.random_range(MS..50 * MS);
    let budget = period * random.random_range(1..700) / 1000;
    let spins_every = random.random_range(period / 5..3 * period);
    let spins = random.random_range(1000..spins_every.min(period) / 2);
    let mut spinner = task("spinner", spins, spins_every, &[]);
    spinner.deadline = Some(time(spins));
    let mut program = task("program", budget, period, &[]);
    let jitter = [0, 0, period / 20][random.random_range(0..3)];
    program.jitter = time(jitter);
    let bound = bound(&spinner, &program)?;

    let levels = program.budget_levels();
    let mut cpu = Cpu {
        now: random.random_range(0..spins_every),
        budget: Budget::new(period, program.budget_arrival(), &levels, Speed::FULL).unwrap(),
        spinner,
        demoted: false,
    };
    if follows {
        cpu.budget.follow_program(drift_allowance(period));
    }
    let job = budget * random.random_range(10..=95) / 100;
    let own_period = period - period / 1000 + period / 1000 * random.random_range(0..3);
    // A job that waits passes on at most two budgets of work, and each period makes up what a job
    // leaves of one.
    let settling = 2 + (2 * budget).div_ceil(budget - job);

    cpu.work(random.random_range(1..4 * budget));
    let (mut due, mut kept) = (0, true);
    for number in 0..JOBS {
        due += own_period;
        if number % STALLED_JOB == 0 {
            due = cpu.now + random.random_range(0..3 * period);
        }
        let release = due + random.random_range(0..=jitter);
        cpu.sleep_until(release);
        cpu.demoted = false;
        cpu.work(job);
        if number % STALLED_JOB >= settling {
            // The jitter may be spent waiting for the period, if the job comes early within it.
            kept &= cpu.now - due <= jitter + bound && !(cpu.demoted && jitter == 0);
        }
    }
    Some(kept)
}

fn failures(follows: bool) -> Vec<u64> {
    let seeds = scaled(4000, 200_000);
    let outcomes = (0..seeds).filter_map(|seed| Some((seed, keeps_its_bound(seed, follows)?)));
    let (kept, failed): (Vec<_>, Vec<_>) = outcomes.partition(|&(_, kept)| kept);
    println!(
        "{} programs kept their bounds, {} did not",
        kept.len(),
        failed.len()
    );
    assert!(kept.len() + failed.len() > seeds as usize / 2);
    failed.into_iter().map(|(seed, _)| seed).collect()
}

#[test]
fn at_any_phase_after_a_stall_and_with_a_drifting_clock() {
    assert_eq!(failures(true), [0; 0]);
}

#[test]
fn periods_that_only_move_later_fail_the_same_search() {
    assert!(failures(false).len() > 1000);
}
