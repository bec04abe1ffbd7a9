// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! While a reserve runs, nothing is done for those below it.

use anyhow::{Result, ensure};
use multirsv_analysis::Arrival;
use multirsv_client::{Device, Thread};
use multirsv_guest::alarm::Alarm;
use multirsv_guest::clock::{self, ms, us};
use multirsv_guest::observer::Observer;
use multirsv_guest::periodic::Outcome;
use multirsv_guest::process::{Process, Steps};
use multirsv_guest::reserves::{self, name};
use multirsv_guest::{tests, work};

use crate::enforcement::preside;
use crate::member_timers::spawn_member;
use crate::planned::{self, Live, nearly, task};

tests! {
    Virtual: a_loop_keeps_its_bound_whenever_it_wakes_in_a_rush_of_timers,
        a_loop_is_undisturbed_by_forty_reserves_that_are_due_at_once,
        a_loop_is_undisturbed_by_sleepers_that_have_left;
}

pub const LOOP_PERIOD: u64 = ms(1);
pub const LOOP_BUDGET: u64 = us(300);
pub const LIGHT_PERIOD: u64 = ms(100);
pub const LIGHT_BUDGET: u64 = us(200);

/// A 1 kHz loop, `top`, above `count` light reserves named by their numbers.
pub fn loop_above(count: usize) -> Result<Live> {
    // Or so many would overload the CPU.
    let period = LIGHT_PERIOD * (1 + count as u64 / 100);
    let light = (0..count).map(|n| task(&n.to_string(), LIGHT_BUDGET, period, &[]));
    let top = task("top", LOOP_BUDGET, LOOP_PERIOD, &[]);
    planned::apply(&planned::at_full_speed(light.chain([top]).collect()))
}

/// Runs the loop for `span`, from a period before `instant`, so that a job is in its first third then.
pub fn run_loop(live: &Live, instant: u64, span: u64) -> Result<Outcome> {
    let start = instant - LOOP_PERIOD - us(50);
    live.spawn("top", start, span)?.join()
}

/// Members for the light reserves that are all due at `instant`: by a replenishment, by `WAIT`,
/// by a sleep and by a timerfd in turn.
pub fn light_members(live: &Live, count: usize, instant: u64) -> Result<Vec<Process>> {
    let member = |n: usize| {
        let (name, work) = (n.to_string(), nearly(LIGHT_BUDGET) / 2);
        let jobs = live.jobs(&name, instant, 100 * LIGHT_PERIOD);
        match n % 4 {
            0 => reserves::member_from(&name, instant, |_| work::spin()),
            1 => Process::spawn(|| jobs.run_in(&name, |_| work).map(drop)),
            2 => spawn_member(&name, || Alarm::Sleep.pace(jobs, work).map(drop)),
            _ => spawn_member(&name, || Alarm::Timerfd.pace(jobs, work).map(drop)),
        }
    };
    (0..count).map(member).collect()
}

/// On one grid, so that the kernel's tick falls into the jobs of both runs that are compared, or of neither.
fn instant_in(time: u64) -> u64 {
    (clock::now() + time).next_multiple_of(LOOP_PERIOD)
}

fn expect_undisturbed(alone: Outcome, beside: Outcome) -> Result<()> {
    println!("alone: {alone:?}\nbeside them: {beside:?}");
    beside.expect_no_miss("the loop")?;
    let allowed = alone.worst_response + work::kernel_time(alone.worst_response / 5);
    ensure!(beside.worst_response <= allowed, "they cost it too much");
    Ok(())
}

fn a_loop_is_undisturbed_by_forty_reserves_that_are_due_at_once() -> Result<()> {
    let live = loop_above(40)?;
    preside()?;
    // On a patched kernel a spinner that has the CPU can spend its whole budget without a switch.
    let observer = Observer::start_exact(Observer::USUAL_ROOM, &[])?;
    let alone = run_loop(&live, instant_in(ms(20)), ms(20))?;
    let instant = instant_in(ms(300));
    let members = light_members(&live, 40, instant)?;
    let beside = run_loop(&live, instant, LIGHT_PERIOD + ms(30))?;
    let timeline = observer.finish()?;
    expect_undisturbed(alone, beside)?;
    for (member, n) in members.iter().zip(0..) {
        let bound = live.jobs(&format!("{n}"), 0, 0).deadline;
        for release in [instant, instant + LIGHT_PERIOD] {
            let ran = timeline.real_time(member.pid(), release..release + bound);
            ensure!(
                ran >= nearly(LIGHT_BUDGET) / 2,
                "reserve {n} got {ran} ns within its bound"
            );
        }
    }
    Ok(())
}

