// SPDX-License-Identifier: GPL-2.0

//! Runs the same jobs in the simulator and in the module, at no cost, and compares when each ends.
//!
//! The two share the CPU among demoted tasks differently, so only the first task overruns.

use crate::cases::{self, force, member, sleep_to, task};
use crate::device::device;
use crate::judge::{breach, ensure};
use crate::linux::cpu::work;
use crate::linux::cpufreq::{LOWEST_KHZ, STEP_KHZ, TOP_KHZ};
use crate::linux::{choose, hrtimer, leak, now, toss, Config, MS, US};
use multirsv_analysis::{Arrival, Speed, Task, Time, Work};
use multirsv_client::sys::*;
use multirsv_simulator::engine::{Clock, Cpu, Member};
use multirsv_simulator::recording::EventKind;
use multirsv_simulator::{Job, Jobs, Load, Pause};
use std::cell::RefCell;

const LENGTH: u64 = 2000 * MS;
/// The module counts work and the simulator time, and each rounds to a nanosecond at each step.
const ROUNDING: u64 = US;

#[derive(Clone, Debug)]
struct Program {
    task: Task,
    priority: u32,
    phase: u64,
    /// One for each period, over and over.
    jobs: Vec<Job>,
}

impl Program {
    /// Times are odd, so that no two events fall together and could come in either order. For the
    /// same reason only the top two share a priority, as the module wakes equals in any order once
    /// a reserve above has held them back.
    fn draw(number: usize, priority: u32) -> Self {
        let (period, overruns) = (20 * MS + choose(60 * MS), number == 0);
        let budget = period / 40 + choose(period / 20);
        let mut task = task(
            number,
            budget,
            period,
            &[(budget + choose(2 * budget), 4)][..usize::from(overruns && toss())],
        );
        match choose(5) {
            0 => task.arrival = Arrival::Any,
            1 => task.jitter = Time::from_nanos(choose(period / 5)),
            2 => task.deadline = Some(Time::from_nanos(period + choose(2 * period))),
            _ => task.levels.iter_mut().for_each(|level| level.key_jobs = 1),
        }
        let latest = if task.arrival == Arrival::Any {
            period / 2
        } else {
            task.jitter.as_nanos()
        };
        let job = |_| {
            let size = 10 * US
                + choose(if overruns {
                    budget << choose(5)
                } else {
                    budget / 2
                });
            let mut job = Job::new(Work::from_nanos(size));
            let pause = Pause {
                after: Work::from_nanos(1 + choose(size - 1)),
                length: Time::from_nanos(
                    1 + choose(if overruns { 2 * budget } else { budget / 3 }),
                ),
            };
            job.pause = toss().then_some(pause);
            job.delay = Time::from_nanos(choose(latest));
            job.key = task.levels.iter().any(|level| level.key_jobs > 0) && choose(3) == 0;
            job
        };
        Self {
            jobs: (0..17).map(job).collect(),
            task,
            priority,
            phase: choose(period),
        }
    }

    /// Does the jobs from `origin`, and notes when each ends.
    fn run(&self, origin: u64, ends: &RefCell<Vec<u64>>) {
        let (period, start) = (self.task.period.as_nanos(), origin + self.phase);
        let job = |number: u64| self.jobs[number as usize % self.jobs.len()];
        let is_open = self.task.arrival == Arrival::Any;
        let arrival = |number| {
            start
                + number * period
                + if is_open {
                    job(number).delay.as_nanos()
                } else {
                    0
                }
        };
        let backlog = self.task.deadline().as_nanos().div_ceil(period) - 1;
        let flags = |number| u32::from(job(number).key) * MULTIRSV_WAIT_KEY;
        let (first, mut number) = (
            device()
                .wait(MULTIRSV_WAIT_ALIGN | flags(0), start)
                .expect("it is a member")
                .period,
            0,
        );
        loop {
            let begins = start + number * period + job(number).delay.as_nanos();
            if begins > now() {
                hrtimer::delay(begins - now());
            }
            let before = job(number).pause.map_or(0, |pause| {
                work(pause.after.as_nanos());
                hrtimer::delay(pause.length.as_nanos());
                pause.after.as_nanos()
            });
            work(job(number).work.as_nanos() - before);
            ends.borrow_mut().push(now() - origin);
            // A job is passed over once its budget has lapsed.
            number = (number + 1..)
                .find(|&next| arrival(next + backlog + 1) > now())
                .expect("time is finite");
            if !is_open {
                let given = device()
                    .wait(flags(number), 0)
                    .expect("it is a member")
                    .period
                    - first;
                ensure!(given == number, "WAIT gives job {given} for {number}");
            }
        }
    }
}

