// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! Budgets as the scheduler's own trace shows them.

use anyhow::{Result, ensure};
use multirsv_client::{Device, Reserve};
use multirsv_guest::clock::{self, ms, us};
use multirsv_guest::cpufreq::FASTEST_KHZ;
use multirsv_guest::observer::{Observer, Rank};
use multirsv_guest::reserves::{self, reserve};
use multirsv_guest::sched::{self, Policy};
use multirsv_guest::{tests, work};

tests! {
    Virtual: a_spinner_gets_each_budget_at_full_speed, a_spinner_gets_each_budget_at_1200_mhz,
        each_of_eight_levels_binds, a_demoted_task_runs_on_as_an_ordinary_one,
        a_sleeping_reserve_sets_no_timer;
}

/// The most by which a budget may be overrun, each time that it runs out.
pub const OVERRUN: u64 = us(20);
/// The observer and the module read the clock this far apart in a switch.
const SKEW: u64 = us(1);

/// Takes the CPU at the instant of any demotion, which makes that instant show in the trace.
pub const WITNESS: Policy = Policy::Fifo(1);

/// Puts the test itself above the witness and the reserves, but not its children.
pub fn preside() -> Result<()> {
    sched::set_own_policy_only(Policy::Fifo(98))
}

/// The work that a spinner may do in each period, worked out apart from the budget machine.
fn allowances(reserve: &Reserve, periods: usize) -> Vec<u64> {
    let mut spent: Vec<u64> = Vec::new();
    for period in 0..periods {
        let left = reserve.levels.iter().map(|level| {
            let window_start = period - period % level.periods as usize;
            level.budget_ns - spent[window_start..].iter().sum::<u64>()
        });
        spent.push(left.min().expect("a reserve has a level"));
    }
    spent
}

/// Checks each period of a spinner in the live reserve `reserve`, on a CPU at `khz`.
pub fn expect_exact_budgets(reserve: &Reserve, khz: u32, periods: usize) -> Result<()> {
    preside()?;
    let in_place = Device::open()?.info()?.in_place;
    let rivals = if in_place {
        &[WITNESS][..]
    } else {
        &[WITNESS, Policy::ORDINARY]
    };
    let (name, period) = (reserve.name.to_string(), reserve.period_ns);
    let longest = period
        * reserve
            .levels
            .last()
            .map_or(1, |level| u64::from(level.periods));
    for &rival in rivals {
        let observer = Observer::start()?;
        let start = clock::now() + longest + ms(20);
        let spinner = reserves::member_from::<()>(&name, start, |_| work::spin())?;
        clock::sleep_until(start - ms(2));
        let hog = work::hog(0, rival)?;
        clock::sleep_until(start + periods as u64 * period + ms(1));
        let rival_pid = hog.pid();
        drop(hog);
        let timeline = observer.finish()?;

        // Changing class all the time must not win the spinner more than its fair half of the rest.
        let span = start..start + periods as u64 * period;
        let rest = span.end - span.start - timeline.real_time(spinner.pid(), span.clone());
        let share = timeline.time(rival_pid, span);
        ensure!(share >= rest / 3, "{rival:?} got {share} ns of {rest}");

        let mut worst = 0;
        for (number, work) in allowances(reserve, periods).into_iter().enumerate() {
            let budget = work * u64::from(FASTEST_KHZ) / u64::from(khz);
            let span = start + number as u64 * period..start + (number as u64 + 1) * period;
            let got = timeline.real_time(spinner.pid(), span.clone());
            let most = if budget == 0 { 0 } else { budget + OVERRUN };
            ensure!(
                (budget.saturating_sub(SKEW)..=most).contains(&got),
                "beside {rival:?}, period {number} gave thread {} {got} ns for a budget of {budget}\n{}",
                spinner.pid(),
                timeline.describe(span)
            );
            worst = worst.max(got.saturating_sub(budget));
        }
        let planned = [Rank::Ordinary, Rank::RealTime(reserve.priority)];
        let mut slices = timeline
            .of(spinner.pid())
            .filter(|slice| slice.start >= start);
        ensure!(
            slices.all(|slice| planned.contains(&slice.rank)),
            "it ran at another priority"
        );
        println!("at {khz} kHz beside {rival:?}, the worst overrun was {worst} ns");
    }
    Ok(())
}

fn three_levels_at(khz: u32) -> Result<()> {
    let reserve = reserve("spinner", 60, ms(2), ms(10), &[(ms(5), 4), (us(8500), 8)]);
    ensure!(allowances(&reserve, 8) == [2000, 2000, 1000, 0, 2000, 1500, 0, 0].map(us));
    reserves::apply_at(khz, std::slice::from_ref(&reserve))?;
    expect_exact_budgets(&reserve, khz, 24)
}

fn a_spinner_gets_each_budget_at_full_speed() -> Result<()> {
    three_levels_at(FASTEST_KHZ)
}

fn a_spinner_gets_each_budget_at_1200_mhz() -> Result<()> {
    three_levels_at(1_200_000)
}

fn each_of_eight_levels_binds() -> Result<()> {
    // Each window is twice the last, and allows 100 us less than twice as much.
    let level = |rank: u32| (us(100) + (us(900) << rank), 1 << rank);
    let longer: Vec<_> = (1..8).map(level).collect();
    let reserve = reserve("spinner", 60, ms(1), ms(3), &longer);
    reserves::apply(std::slice::from_ref(&reserve))?;
    expect_exact_budgets(&reserve, FASTEST_KHZ, 130)?;
    let state = reserves::state("spinner")?;
    ensure!(
        state.levels().iter().all(|level| level.demotions > 0),
        "{state:?}"
    );
    Ok(())
}

fn a_demoted_task_runs_on_as_an_ordinary_one() -> Result<()> {
    preside()?;
    reserves::apply(&[reserve("spinner", 60, ms(2), ms(10), &[])])?;
    let observer = Observer::start()?;
    let start = clock::now() + ms(30);
    let spinner = reserves::member_from::<()>("spinner", start, |_| work::spin())?;
    clock::sleep_until(start + ms(55));
    ensure!(sched::policy(spinner.pid())? == Policy::ORDINARY);
    clock::sleep_until(start + ms(61));
    ensure!(sched::policy(spinner.pid())? == Policy::Fifo(60));
    clock::sleep_until(start + ms(100));
    let ran = observer
        .finish()?
        .time(spinner.pid(), start..start + ms(100));
    ensure!(
        ran > ms(98),
        "alone on the CPU, it ran for only {ran} ns of 100 ms"
    );
    Ok(())
}

fn a_sleeping_reserve_sets_no_timer() -> Result<()> {
    let wake_ups = multirsv_guest::timers::of_idle_reserves()?;
    ensure!(
        wake_ups == 0,
        "idle reserves caused {wake_ups} timer interrupts"
    );
    Ok(())
}
