// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! Whole task sets: what the analysis admits meets its deadlines, and not much more would.

use anyhow::{Result, ensure};
use multirsv_analysis::{Plan, PriorityBand};
use multirsv_client::Reserve;
use multirsv_guest::clock::{self, ms, secs, us};
use multirsv_guest::harness::scaled;
use multirsv_guest::observer::Observer;
use multirsv_guest::periodic::{Outcome, Periodic};
use multirsv_guest::process::{self, Process};
use multirsv_guest::reserves::{self, reserve};
use multirsv_guest::sched::Policy;
use multirsv_guest::{cpufreq, tests, work};

use crate::planned::{self, Live, nearly, task};

tests! {
    Virtual: the_papers_example_meets_every_deadline_at_085, the_papers_example_misses_at_080,
        the_fullest_plan_misses_nothing, the_fullest_plan_at_1200_mhz_misses_nothing,
        the_fullest_plan_of_long_periods_misses_nothing, period_starts_do_not_drift,
        reserves_can_share_priorities, a_cpu_holds_256_reserves_of_8_levels;
}

/// Runs the example of Sun and Cho from its critical instant, with 10 ms for their unit of time.
fn papers_example(khz: u32) -> Result<Vec<Outcome>> {
    const UNIT: u64 = ms(10);
    let tasks = [("first", 3, 4), ("second", 4, 4), ("third", 6, 5)];
    let to_reserve = |(name, period, jobs): (_, u64, u64)| {
        reserve(
            name,
            60 - period as u32,
            UNIT,
            period * UNIT,
            &[(jobs * UNIT, 10)],
        )
    };
    reserves::apply_at(khz, &tasks.map(to_reserve))?;
    let _hog = work::hog(0, Policy::ORDINARY)?;
    let start = clock::now() + 70 * UNIT;
    let running = tasks.map(|(name, period, jobs)| {
        let work = move |job| if job % 10 < jobs { UNIT * 99 / 100 } else { 0 };
        Process::spawn(|| Periodic::new(start, period * UNIT, 120 * UNIT).run_in(name, work))
    });
    let outcomes = running.into_iter().map(|task| task?.join()).collect();
    println!("{outcomes:?}");
    outcomes
}

fn the_papers_example_meets_every_deadline_at_085() -> Result<()> {
    let outcomes = papers_example(1_700_000)?;
    outcomes
        .iter()
        .try_for_each(|outcome| outcome.expect_no_miss("a task"))?;
    // The paper has 5.882 units; the jobs here are 1% shorter.
    ensure!(
        outcomes[2].worst_response > us(57_500),
        "that was not the critical instant"
    );
    Ok(())
}

fn the_papers_example_misses_at_080() -> Result<()> {
    let outcomes = papers_example(1_600_000)?;
    outcomes[..2]
        .iter()
        .try_for_each(|outcome| outcome.expect_no_miss("a higher task"))?;
    ensure!(
        outcomes[2].first_miss == Some(0),
        "the third task should miss at t = 6"
    );
    Ok(())
}

/// The largest admitted multiple of four harmonic tasks. Those fill a CPU furthest.
fn fullest_plan(khz: u32, shortest: u64) -> Result<Live> {
    let shape = |ppm: u64| {
        let tasks = [("a", 1), ("b", 2), ("c", 4), ("d", 8)].map(|(name, times)| {
            let period = shortest * times;
            task(name, period * ppm / 4_000_000, period, &[])
        });
        Plan::new(tasks.into())
    };
    let live = planned::apply(&planned::fullest(khz, 1_000_000, shape)?)?;
    ensure!(
        cpufreq::current(0)? == khz,
        "the plan fits a lower step, so it is not full"
    );
    Ok(live)
}

/// Runs every reserve to its budget for `span` from `start`, beside a busy ordinary task.
fn run_to_the_brim(live: &Live, start: u64, span: u64) -> Result<()> {
    let _hog = work::hog(0, Policy::ORDINARY)?;
    let names: Vec<_> = live
        .plan
        .reserves
        .iter()
        .map(|reserve| reserve.name.to_string())
        .collect();
    let tasks: Vec<_> = names
        .iter()
        .map(|name| live.spawn(name, start, span))
        .collect();
    // The host takes silence for a hang.
    for minute in 1..span / secs(60) {
        clock::sleep_until(start + secs(60 * minute));
        println!("minute {minute}");
    }
    for (name, task) in names.iter().zip(tasks) {
        let outcome = task?.join()?;
        println!(
            "{name}: bound {:?}, {outcome:?}",
            live.reserve(name).bound_ns
        );
        outcome.expect_no_miss(name)?;
        ensure!(outcome.worst_drift == 0, "the periods of {name} drifted");
    }
    Ok(())
}

