// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! From made-up recordings to plan entries. Times are in microseconds.

use multirsv_analysis::{Arrival, Task};
use multirsv_budget::Cost;
use rand::{Rng, SeedableRng};

use super::choice::{self, Selection};
use super::command::size;
use super::habits::Habits;
use super::recording::{Recording, Thread};
use super::threads::Threads;

const LENGTH: u64 = 1_000_000;

fn price_of(cost: Cost) -> u64 {
    match cost {
        Cost::WakeUp => 10_000,
        Cost::Switch => 5_000,
        Cost::Change => 20_000,
        Cost::Callback => 40_000,
        _ => 0,
    }
}

fn thread(name: &str, starts: impl Iterator<Item = u64>, work: u64) -> Thread {
    let starts = starts.take_while(|start| start + work < LENGTH);
    let runs: Vec<_> = starts.map(|at| at * 1000..(at + work) * 1000).collect();
    Thread {
        tid: 1,
        name: name.into(),
        habits: Habits {
            real_time: false,
            uses_timers: false,
        },
        awake: runs.clone(),
        runs,
        life: 0..LENGTH * 1000,
    }
}

fn every(period: u64, first: u64) -> impl Iterator<Item = u64> {
    (first..).step_by(period as usize)
}

fn recording(threads: Vec<Thread>) -> Recording {
    let length = LENGTH * 1000;
    Recording { threads, length }
}

fn task(threads: Vec<Thread>, period: u64) -> Task {
    let selection = choice::selection(&threads, period * 1000);
    let recording = recording(threads);
    size(
        ("t", "t"),
        &recording,
        &selection,
        period * 1000,
        price_of,
        0,
    )
    .task
}

fn needs(threads: Vec<Thread>, period: u64) -> (Arrival, u64) {
    let task = task(threads, period);
    (task.arrival, task.budget.as_nanos() / 1000)
}

#[test]
fn each_wake_up_delivery_and_promotion_is_priced() {
    let fast = || thread("loop", every(1000, 100), 50);
    assert_eq!(needs(vec![fast()], 1000), (Arrival::Periodic, 65));
    assert_eq!(needs(vec![fast()], 20_000), (Arrival::Any, 20 * 65));
    let mut by_timerfd = fast();
    by_timerfd.habits.uses_timers = true;
    assert_eq!(needs(vec![by_timerfd], 1000).1, 65 + 40 + 20);

    let stage = |n: u64| thread("stage", every(10_000, 1 + 25 * n), 25);
    let chain = |stages| needs((0..stages).map(stage).collect(), 10_000);
    assert_eq!(chain(8), (Arrival::Periodic, 8 * 40 + 7 * 20));
    assert_eq!(chain(12), (Arrival::Periodic, 12 * (40 + 2 * 20)));
    assert_eq!(
        task((0..200).map(stage).collect(), 10_000).max_members,
        Some(200)
    );
}

#[test]
fn sleep_within_a_job_is_paid_for_or_makes_the_arrival_any() {
    let halves = |apart: u64| {
        let starts = every(10_000, 1).flat_map(|at| [at, at + apart]);
        needs(vec![thread("io", starts, 385)], 10_000)
    };
    assert_eq!(halves(485), (Arrival::Periodic, 900));
    assert_eq!(halves(2000), (Arrival::Any, 800));
    assert_eq!(halves(5000), (Arrival::Any, 800));
}

#[test]
fn a_period_is_found_through_late_and_skipped_jobs_but_not_in_noise() {
    let mut random = rand_pcg::Pcg64::seed_from_u64(1);
    let starts = (1..).filter(|job| job % 17 != 0).map(|job| {
        let late = if job % 10 == 0 { 2000 } else { 0 };
        job * 16_000 / 3 + late + random.random_range(0..50)
    });
    let period = choice::period(&[thread("audio", starts, 100)]);
    assert_eq!(period, Some(5_333_000));

    let noise = (0..).scan(0, |at, _| {
        *at += random.random_range(200..20_000);
        Some(*at)
    });
    assert_eq!(choice::period(&[thread("noise", noise, 100)]), None);
}

#[test]
fn jitter_is_the_most_that_a_job_comes_early() {
    let wobbling = |by: u64| {
        let starts = (1..).map(|job| job * 10_000 + job % 2 * by);
        task(vec![thread("loop", starts, 100)], 10_000)
    };
    // Less the 0.1% that a reserve follows by itself.
    assert_eq!(wobbling(300).jitter.as_nanos(), 290_000);
    assert_eq!(wobbling(3000).arrival, Arrival::Any);
}

#[test]
fn helpers_are_left_out_where_a_plan_can_tell_them_apart() {
    let program = |helper: &str| {
        vec![
            thread("servo", every(10_000, 100), 1000),
            thread("encoder", every(30_000, 1110), 200),
            thread(helper, every(100_000, 5000), 15_000),
        ]
    };
    let selection = |threads: &[Thread]| choice::selection(threads, 10_000_000);
    assert_eq!(choice::period(&program("log")), Some(10_000_000));
    let named = Selection::Named(vec!["encoder".into(), "servo".into()]);
    assert_eq!(selection(&program("log")), named);
    assert_eq!(needs(program("log"), 10_000), (Arrival::Periodic, 1260));
    assert_eq!(selection(&program("servo")), Selection::All);

    let mut marked = program("servo");
    marked[0].habits.real_time = true;
    assert_eq!(selection(&marked), Selection::RealTime);
}

#[test]
fn an_odd_thread_name_stays_text() {
    let threads = vec![
        thread("a\"]\n\x1b*é", every(10_000, 100), 100),
        thread("other", every(70_000, 5000), 100),
    ];
    let selection = choice::selection(&threads, 10_000_000);
    assert!(selection.takes(&threads[0]));
    let report = Threads::new(&recording(threads), selection);
    let line = multirsv_formats::plan::selector_to_toml(&report.selector());
    assert_eq!(line.trim_end(), r#"threads = ["a\"]?????"]"#);
    assert!(!report.table().concat().contains(char::is_control));
}
