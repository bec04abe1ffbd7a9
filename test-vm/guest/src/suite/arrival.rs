// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! Programs that keep their own time in a periodic reserve, judged by their own clock.

use anyhow::{Result, ensure};
use multirsv_guest::clock::{self, ms, secs, us};
use multirsv_guest::harness::scaled;
use multirsv_guest::process::Process;
use multirsv_guest::sched::Policy;
use multirsv_guest::{reserves, tests, work};

use crate::enforcement::preside;
use crate::planned::{self, nearly, task};

tests! {
    Virtual: a_loop_keeps_its_bound_at_any_starting_phase, a_loop_keeps_its_bound_after_a_stall,
        a_loop_keeps_its_bound_with_a_fast_or_slow_clock, waking_early_takes_nothing_from_those_below;
}

const BUDGET: u64 = ms(5);
const WORK: u64 = ms(4);
/// The jobs that may be late while the reserve lines up: 2 + 2 * BUDGET / (BUDGET - WORK).
const SETTLING: u64 = 12;

/// A loop that is paced by `clock_nanosleep`.
#[derive(Clone, Copy, Debug)]
struct Program {
    /// Work before the first job, and the sleep after that.
    start_up: u64,
    pause: u64,
    period: u64,
    work: u64,
    jobs: u64,
    /// How late the second job wakes.
    stall: u64,
    /// The first job that must keep the bound.
    judged_from: u64,
}

#[derive(Clone, Copy, Debug, Default)]
struct Seen {
    /// Of the judged jobs.
    worst_response: u64,
    demotions: u64,
    /// The number of the first job from which all kept the bound.
    in_step_from: u64,
}

impl Program {
    const fn with_period(period: u64) -> Self {
        Self {
            start_up: 0,
            pause: period * 2,
            period,
            work: WORK,
            jobs: SETTLING + 8,
            stall: 0,
            judged_from: SETTLING,
        }
    }

    fn run(self, bound: u64) -> Result<Seen> {
        reserves::join("app", 0)?;
        let device = multirsv_client::Device::open()?;
        let demotions = || anyhow::Ok(device.state(reserves::name("app"))?.demotions);
        work::burn(self.start_up);
        let start = clock::now() + self.pause;
        let (mut seen, mut before) = (Seen::default(), demotions()?);
        for job in 0..self.jobs {
            let release = start + job * self.period;
            clock::sleep_until(release + if job == 1 { self.stall } else { 0 });
            work::burn(self.work);
            let response = clock::now() - release;
            if response > bound {
                seen.in_step_from = job + 1;
            }
            if job + 1 == self.judged_from {
                before = demotions()?;
            } else if job >= self.judged_from {
                seen.worst_response = seen.worst_response.max(response);
            }
        }
        seen.demotions = demotions()? - before;
        Ok(seen)
    }
}

/// Runs each of `programs` in a reserve of `period`, beside a reserve that spins and four busy
/// ordinary tasks.
fn expect_in_step(period: u64, programs: impl IntoIterator<Item = Program>) -> Result<()> {
    let tasks = vec![
        task("app", BUDGET, period, &[]),
        task("hog", ms(8), ms(47), &[]),
    ];
    let live = planned::apply(&planned::at_full_speed(tasks))?;
    let bound = live.reserve("app").bound_ns.expect("it is admitted");
    preside()?;
    let hogs = (0..5).map(|_| work::hog(0, Policy::ORDINARY));
    let hogs = hogs.collect::<Result<Vec<_>>>()?;
    reserves::join("hog", hogs[0].pid())?;

    let (mut runs, mut failures) = (0, 0);
    for program in programs {
        let seen = Process::spawn(|| program.run(bound))?.join()?;
        println!("{program:?}: {seen:?}");
        runs += 1;
        failures += u32::from(seen.worst_response > bound || seen.demotions > 0);
        clock::sleep(period);
    }
    ensure!(
        failures == 0,
        "{failures} of {runs} passed the bound of {bound} ns or were demoted"
    );
    Ok(())
}

fn a_loop_keeps_its_bound_at_any_starting_phase() -> Result<()> {
    let pauses = (us(500)..ms(20)).step_by(scaled(ms(3), us(500)) as usize);
    let starts = pauses.flat_map(|pause| [3, 7, 11].map(|start_up| (ms(start_up), pause)));
    let programs = starts.map(|(start_up, pause)| Program {
        start_up,
        pause,
        ..Program::with_period(ms(20))
    });
    expect_in_step(ms(20), programs)
}

fn a_loop_keeps_its_bound_after_a_stall() -> Result<()> {
    let programs = [us(700), ms(2), ms(6), ms(15), ms(17), ms(43)].map(|stall| {
        // The jobs that it has missed are a backlog, of which each period clears what a job leaves.
        let judged_from = 2 + SETTLING + stall / ms(20) * WORK / (BUDGET - WORK);
        Program {
            stall,
            judged_from,
            jobs: judged_from + 8,
            ..Program::with_period(ms(20))
        }
    });
    expect_in_step(ms(20), programs)
}

/// A reserve for 29.97 Hz. The jobs leave less of the budget than the clock gains in a period.
fn a_loop_keeps_its_bound_with_a_fast_or_slow_clock() -> Result<()> {
    const PERIOD: u64 = 33_366_667;
    let programs = [PERIOD - PERIOD / 1000, secs(1) / 30, PERIOD + PERIOD / 1000];
    let programs = programs.map(|period| Program {
        work: nearly(BUDGET),
        jobs: scaled(45, 900),
        ..Program::with_period(period)
    });
    expect_in_step(PERIOD, programs)
}

/// The victim's bound has room for one of the rogue's budgets, and little more time than that.
fn waking_early_takes_nothing_from_those_below() -> Result<()> {
    let tasks = vec![
        task("rogue", ms(2), ms(10), &[]),
        task("victim", ms(7), ms(23), &[]),
    ];
    let live = planned::apply(&planned::at_full_speed(tasks))?;
    preside()?;
    let _hog = work::hog(0, Policy::Other(-8))?;
    let start = clock::now() + ms(100);
    let _rogue = Process::<()>::spawn(|| {
        reserves::join("rogue", 0)?;
        let mut wake = start;
        for round in 0.. {
            clock::sleep_until(wake);
            work::burn(us(100) + us(450) * (round % 5));
            // Every gap from 7 ms to a period, and runs of whole periods that are out of step.
            wake += ms(10) - us(500) * (round % 14).saturating_sub(7);
        }
        Ok(())
    })?;
    let outcome = live.spawn("victim", start, scaled(secs(2), secs(20)))?;
    let outcome = outcome.join()?;
    println!("bound {:?}, {outcome:?}", live.reserve("victim").bound_ns);
    ensure!(outcome.worst_response > us(8500), "the rogue never hit it");
    outcome.expect_no_miss("the victim")
}
