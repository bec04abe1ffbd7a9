// SPDX-License-Identifier: GPL-2.0

//! Budgets are exact, and what the ABI reports is what happened.

use super::*;
use crate::device::File;
use crate::linux::WAKE_UP_PRICE;

cases! {
    1: a_spinner_gets_each_budget, several_members_are_demoted_within_their_budget, jobs_and_misses_are_counted,
        a_loop_without_wait_is_counted_too, a_sleep_within_a_job_is_charged_unless_others_ran,
        a_nap_costs_its_price_and_its_interrupt, a_poller_hears_of_a_demotion, rlimit_rttime_spares_a_member;
}

const PERIOD: u64 = 10 * MS;

fn a_spinner_gets_each_budget() {
    force(
        1_200_000,
        &[(task(0, 2 * MS, PERIOD, &[(5 * MS, 4), (8500 * US, 8)]), 60)],
    );
    let start = now() + 100 * MS;
    let spinner = member_from(0, start, spin);
    sleep_to(start - MS);
    let before = state(0);
    for (period, micros) in (0..16).zip([2000, 2000, 1000, 0, 2000, 1500, 0, 0].into_iter().cycle())
    {
        let got = real_time(
            spinner,
            start + period * PERIOD - MS,
            start + period * PERIOD + 8 * MS,
        );
        ensure_within!(got, micros * US..=micros * US + OVERRUN.min(micros * US));
    }
    let after = state(0);
    ensure!(
        after.levels.map(|level| level.demotions)[..3] == [6, 2, 2] && after.sleep_demotions == 0
    );
    // In time at the planned speed.
    ensure_within!(
        after.charged_ns - before.charged_ns,
        17 * MS * 10 / 6 - 20 * US..17 * MS * 10 / 6 + 20 * US
    );
}

/// They are all promoted when a period starts, and one of them then spins.
fn several_members_are_demoted_within_their_budget() {
    force(TOP_KHZ, &[(open(task(0, 2 * MS, PERIOD, &[])), 60)]);
    let start = now() + 100 * MS;
    for _ in 0..7 {
        member(0, doze);
    }
    syscalls::sleep(30 * MS);
    let spinner = member_from(0, start, spin);
    // On a patched kernel the demotions are made in an interrupt, while it still has the CPU.
    let held_back = if kernel().config.patched {
        0
    } else {
        7 * 9 * US
    };
    ensure_within!(
        real_time(spinner, start - MS, start + 5 * MS),
        2 * MS - held_back - OVERRUN..2 * MS - held_back + OVERRUN
    );
}

fn jobs_and_misses_are_counted() {
    force(
        TOP_KHZ,
        &[(
            Task {
                deadline: Some(Time::from_millis(5)),
                ..task(0, 2 * MS, PERIOD, &[])
            },
            60,
        )],
    );
    let start = now() + 20 * MS;
    member_from(0, start, || {
        for (millis, missed) in [(1, 0), (3, 0), (6, 0), (25, 1), (1, 0)] {
            work(millis * MS);
            ensure!(wait().periods_missed == missed);
        }
        doze();
    });
    sleep_to(start + 100 * MS);
    let state = state(0);
    ensure!(
        (
            state.jobs,
            state.misses,
            state.demotions,
            state.member_count
        ) == (5, 3, 5, 1),
        "{state:?}"
    );
    ensure_within!(state.worst_response_ns, 25 * MS..26 * MS);
    let count = |kind| kernel().judge.heard(kind);
    let kinds = [
        MULTIRSV_EVENT_JOB_END,
        MULTIRSV_EVENT_MISS,
        MULTIRSV_EVENT_DEMOTE,
        MULTIRSV_EVENT_PROMOTE,
    ];
    ensure!(kinds.map(count) == [5, 3, 5, 5], "{:?}", kinds.map(count));
    ensure!(
        count(MULTIRSV_EVENT_RUN) > 5
            && count(MULTIRSV_EVENT_RUN).abs_diff(count(MULTIRSV_EVENT_STOP)) <= 1
    );
}

