// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! What enforcement costs, in instruction-counted time and as ratios within one boot.

use std::fs::File;
use std::io::{Read, Write};
use std::os::fd::FromRawFd;

use anyhow::{Context, Result};
use multirsv_client::{Arrival, Device, Membership, Reserve};
use multirsv_guest::clock::{self, ms, secs, us};
use multirsv_guest::kernel::Module;
use multirsv_guest::observer::Observer;
use multirsv_guest::process::{Process, Steps, in_child};
use multirsv_guest::reserves::{self, member_from, reserve};
use multirsv_guest::sched::{self, Policy};
use multirsv_guest::{check, tests, timers, work};

use super::loss::Meter;
use crate::enforcement::{WITNESS, preside};

tests! {
    Virtual: heading, unreserved_round_trip, switch_at_scale, refill_at_scale, cycle_at_scale,
        wake_up_latency, budget_overrun, cycle_against_deadline, idle_timers;
}

/// Not a multiple of the tick, so that ticks fall at every phase.
const PERIOD: u64 = us(1013);
const BUDGET: u64 = us(200);

fn in_place() -> Result<bool> {
    Ok(Device::open()?.info()?.in_place)
}

fn heading() -> Result<()> {
    println!(
        "Overhead on {} kernel:\n",
        if in_place()? {
            "the patched"
        } else {
            "an unpatched"
        }
    );
    println!("| Measure | Ours (us) | Baseline (us) | Ratio | Target |\n|---|--:|--:|--:|---|");
    Ok(())
}

/// A missed target is a result, not a failure.
fn verdict(met: bool) -> &'static str {
    if met { "met" } else { "**missed**" }
}

pub fn row(measure: &str, ours: f64, baseline: f64, target: f64) {
    let ratio = ours / baseline;
    let verdict = verdict(ratio <= target);
    println!(
        "| {measure} | {:.2} | {:.2} | {ratio:.3} | at most {target}: {verdict} |",
        ours / 1e3,
        baseline / 1e3
    );
}

fn pipe() -> Result<[File; 2]> {
    let mut ends = [0; 2];
    // SAFETY: `ends` has room for two descriptors, which then belong to no one else.
    unsafe {
        check(libc::pipe(ends.as_mut_ptr()))?;
        Ok(ends.map(|end| File::from_raw_fd(end)))
    }
}

/// The mean time for a byte to go to another process and back, once `prepare` has run in the first.
fn round_trip(prepare: impl FnOnce() -> Result<()>) -> Result<f64> {
    const TRIPS: u32 = 2000;
    let ([mut there_out, mut there_in], [mut back_out, mut back_in]) = (pipe()?, pipe()?);
    let _echo = Process::<()>::spawn(|| {
        loop {
            there_out.read_exact(&mut [0])?;
            back_in.write_all(&[0])?;
        }
    })?;
    in_child(|| {
        prepare()?;
        let mut time_trips = |count| {
            let start = clock::now();
            for _ in 0..count {
                there_in.write_all(&[0])?;
                back_out.read_exact(&mut [0])?;
            }
            anyhow::Ok((clock::now() - start) as f64 / f64::from(count))
        };
        time_trips(10)?;
        time_trips(TRIPS)
    })
}

fn numbered(count: u64, budget: u64, period: u64) -> Vec<Reserve> {
    (0..count)
        .map(|n| reserve(&format!("r{n}"), 2 + n as u32 % 96, budget, period, &[]))
        .collect()
}

/// Applies `others` with `count` reserves more, each with a member that waits for a distant period.
fn with_waiters(count: u64, others: &[Reserve]) -> Result<Vec<Process>> {
    let (plan, joined) = (numbered(count, us(100), secs(60)), Steps::default());
    reserves::apply(&[&plan, others].concat())?;
    let wait = |reserve: &Reserve| {
        let member = Membership::join(&reserve.name.to_string())?;
        joined.advance();
        // It ends early when the plan is cleared.
        let _ = member.wait();
        work::doze()
    };
    let waiters = plan
        .iter()
        .map(|reserve| Process::spawn(|| wait(reserve)))
        .collect();
    joined.wait_for(count as u32);
    clock::sleep(ms(100));
    waiters
}

fn unreserved_round_trip() -> Result<()> {
    Module::multirsv().unload()?;
    let baseline = round_trip(|| Ok(()))?;
    Module::multirsv().load()?;
    let _waiters = with_waiters(40, &[])?;
    let measure = "Pipe round trip of unreserved tasks, 40 reserves live, over no module";
    row(measure, round_trip(|| Ok(()))?, baseline, 1.03);
    Ok(())
}

fn switch_at_scale() -> Result<()> {
    let member = Reserve {
        arrival: Arrival::Any,
        ..reserve("member", 50, secs(1), secs(2), &[])
    };
    let among = |count: u64| {
        let _waiters = with_waiters(count - 1, std::slice::from_ref(&member))?;
        let trip = round_trip(|| reserves::join("member", 0))?;
        Device::open()?.clear()?;
        anyhow::Ok(trip)
    };
    row(
        "Pipe round trip of a member, 256 reserves over 1",
        among(256)?,
        among(1)?,
        1.2,
    );
    Ok(())
}

