// SPDX-License-Identifier: GPL-2.0

//! While a reserve runs, nothing is done for those below it.

use super::*;
use crate::linux::hrtimer;
use crate::linux::syscalls::Timerfd;

cases! {
    1: a_loop_keeps_its_bound_whenever_it_wakes_in_a_rush_of_timers, a_loop_is_undisturbed_by_sleepers_that_are_due_at_once,
        sleepers_that_have_left_wake_in_the_softirq, a_lowered_member_holds_back_no_one_for_long,
        the_timers_that_are_due_first_are_delivered, a_sleep_follows_a_jump_of_the_wall_clock;
}

/// The light members overrun, so each of their periods begins with a rush of timers and promotions
/// in which no reserve runs. It begins a little later in the loop's period each time.
fn a_loop_keeps_its_bound_whenever_it_wakes_in_a_rush_of_timers() {
    const PERIOD: u64 = 100 * MS + 10 * US;
    let light = (1..=100).map(|number| task(number, 100 * US, PERIOD, &[]));
    admit(light.chain([task(0, 100 * US, MS, &[])]).collect());
    let start = now() + 400 * MS;
    for number in 1..=100 {
        member(number, move || {
            let timer = Timerfd::new();
            repeat(|job| {
                timer.set(start + job * PERIOD);
                timer.read();
                work(120 * US)
            });
        });
    }
    let worst = victim(0, start - 50 * US, |_| nearly(100 * US));
    sleep_to(start + 100 * PERIOD);
    ensure_within!(worst.get(), nearly(100 * US)..MS);
}

/// A loop, above a reserve with 127 members that all sleep until the instant that this returns.
fn loop_above_sleepers() -> (u64, Vec<TaskRef>, &'static Cell<u64>) {
    admit(vec![
        task(0, 200 * US, MS, &[]),
        open(task(1, 5 * MS, 20 * MS, &[])),
    ]);
    let instant = now() + 500 * MS;
    let sleeper = |_| {
        syscalls::sleep(MS);
        member(1, move || {
            sleep_to(instant);
            doze()
        })
    };
    let sleepers = (0..127).map(sleeper).collect();
    syscalls::sleep(40 * MS);
    (
        instant,
        sleepers,
        victim(0, instant - MS - 50 * US, |_| nearly(200 * US)),
    )
}

fn a_loop_is_undisturbed_by_sleepers_that_are_due_at_once() {
    let (instant, _, worst) = loop_above_sleepers();
    sleep_to(instant + 60 * MS);
    ensure!(kernel().timers.held.borrow().is_empty());
    ensure_within!(worst.get(), 170 * US..230 * US);
}

fn sleepers_that_have_left_wake_in_the_softirq() {
    let (instant, sleepers, worst) = loop_above_sleepers();
    sleepers
        .iter()
        .for_each(|sleeper| ensure!(device().leave(sleeper.tid).is_ok()));
    sleep_to(instant + 8 * MS);
    ensure_within!(worst.get(), 170 * US..200 * US);
}

/// No event tells of it, so its reserve seems to want the CPU until the module looks again.
fn a_lowered_member_holds_back_no_one_for_long() {
    admit(vec![
        task(0, 2 * MS, 10 * MS, &[]),
        task(1, MS, 20 * MS, &[]),
    ]);
    let start = now() + 50 * MS;
    let lowered = member_from(0, start, spin);
    let worst = victim(1, start + 700 * US, |_| 100 * US);
    hog(0, Policy::Other);
    sleep_to(start - MS);
    hog(0, Policy::Fifo(1));
    sleep_to(start + 500 * US);
    syscalls::set_policy(lowered, Policy::Other);
    sleep_to(start + 10 * MS);
    ensure_within!(worst.get(), 100 * US..400 * US);
    // It cannot get the CPU, so only that look can show the change.
    ensure!(state(0).corrections == 1);
    sleep_to(start + 100 * MS);
    ensure!(lowered.real_time_cycles.get() / TOP_KHZ > 18 * MS);
}

/// It starts more than the module follows, the later ones first.
fn the_timers_that_are_due_first_are_delivered() {
    force(TOP_KHZ, &[(open(task(0, 5 * MS, 10 * MS, &[])), 50)]);
    let (start, woken) = (now() + 50 * MS, leak(Cell::new(0)));
    member(0, move || {
        let timers: Vec<_> = (0..100)
            .map(|number| (start + number * MS, Timerfd::new()))
            .collect();
        for (at, timer) in timers.iter().rev() {
            timer.set(*at + MS);
            syscalls::sleep(50 * US);
            timer.set(*at);
        }
        for (at, timer) in timers {
            timer.read();
            ensure_within!(now() - at, 0..100 * US);
            add(woken, 1);
        }
    });
    syscalls::sleep(MS);
    hog(0, Policy::Fifo(1));
    sleep_to(start + 120 * MS);
    ensure!(woken.get() == 64, "{} timers were delivered", woken.get());
}

fn a_sleep_follows_a_jump_of_the_wall_clock() {
    force(TOP_KHZ, &[(task(0, MS, 10 * MS, &[]), 50)]);
    for (step, expected) in [(4000, 1000..1002), (-2000, 7000..7001)] {
        let (start, woke) = (now(), leak(Cell::new(0)));
        member(0, move || {
            syscalls::sleep_to(Clock::Wall, Clock::Wall.now() + 5000 * MS);
            woke.set(now() - start);
        });
        syscalls::sleep(100 * MS);
        hrtimer::step_wall_clock(step * MS as i64);
        syscalls::sleep(8000 * MS);
        ensure_within!(woke.get() / MS, expected);
    }
}
