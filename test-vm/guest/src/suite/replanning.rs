// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! Changes to a live plan: they happen whole or not at all.

use std::sync::atomic::{AtomicU32, Ordering::Relaxed};

use anyhow::{Result, ensure};
use multirsv_client::{Cause, Device, Plan};
use multirsv_guest::clock::{self, eventually, ms, secs};
use multirsv_guest::harness::{random, scaled};
use multirsv_guest::process::{Process, Shared};
use multirsv_guest::reserves::{self, clock_at, name, reserve};
use multirsv_guest::tests;
use rand::Rng;

use crate::frequency::expect_pinned;

tests! {
    Debug: tools_that_race_lose_no_update, a_tool_killed_mid_apply_leaves_a_whole_plan;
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