/// A job counts from its timer's expiry, though a reserve above holds that back.
fn a_loop_without_wait_is_counted_too() {
    force(
        TOP_KHZ,
        &[
            (task(0, 2 * MS, PERIOD, &[]), 50),
            (task(1, 4 * MS, 12 * MS, &[]), 60),
        ],
    );
    let start = now() + 40 * MS;
    member(0, move || {
        repeat(|job| {
            sleep_to(start + job * 12 * MS + job % 2 * MS);
            work(MS)
        })
    });
    victim(1, start - MS, |_| 3 * MS);
    sleep_to(start + 1199 * MS);
    let state = state(0);
    ensure!(
        (state.jobs, state.misses, state.demotions) == (101, 0, 0),
        "{state:?}"
    );
    ensure_within!(state.worst_response_ns, 3 * MS..3100 * US);
    ensure_within!(state.wakeup_interval_ns, 11_900 * US..12_100 * US);
    ensure_within!(state.wakeup_deviation_ns, 900 * US..1200 * US);
}

fn a_sleep_within_a_job_is_charged_unless_others_ran() {
    force(
        TOP_KHZ,
        &[
            (task(0, 3 * MS, PERIOD, &[]), 50),
            (task(1, 2 * MS, PERIOD, &[]), 60),
        ],
    );
    let start = now() + 40 * MS;
    victim(1, start + MS, |_| 1500 * US);
    member_from(0, start, move || {
        sleep_to(start + 3 * MS);
        ensure_within!(
            device().state("").expect("it is a member").available_ns,
            1400 * US..1520 * US
        );
        wait();
        sleep_to(start + PERIOD + 6 * MS);
        doze();
    });
    sleep_to(start + 19 * MS);
    ensure!((state(0).demotions, state(0).sleep_demotions) == (1, 1));
}

fn a_nap_costs_its_price_and_its_interrupt() {
    force(TOP_KHZ, &[(open(task(0, 5 * MS, PERIOD, &[])), 50)]);
    let start = now() + 20 * MS;
    let napper = member_from(0, start, || {
        let charged = || device().state("").expect("it is a member").charged_ns;
        let beyond_running =
            || charged() as i64 - (current().real_time_cycles.get() / TOP_KHZ) as i64;
        let before = beyond_running();
        (0..20).for_each(|_| syscalls::sleep(100 * US));
        let price = (WAKE_UP_PRICE * 3 / 2) as i64;
        ensure_within!((beyond_running() - before) / 20 - price, 1000..6000);
    });
    sleep_to(start + PERIOD);
    ensure!(napper.exiting.get());
}

fn a_poller_hears_of_a_demotion() {
    force(TOP_KHZ, &[(task(0, 2 * MS, PERIOD, &[]), 50)]);
    let (file, start) = (File::open(), now() + 20 * MS);
    ensure!(file.watch("r0", 0).is_ok());
    member_from(0, start, || {
        work(3 * MS);
        doze()
    });
    sleep_to(start + MS);
    let before = kernel().poller_wake_ups.get();
    ensure!(!file.poll());
    sleep_to(start + 5 * MS);
    ensure!(file.poll() && kernel().poller_wake_ups.get() > before);
    ensure!(file.watch("r0", 0).map(|watch| watch.demotions) == Ok(1) && !file.poll());
    file.close();
}

/// The model's tick ends the test if it does not.
fn rlimit_rttime_spares_a_member() {
    force(TOP_KHZ, &[(task(0, 50 * MS, 100 * MS, &[]), 50)]);
    let spinner = member(0, spin);
    spinner.rt_time_limit_us.set(Some(5000));
    ensure_within!(
        real_time(spinner, now(), now() + 300 * MS),
        149 * MS..151 * MS
    );
}
