// SPDX-License-Identifier: GPL-2.0

//! Changes to a live plan mint nothing, and harm no one else.

use super::*;
use crate::linux::choose;

cases! {
    1: reapplying_mints_no_budget, reshaping_mints_no_budget, unchanged_reserves_keep_their_guarantee,
        a_reserve_takes_its_timer_with_it;
}

/// What a spinner gets in five windows, while `change(round)` is applied over and over.
fn time_under(change: impl Fn(u64) -> (u64, u32)) -> u64 {
    let apply = |(window, priority)| {
        force(
            TOP_KHZ,
            &[(task(0, 2 * MS, 10 * MS, &[(window, 4)]), priority)],
        )
    };
    apply((5 * MS, 50));
    let start = now() + 60 * MS;
    let spinner = member_from(0, start, spin);
    sleep_to(start - MS);
    let (before, mut rounds) = (spinner.real_time_cycles.get(), 0);
    while now() < start + 195 * MS {
        apply(change(rounds));
        syscalls::sleep(2300 * US);
        rounds += 1;
    }
    ensure_within!(rounds, 30..100);
    (spinner.real_time_cycles.get() - before) / TOP_KHZ
}

fn reapplying_mints_no_budget() {
    ensure_within!(
        time_under(|round| (5 * MS, 50 + round as u32 % 2)) / 5,
        4900 * US..5 * MS + 4 * OVERRUN
    );
}

fn reshaping_mints_no_budget() {
    ensure_within!(
        time_under(|round| (5 * MS - 1 - round % 2, 50)) / 5,
        MS..5 * MS + 4 * OVERRUN
    );
}

/// Each of the three plans only just fits, so an overlap of two, or load before speed, is a miss.
fn unchanged_reserves_keep_their_guarantee() {
    let kept = (task(0, 5 * MS, 10 * MS, &[]), 40);
    force(1_100_000, std::slice::from_ref(&kept));
    let start = now() + 50 * MS;
    let (worst, spinner) = (
        victim(0, start, |_| 4850 * US),
        syscalls::spawn("rival", |_| {}, spin),
    );
    sleep_to(start);
    for _ in 0..200 {
        syscalls::sleep(MS + choose(24 * MS));
        match choose(3) as usize {
            0 => force(1_100_000, std::slice::from_ref(&kept)),
            rival => {
                force(
                    TOP_KHZ,
                    &[kept.clone(), (task(rival, 4 * MS, 10 * MS, &[]), 60)],
                );
                spinner.reserve.set(Some(rival));
                join(rival, spinner.tid);
            }
        }
    }
    ensure_within!(worst.get(), 8 * MS..10 * MS);
}

/// Its last member leaves while a period and a timerfd are pending.
fn a_reserve_takes_its_timer_with_it() {
    force(TOP_KHZ, &[(task(0, 2 * MS, 10 * MS, &[]), 50)]);
    member(0, || {
        syscalls::Timerfd::new().set(now() + 8 * MS);
        let _ = device().wait(0, 0);
        doze();
    });
    syscalls::sleep(3 * MS);
    force(TOP_KHZ, &[]);
    let interrupts = || device().cpu_state(0).expect("it exists").timer_wakeups;
    syscalls::sleep(MS);
    let before = interrupts();
    syscalls::sleep(100 * MS);
    ensure!(interrupts() == before);
}