fn fullest_plan_holds(khz: u32, shortest: u64, span: u64, least_percent: u64) -> Result<()> {
    let live = fullest_plan(khz, shortest)?;
    let observer = Observer::start_with(40_000, &[])?;
    let start = clock::now() + 8 * shortest + ms(50);
    run_to_the_brim(&live, start, span)?;
    let timeline = observer.finish()?;
    let busy = timeline.time_where(start..start + span, |slice| slice.is_real_time());
    let inversions = timeline.inversions(0).len();
    println!(
        "real-time load {:.4}; the fair server cut in {inversions} times",
        busy as f64 / span as f64
    );
    ensure!(
        busy > span / 100 * least_percent,
        "that is far from a full CPU"
    );
    Ok(())
}

fn the_fullest_plan_misses_nothing() -> Result<()> {
    fullest_plan_holds(cpufreq::FASTEST_KHZ, ms(5), secs(10), 85)
}

fn the_fullest_plan_at_1200_mhz_misses_nothing() -> Result<()> {
    // At this speed the analysis keeps 12% for enforcement, interrupts and the fair server.
    fullest_plan_holds(1_200_000, ms(5), scaled(secs(2), secs(10)), 83)
}

/// Here the CPU stays busy for longer than the fair server waits.
fn the_fullest_plan_of_long_periods_misses_nothing() -> Result<()> {
    fullest_plan_holds(cpufreq::FASTEST_KHZ, ms(250), secs(10), 85)
}

fn period_starts_do_not_drift() -> Result<()> {
    // A period that is a multiple of neither the tick nor any clock's resolution.
    let live = fullest_plan(cpufreq::FASTEST_KHZ, 16_666_667)?;
    run_to_the_brim(&live, clock::now() + ms(200), scaled(secs(3), secs(3600)))
}

fn reserves_can_share_priorities() -> Result<()> {
    let periods = [("a", 10), ("b", 11), ("rogue", 12), ("d", 13), ("e", 17)];
    let mut plan = planned::at_full_speed(
        periods
            .map(|(name, period)| task(name, ms(1), ms(period), &[]))
            .into(),
    );
    plan.settings.priorities = PriorityBand {
        lowest: 10,
        highest: 11,
    };
    let live = planned::apply(&plan)?;
    ensure!(
        live.plan
            .reserves
            .iter()
            .all(|reserve| (10..=11).contains(&reserve.priority))
    );

    let start = clock::now() + ms(50);
    let _rogue = reserves::member_from::<()>("rogue", start, |_| work::spin())?;
    let tasks = ["a", "b", "d", "e"].map(|name| (name, live.spawn(name, start, secs(1))));
    tasks
        .into_iter()
        .try_for_each(|(name, task)| task?.join()?.expect_no_miss(name))
}

fn a_cpu_holds_256_reserves_of_8_levels() -> Result<()> {
    const BUDGET: u64 = us(250);
    let longer: Vec<_> = (2..=8)
        .map(|periods| (BUDGET * u64::from(periods) - 1, periods))
        .collect();
    let to_reserve = |n: u32| reserve(&format!("r{n}"), 1 + n % 98, BUDGET, ms(100), &longer);
    let plan: Vec<_> = (0..256).map(to_reserve).collect();
    reserves::apply(&plan)?;

    let observer = Observer::start()?;
    let jobs = Periodic::new(clock::now() + ms(1500), ms(100), ms(300));
    let run = |reserve: &Reserve| {
        let outcome = jobs.run_in(&reserve.name.to_string(), |_| nearly(BUDGET))?;
        outcome.expect_no_miss(&reserve.name.to_string())?;
        anyhow::Ok(process::tid())
    };
    let tids = std::thread::scope(|scope| {
        let threads: Vec<_> = plan
            .iter()
            .map(|reserve| scope.spawn(|| run(reserve)))
            .collect();
        let joined = threads
            .into_iter()
            .map(|thread| thread.join().expect("no panic"));
        joined.collect::<Result<Vec<_>>>()
    })?;
    let timeline = observer.finish()?;
    for (reserve, tid) in plan.iter().zip(tids) {
        let priority = reserve.priority;
        let span = jobs.start..jobs.start + ms(300);
        let got = timeline.time_at(priority, tid, span);
        ensure!(
            got >= 3 * nearly(BUDGET),
            "{} ran for {got} ns at priority {priority}",
            reserve.name
        );
    }
    Ok(())
}