#[derive(Clone, Copy, PartialEq)]
enum Sleepers {
    /// They begin to sleep as members, and are taken out.
    Left,
    Ordinary,
}

fn loop_above_sleepers() -> Result<Live> {
    let mut lower = task("lower", ms(5), ms(20), &[]);
    (lower.arrival, lower.max_members) = (Arrival::Any, Some(1024));
    let tasks = vec![task("top", us(200), LOOP_PERIOD, &[]), lower];
    preside()?;
    planned::apply(&planned::at_full_speed(tasks))
}

/// Runs the loop across the instant at which `count` threads wake.
fn beside_sleepers(live: &Live, count: u32, kind: Sleepers) -> Result<Outcome> {
    let instant = instant_in(ms(100) + u64::from(count) * ms(3));
    let (asleep, woken) = (Steps::default(), Steps::default());
    let start_sleepers = || {
        std::thread::scope(|scope| {
            for started in 1..=count {
                let thread = std::thread::Builder::new().stack_size(1 << 16);
                thread.spawn_scoped(scope, || {
                    asleep.advance();
                    clock::sleep_until(instant);
                    woken.advance();
                })?;
                asleep.wait_for(started);
                // Within the budget, so that each is promoted when it begins its sleep.
                clock::sleep(ms(1));
            }
            Ok(())
        })
    };
    let _sleepers = match kind {
        Sleepers::Ordinary => Process::spawn(start_sleepers)?,
        Sleepers::Left => spawn_member("lower", start_sleepers)?,
    };
    clock::sleep_until(instant - u64::from(count) * us(700) - ms(30));
    let device = Device::open()?;
    let members = device.members(name("lower"))?;
    ensure!(kind == Sleepers::Ordinary || members.len() > count as usize);
    for member in members.iter().filter(|_| kind == Sleepers::Left) {
        device.leave(Thread::Id(member.tid))?;
    }
    // Ordinary timers have all expired by then. What their threads go on to do is not the module's.
    let outcome = run_loop(live, instant, ms(8))?;
    woken.wait_for(count);
    Ok(outcome)
}

/// Once they have left they are ordinary tasks, and must cost the loop no more than any others.
fn a_loop_is_undisturbed_by_sleepers_that_have_left() -> Result<()> {
    let live = loop_above_sleepers()?;
    let ordinary = beside_sleepers(&live, 1000, Sleepers::Ordinary)?;
    expect_undisturbed(ordinary, beside_sleepers(&live, 1000, Sleepers::Left)?)
}

/// The light members overrun, so each of their periods begins with a rush of timers and promotions
/// in which no reserve runs. It begins a little later in the loop's period each time.
fn a_loop_keeps_its_bound_whenever_it_wakes_in_a_rush_of_timers() -> Result<()> {
    const COUNT: u64 = 100;
    const SHIFT: u64 = us(20);
    const SPAN: u64 = LOOP_PERIOD / SHIFT * LIGHT_PERIOD;
    let light = (0..COUNT).map(|n| task(&n.to_string(), us(100), LIGHT_PERIOD + SHIFT, &[]));
    let top = task("top", us(100), LOOP_PERIOD, &[]);
    let live = planned::apply(&planned::at_full_speed(light.chain([top]).collect()))?;
    preside()?;
    let instant = instant_in(ms(200) + COUNT * ms(3));
    let member = |n: u64| {
        let jobs = live.jobs(&n.to_string(), instant, 2 * SPAN);
        spawn_member(&n.to_string(), || Alarm::Timerfd.pace(jobs, us(120)))
    };
    let _members = (0..COUNT).map(member).collect::<Result<Vec<_>>>()?;
    let outcome = run_loop(&live, instant, SPAN)?;
    println!("{outcome:?}");
    outcome.expect_no_miss("the loop")
}
