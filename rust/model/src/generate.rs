// SPDX-License-Identifier: GPL-2.0

//! Draws scripts. Each choice shrinks towards the simpler one.

use crate::linux::cpufreq::{Driver, Fault};
use crate::linux::task::Policy;
use crate::script::*;
use proptest::bool::weighted;
use proptest::collection::vec;
use proptest::prelude::*;

const CPUS: usize = 3;
const RESERVES: usize = 6;
pub const FUTEXES: usize = 3;

/// From the length of a switch to that of a period.
fn time() -> BoxedStrategy<u64> {
    prop_oneof![1..60u64, 60..600u64, 600..8000u64].boxed()
}

/// Mostly zero.
fn rarely(values: std::ops::Range<u64>) -> BoxedStrategy<u64> {
    prop_oneof![3 => Just(0), 1 => values].boxed()
}

fn call() -> BoxedStrategy<Call> {
    let policy = prop_oneof![
        Just(Policy::Other),
        Just(Policy::Batch),
        Just(Policy::Idle),
        (1..99u32).prop_map(Policy::Fifo),
    ];
    let thread = || rarely(1..4).prop_map(|number| number as usize);
    let ordinary = prop_oneof![
        8 => time().prop_map(Call::Work),
        3 => time().prop_map(Call::Sleep),
        1 => time().prop_map(Call::SleepToBeat),
        2 => Just(Call::Wait),
        4 => (0..FUTEXES).prop_map(Call::Lock),
        2 => (0..FUTEXES, time()).prop_map(|(lock, time)| Call::LockWithin(lock, time)),
        3 => Just(Call::Unlock),
        2 => time().prop_map(Call::SetTimer),
        1 => Just(Call::ReadTimer),
        1 => Just(Call::Yield),
    ];
    let unusual = prop_oneof![
        1 => time().prop_map(Call::SleepByWallClock),
        1 => Just(Call::WaitForKeyJob),
        1 => time().prop_map(Call::Align),
        1 => Just(Call::CancelTimer),
        2 => Just(Call::Fork),
        1 => Just(Call::Exit),
        2 => Just(Call::Join),
        1 => Just(Call::Leave),

        2 => (thread(), policy).prop_map(|(thread, policy)| Call::SetPolicy(thread, policy)),
        2 => (thread(), 1..1u64 << CPUS).prop_map(|(thread, cpus)| Call::SetAffinity(thread, cpus)),
        1 => thread().prop_map(Call::Signal),
        1 => Just(Call::Select),
        1 => any::<bool>().prop_map(Call::Rename),
        1 => (1000..9000u64).prop_map(Call::LimitRealTime),
        1 => Just(Call::Look),
    ];
    prop_oneof![5 => ordinary, 1 => unusual].boxed()
}

fn programs(count: std::ops::Range<usize>) -> BoxedStrategy<Vec<Program>> {
    vec(vec(call(), 1..7), count).boxed()
}

fn reserve() -> BoxedStrategy<Reserve> {
    let users = prop_oneof![
        1 => Just(Users::Victim(Pacing::Spin)),
        2 => Just(Users::Victim(Pacing::Wait)),
        1 => Just(Users::Victim(Pacing::Sleep)),
        1 => Just(Users::Victim(Pacing::Timerfd)),
        5 => programs(1..4).prop_map(Users::Hostile),
        1 => programs(1..13).prop_map(Users::Hostile),
    ];
    let level = (2..5u32, 30..100u64, rarely(1..3)).prop_map(|(windows, percent, keys)| Level {
        windows,
        percent,
        key_jobs: keys as u32,
    });
    let levels = prop_oneof![Just(Vec::new()), vec(level, 0..3)];
    let shape = (
        (1..21u64).prop_map(|millis| millis * 1000),
        5..40u64,
        levels,
        0..CPUS,
    );
    let options = (
        rarely(50..300),
        rarely(1..30),
        weighted(0.2),
        weighted(0.15),
        rarely(1..4),
    );
    (users, shape, options)
        .prop_map(
            |(users, (period, budget_percent, levels, cpu), options)| Reserve {
                users,
                period,
                budget_percent,
                levels,
                cpu,
                deadline_percent: options.0,
                jitter_percent: options.1,
                any_arrival: options.2,
                overrun_idle: options.3,
                max_members: options.4 as u32,
            },
        )
        .boxed()
}

fn fault() -> BoxedStrategy<Fault> {
    prop_oneof![
        time().prop_map(Fault::Slow),
        Just(Fault::RefusesRaises),
        Just(Fault::RefusesFalls),
        (0..12u64).prop_map(Fault::Cap),
        (0..12u64).prop_map(Fault::Floor),
        Just(Fault::Stopped),
    ]
    .boxed()
}

fn change() -> BoxedStrategy<Change> {
    prop_oneof![
        Just(Change::Reapply),
        (0..RESERVES).prop_map(Change::Toggle),
        (0..RESERVES, 5..40u64).prop_map(|(reserve, percent)| Change::Resize(reserve, percent)),
        (0..RESERVES, 0..CPUS).prop_map(|(reserve, cpu)| Change::Move(reserve, cpu)),
        (0..RESERVES, 40..100u64)
            .prop_map(|(reserve, percent)| Change::SetDeadline(reserve, percent)),
        Just(Change::ToggleScaling),
        (1..CPUS, time()).prop_map(|(cpu, time)| Change::Unplug(cpu, time)),
        (-5000..5000i64).prop_map(Change::StepWallClock),
        (fault(), 0..60_000u64).prop_map(|(fault, time)| Change::Fail(fault, time)),
    ]
    .boxed()
}

pub fn script() -> BoxedStrategy<Script> {
    let changes = prop_oneof![Just(Vec::new()), vec((0..60_000u64, change()), 0..5)];
    let tasks = (vec(reserve(), 1..=RESERVES), programs(0..4), changes);
    let costs = prop_oneof![5 => Just(100), 1 => Just(0), 1 => 0..100u64];
    let driver = prop_oneof![
        Just(Driver::Plain),
        Just(Driver::RoundsUp),
        Just(Driver::WaitsForThread)
    ];
    let options = (
        weighted(0.25),
        weighted(0.3),
        weighted(0.3),
        weighted(0.15),
        driver,
    );
    let length = (1..=20u64).prop_map(|steps| steps * 20_000);
    (
        tasks,
        length,
        1..=CPUS,
        costs,
        options,
        any::<u16>().no_shrink(),
    )
        .prop_map(
            |((reserves, outsiders, changes), length, cpus, cost_percent, options, seed)| Script {
                reserves,
                outsiders,
                changes,
                length,
                cpus,
                cost_percent,
                patched: options.0,
                shared_clock: options.1,
                adaptive: options.2,
                few_priorities: options.3,
                driver: options.4,
                seed: seed.into(),
            },
        )
        .boxed()
}