/// The cost of each period start when `count` reserves take turns, one in every [`PERIOD`].
fn cost_of_a_turn(
    meter: &Meter,
    count: u64,
    body: impl Fn(&Membership) -> Result<()>,
) -> Result<f64> {
    const TURNS: u64 = 512;
    let plan = numbered(count, BUDGET, count * PERIOD);
    reserves::apply(&plan)?;
    let start = clock::now() + ms(20) + count * ms(4);
    let turns = plan.iter().zip(0..);
    let members = turns.map(|(reserve, turn)| {
        member_from(&reserve.name.to_string(), start + turn * PERIOD, &body)
    });
    let _members = members.collect::<Result<Vec<_>>>()?;
    // After a whole round, and between two turns.
    let lost = meter.lost(start + count * PERIOD + PERIOD / 2, TURNS * PERIOD);
    Device::open()?.clear()?;
    Ok(lost / TURNS as f64)
}

fn refill_at_scale() -> Result<()> {
    preside()?;
    let meter = Meter::start()?;
    let wait = |member: &Membership| {
        while member.wait().is_ok() {}
        Ok(())
    };
    let (many, one) = (
        cost_of_a_turn(&meter, 256, wait)?,
        cost_of_a_turn(&meter, 1, wait)?,
    );
    row(
        "Refill and release of a waiting member, 256 reserves over 1",
        many,
        one,
        1.2,
    );
    Ok(())
}

/// The 256 demoted spinners also fill the fair scheduler's tree.
fn cycle_at_scale() -> Result<()> {
    preside()?;
    let meter = Meter::start()?;
    let cost = |count| cost_of_a_turn(&meter, count, |_| meter.spin());
    row(
        "Exhaust-and-refill cycle, 256 spinners over 1",
        cost(256)?,
        cost(1)?,
        1.2,
    );
    Ok(())
}

fn wake_up_latency() -> Result<()> {
    const JOBS: usize = 1000;
    let _hog = work::hog(0, Policy::ORDINARY)?;
    let median_and_worst = |wait: &mut dyn FnMut() -> Result<u64>| {
        let late = (0..JOBS).map(|_| wait().map(|release| clock::now() - release));
        let mut late = late.collect::<Result<Vec<_>>>()?.split_off(10);
        late.sort_unstable();
        anyhow::Ok([late[late.len() / 2] as f64, late[late.len() - 1] as f64])
    };
    Module::multirsv().unload()?;
    let baseline = in_child(|| {
        sched::set_policy(0, Policy::Fifo(50))?;
        let mut release = clock::now();
        median_and_worst(&mut || {
            release += PERIOD;
            clock::sleep_until(release);
            Ok(release)
        })
    })?;
    Module::multirsv().load()?;
    reserves::apply(&[reserve("waiter", 50, BUDGET, PERIOD, &[])])?;
    let member = Membership::join("waiter")?;
    let ours = median_and_worst(&mut || Ok(member.wait()?.start_ns))?;
    row(
        "Wake-up latency at a period start, over `clock_nanosleep`: median",
        ours[0],
        baseline[0],
        1.1,
    );
    row("The same: worst", ours[1], baseline[1], 1.1);
    Ok(())
}

fn budget_overrun() -> Result<()> {
    let (budget, period) = (ms(2), 10 * PERIOD);
    preside()?;
    let worst_overrun = |reserve_for: &dyn Fn(i32) -> Result<()>| {
        let spinner = work::hog(0, Policy::ORDINARY)?;
        reserve_for(spinner.pid())?;
        let observer = Observer::start()?;
        let witness = work::hog(0, WITNESS)?;
        clock::sleep(ms(800));
        drop(witness);
        let timeline = observer.finish()?;
        let stays = timeline
            .of(spinner.pid())
            .filter(|slice| slice.is_real_time());
        let longest = stays
            .map(|slice| slice.end - slice.start)
            .max()
            .context("it never ran")?;
        anyhow::Ok(longest as f64 - budget as f64)
    };
    let baseline = worst_overrun(&|pid| {
        sched::set_policy(
            pid,
            Policy::Deadline {
                runtime: budget,
                period,
            },
        )
    })?;
    reserves::apply(&[reserve("spinner", 50, budget, period, &[])])?;
    let ours = worst_overrun(&|pid| reserves::join("spinner", pid))?;
    row(
        "Worst budget overrun, over default SCHED_DEADLINE's",
        ours,
        baseline,
        0.05,
    );
    Ok(())
}

fn cycle_against_deadline() -> Result<()> {
    preside()?;
    let (meter, target) = (Meter::start()?, if in_place()? { 1.0 } else { 2.0 });
    let ours = cost_of_a_turn(&meter, 1, |_| meter.spin())?;

    Module::multirsv().unload()?;
    let _hrtick = sched::Feature::enable("HRTICK_DL")?;
    let spinner = Process::spawn(|| meter.spin())?;
    sched::set_policy(
        spinner.pid(),
        Policy::Deadline {
            runtime: BUDGET,
            period: PERIOD,
        },
    )?;
    let baseline = meter.lost(clock::now() + ms(20), 512 * PERIOD) / 512.0;
    row(
        "Exhaust-and-refill cycle, over SCHED_DEADLINE with HRTICK_DL",
        ours,
        baseline,
        target,
    );
    Ok(())
}

fn idle_timers() -> Result<()> {
    let count = timers::of_idle_reserves()?;
    let verdict = verdict(count == 0);
    println!(
        "| Timer wake-ups in 10 s from 40 reserves with nothing to run | {count} (a count) | | | 0: {verdict} |"
    );
    Ok(())
}