/// When each task's jobs end, unless a second task is demoted.
fn simulate(programs: &[Program], khz: u64) -> Option<Vec<Vec<u64>>> {
    let load = |program: &Program| {
        let mut load = Load::new(Jobs::Listed(program.jobs.clone().into()));
        load.phase = Time::from_nanos(program.phase);
        load
    };
    let loads: Vec<_> = programs.iter().map(load).collect();
    let members = programs.iter().zip(&loads).map(|(program, load)| Member {
        task: &program.task,
        priority: program.priority,
        load,
        seed: 0,
    });
    let cpu = Cpu {
        members: &members.collect::<Vec<_>>(),
        background: &[],
        clock: Clock::Fixed(Speed::new(khz, TOP_KHZ)?),
        duration: Time::from_nanos(LENGTH),
        record: Some(Time::ZERO..Time::from_nanos(LENGTH)),
    };
    let outcome = cpu.simulate().expect("the tasks are valid");
    let ends = outcome.tracks.iter().map(|track| {
        let ends = track
            .events
            .iter()
            .filter(|event| matches!(event.kind, EventKind::JobEnd { .. }));
        ends.map(|event| event.time_ns).collect()
    });
    outcome.tasks[1..]
        .iter()
        .all(|task| task.demotions[0] == 0)
        .then(|| ends.collect())
}

pub fn play(config: Config) {
    cases::play(
        Config {
            cost_percent: 0,
            ..config
        },
        || {
            let khz = LOWEST_KHZ + STEP_KHZ * choose((TOP_KHZ - LOWEST_KHZ) / STEP_KHZ + 1);
            let (programs, expected) = loop {
                let priorities =
                    [[60, 60, 55, 50], [60, 65, 55, 50], [45, 60, 55, 50]][choose(3) as usize];
                let programs = (0..2 + choose(3) as usize)
                    .map(|number| Program::draw(number, priorities[number]));
                let programs: &[_] = programs.collect::<Vec<_>>().leak();
                if let Some(expected) = simulate(programs, khz) {
                    break (programs, expected);
                }
            };
            force(
                khz,
                &programs
                    .iter()
                    .map(|program| (program.task.clone(), program.priority))
                    .collect::<Vec<_>>(),
            );
            let origin = now() + 400 * MS;
            let start = |(number, program): (usize, &'static Program)| {
                let ends = leak(RefCell::default());
                member(number, move || program.run(origin, ends));
                ends
            };
            let found: Vec<_> = programs.iter().enumerate().map(start).collect();
            sleep_to(origin + LENGTH + MS);
            let jobs =
                expected
                    .iter()
                    .zip(found)
                    .enumerate()
                    .flat_map(|(number, (expected, found))| {
                        let found = found.take().into_iter().chain(std::iter::repeat(u64::MAX));
                        expected.iter().zip(found).map(move |(&expected, found)| {
                            (expected.min(found), number, expected, found)
                        })
                    });
            if let Some((_, number, expected, found)) =
                jobs.filter(|job| job.2.abs_diff(job.3) > ROUNDING).min()
            {
                let (task, priorities) = (
                    &programs[number].task,
                    programs.iter().map(|p| p.priority).collect::<Vec<_>>(),
                );
                breach!("a job ends {found} ns after {origin}, and in the simulator {expected}: {task:?} of {priorities:?}");
            }
        },
    );
}
