// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! Changes to a live plan: they mint nothing, harm no one else, and happen whole or not at all.

use std::sync::atomic::{AtomicU32, Ordering::Relaxed};

use anyhow::{Result, ensure};
use multirsv_client::{Cause, Clock, Device, Plan, Reserve, Thread};
use multirsv_guest::clock::{self, eventually, ms, secs, us};
use multirsv_guest::harness::{random, scaled};
use multirsv_guest::observer::Observer;
use multirsv_guest::periodic::Periodic;
use multirsv_guest::process::{Process, Shared};
use multirsv_guest::reserves::{self, clock_at, member_from, name, reserve};
use multirsv_guest::sched::Policy;
use multirsv_guest::{tests, work};
use rand::Rng;

use crate::enforcement::{OVERRUN, WITNESS, preside};
use crate::frequency::expect_pinned;

tests! {
    Virtual: reapplying_mints_no_budget, reshaping_mints_no_budget,
        unchanged_reserves_keep_their_guarantee;
    Debug: tools_that_race_lose_no_update, a_tool_killed_mid_apply_leaves_a_whole_plan;
}

fn spinners_reserve() -> Reserve {
    reserve("spinner", 50, ms(2), ms(10), &[(ms(5), 4)])
}

/// The spinner's real-time time in five windows, while `change(round)` is applied over and over.
fn time_under(change: impl Fn(u32) -> Reserve) -> Result<u64> {
    preside()?;
    reserves::apply(&[spinners_reserve()])?;
    let (device, observer) = (Device::open()?, Observer::start()?);
    let start = clock::now() + ms(60);
    let end = start + ms(200);
    let spinner = member_from::<()>("spinner", start, |_| work::spin())?;
    clock::sleep_until(start - ms(1));
    let witness = work::hog(0, WITNESS)?;
    let mut round = 0;
    while clock::now() < end {
        clock::sleep(us(2300));
        reserves::replace(&device, reserves::plan(Clock::UNMANAGED, &[change(round)]))?;
        round += 1;
    }
    drop(witness);
    let got = observer.finish()?.real_time(spinner.pid(), start..end);
    println!("{got} ns in {round} rounds");
    ensure!(
        round >= 20,
        "applying took so long that there were only {round} rounds"
    );
    ensure!(
        got <= 5 * (ms(5) + 4 * OVERRUN),
        "it got {got} ns, for five budgets of 5 ms"
    );
    Ok(got)
}

fn reapplying_mints_no_budget() -> Result<()> {
    let got = time_under(|round| Reserve {
        priority: 50 + round % 2,
        ..spinners_reserve()
    })?;
    ensure!(
        got >= us(24_500),
        "an unchanged reserve got only {got} ns of 25 ms"
    );
    Ok(())
}

fn reshaping_mints_no_budget() -> Result<()> {
    let longer = |round| [(ms(5) - u64::from(1 + round % 2), 4)];
    let got = time_under(|round| reserve("spinner", 50, ms(2), ms(10), &longer(round)))?;
    ensure!(got > 0);
    Ok(())
}

/// Each of the three plans only just fits, so an overlap of two, or load before speed, is a miss.
fn unchanged_reserves_keep_their_guarantee() -> Result<()> {
    let victim = reserve("victim", 40, ms(5), ms(10), &[]);
    let rival = |name| reserve(name, 60, ms(4), ms(10), &[]);
    let plans = [
        reserves::plan(clock_at(1_100_000), std::slice::from_ref(&victim)),
        reserves::plan(clock_at(2_000_000), &[victim.clone(), rival("one")]),
        reserves::plan(clock_at(2_000_000), &[victim.clone(), rival("another")]),
    ];
    let device = Device::open()?;
    reserves::replace(&device, plans[0].clone())?;
    let spinner = work::hog(0, Policy::ORDINARY)?;
    let (start, span) = (clock::now() + ms(50), scaled(secs(1), secs(20)));
    let jobs = Periodic::new(start, ms(10), span).spawn_in("victim", us(4850))?;

    // Above the reserves, so that changes land in mid-job and the new member spins at once.
    preside()?;
    let (mut random, mut changes) = (random(0), 0);
    clock::sleep_until(start);
    while clock::now() < start + span {
        clock::sleep(random.random_range(ms(1)..ms(25)));
        let plan = &plans[random.random_range(0..plans.len())];
        reserves::replace(&device, plan.clone())?;
        if let Some(rival) = plan.reserves.get(1) {
            device.join(rival.name, Thread::Id(spinner.pid()))?;
        }
        changes += 1;
    }
    let outcome = jobs.join()?;
    println!("{changes} changes: {outcome:?}");
    ensure!(
        changes >= 20 && outcome.worst_response > ms(8),
        "the victim was never pressed"
    );
    outcome.expect_no_miss("the victim")
}

fn tools_that_race_lose_no_update() -> Result<()> {
    let (tools, each) = (3, scaled(5, 60));
    reserves::apply(&[reserve("first", 50, ms(1), secs(1), &[])])?;
    let add = |tool: u32| {
        let device = Device::open()?;
        for number in 0..each {
            loop {
                let mut plan = device.plan()?;
                plan.reserves.push(reserve(
                    &format!("{tool}-{number}"),
                    50,
                    ms(1),
                    secs(1),
                    &[],
                ));
                match device.apply(&plan) {
                    Ok(_) => break,
                    Err(error) if error.cause() == Some(Cause::StaleGeneration) => {}
                    Err(error) => return Err(error.into()),
                }
            }
        }
        Ok(())
    };
    let racers: Vec<_> = (0..tools)
        .map(|tool| Process::spawn(|| add(tool)))
        .collect();
    racers.into_iter().try_for_each(|racer| racer?.join())?;

    let device = Device::open()?;
    let plan = device.plan()?;
    ensure!(
        plan.reserves.len() as u32 == 1 + tools * each,
        "{} reserves",
        plan.reserves.len()
    );
    device.apply(&plan)?;
    reserves::expect_refusal(device.apply(&plan), Cause::StaleGeneration)
}

fn a_tool_killed_mid_apply_leaves_a_whole_plan() -> Result<()> {
    let plans = [(900_000, "slow"), (1_800_000, "fast")].map(|(khz, prefix)| {
        let to_reserve = |number| reserve(&format!("{prefix}-{number}"), 50, ms(1), ms(100), &[]);
        reserves::plan(clock_at(khz), &(0..8).map(to_reserve).collect::<Vec<_>>())
    });
    let (device, mut random) = (Device::open()?, random(0));
    for _ in 0..scaled(8, 300) {
        let applied = Shared::<AtomicU32>::default();
        let tool = Process::spawn(|| {
            for plan in plans.iter().cycle() {
                reserves::replace(&device, plan.clone())?;
                applied.fetch_add(1, Relaxed);
            }
            Ok(())
        })?;
        eventually("the tool has applied", secs(20), || {
            Ok(applied.load(Relaxed) > 0)
        })?;
        clock::sleep(random.random_range(0..ms(30)));
        drop(tool);

        let live = Plan {
            generation: 0,
            ..device.plan()?
        };
        ensure!(plans.contains(&live), "a mixed plan: {live:?}");
        expect_pinned(0, live.cpus[0].clock.frequency_khz)?;
        let has = |reserve| device.state(name(reserve)).is_ok();
        ensure!(has("slow-7") != has("fast-0"));
    }
    Ok(())
}
