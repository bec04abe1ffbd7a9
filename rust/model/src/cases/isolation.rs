// SPDX-License-Identifier: GPL-2.0

//! Whatever one reserve's members do, those above and below keep their bounds, and the CPU loses no
//! more than the reserve's budget and overhead.

use super::*;
use crate::linux::syscalls::Timerfd;

cases! {
    1: beside_one_that_sleeps_to_spend_late, beside_one_that_may_arrive_at_any_time, beside_one_that_yields_in_a_loop,
        beside_one_that_leaves_and_rejoins, beside_one_that_realigns_its_windows, beside_one_that_marks_every_job_as_key,
        beside_one_that_wakes_early, beside_one_that_naps, beside_one_that_naps_on_a_timerfd,
        beside_one_that_cancels_its_timers, beside_a_crowd, beside_one_that_raises_its_priority,
        beside_a_burst_across_a_windows_edge, a_queue_saves_nothing_up_for_later, a_full_cpu_pauses_for_the_kernel;
}

const BUDGET: u64 = 2 * MS;
const PERIOD: u64 = 10 * MS;

fn rogue() -> Task {
    task(0, BUDGET, PERIOD, &[])
}

/// The lower victim's bound has room for one of the rogue's budgets, and its period meets the
/// rogue's at every phase. Then the victims go, and a hog counts what the rogue leaves.
fn survive(rogue: Task, mischief: fn(u64)) {
    admit(vec![
        rogue.clone(),
        task(1, 300 * US, 3700 * US, &[]),
        task(2, 6 * MS, 23 * MS, &[]),
    ]);
    let start = now() + 60 * MS;
    member_from(0, start, move || mischief(start));
    let victims = [(1, 300 * US), (2, 6 * MS)]
        .map(|(reserve, budget)| victim(reserve, start, move |_| nearly(budget)));
    sleep_to(start + 460 * MS);
    ensure!(victims.iter().all(|worst| worst.get() > 0));
    kernel().judge.end_promises();
    force(TOP_KHZ, &[(rogue, 60)]);
    let done = hog(0, Policy::Fifo(1));
    let periods = 200;
    syscalls::sleep(periods * PERIOD);
    let overhead = analysis::Overheads::default().per_period.as_nanos() + PERIOD / 500;
    ensure_within!(
        (periods * PERIOD - done.get()) / (periods + 1),
        0..=BUDGET + overhead
    );
}

/// Tries to spend one period's budget at its end, and the next one's at its start.
fn spend_late(start: u64) {
    repeat(|round| {
        let edge = start + (2 * round + 1) * PERIOD;
        sleep_to(edge - PERIOD);
        work(50 * US);
        sleep_to(edge - BUDGET + 100 * US);
        work(2 * BUDGET);
    });
}

fn beside_one_that_sleeps_to_spend_late() {
    survive(rogue(), spend_late);
}

fn beside_one_that_may_arrive_at_any_time() {
    survive(open(rogue()), spend_late);
}

fn beside_one_that_yields_in_a_loop() {
    survive(rogue(), |_| {
        syscalls::fork(|_| {}, yield_for_good);
        yield_for_good();
    });
}

fn yield_for_good() {
    repeat(|_| {
        work(20 * US);
        scheduler::yield_now()
    });
}

fn beside_one_that_leaves_and_rejoins() {
    survive(rogue(), |_| {
        repeat(|round| {
            work((10 * US) << (round % 8));
            ensure!(device().leave(0).is_ok());
            join(0, 0);
        })
    });
}

fn beside_one_that_realigns_its_windows() {
    survive(task(0, BUDGET, PERIOD, &[(3 * BUDGET, 4)]), |_| {
        repeat(|round| {
            work(BUDGET * (1 + round % 3) / 2);
            align(0);
        })
    });
}

fn beside_one_that_marks_every_job_as_key() {
    let mut rogue = task(0, BUDGET, PERIOD, &[(3 * BUDGET, 4)]);
    rogue.levels[0].key_jobs = 1;
    survive(rogue, |_| {
        repeat(|_| {
            work(BUDGET * 3 / 2);
            ensure!(device().wait(MULTIRSV_WAIT_KEY, 0).is_ok());
        })
    });
}

/// After every gap from 7 ms to a period, and in runs of whole periods that are out of step.
fn beside_one_that_wakes_early() {
    survive(rogue(), |mut wake| {
        // Only a reserve whose members have not called `WAIT` follows their wake-ups.
        ensure!(device().leave(0).is_ok());
        join(0, 0);
        repeat(|round| {
            sleep_to(wake);
            work(100 * US + 450 * US * (round % 5));
            wake += PERIOD - 500 * US * (round % 14).saturating_sub(7);
        });
    });
}

/// Sleep is free under `any`, so each nap buys two switches and an interrupt.
fn beside_one_that_naps() {
    survive(open(rogue()), |_| repeat(|_| syscalls::sleep(30 * US)));
}

fn beside_one_that_naps_on_a_timerfd() {
    survive(open(rogue()), |_| {
        let timer = Timerfd::new();
        repeat(|_| {
            timer.set(now() + 60 * US);
            timer.read()
        });
    });
}

fn beside_one_that_cancels_its_timers() {
    survive(open(rogue()), |_| {
        let timer = Timerfd::new();
        repeat(|_| {
            timer.set(now() + 90 * US);
            syscalls::sleep(40 * US);
            timer.disarm();
            syscalls::sleep(80 * US)
        });
    });
}

fn beside_a_crowd() {
    survive(rogue(), |_| {
        for _ in 0..11 {
            syscalls::fork(|_| {}, spin);
        }
        spin();
    });
}

/// It is put right at its next event, even at the enforcer's own priority.
fn beside_one_that_raises_its_priority() {
    force(TOP_KHZ, &[(rogue(), 60)]);
    let start = now() + 20 * MS;
    let rogue = member_from(0, start, || {
        repeat(|round| {
            current().privileged.set(true);
            // It takes this priority by its own right, which is not the judge's business.
            current().reserve.set(None);
            syscalls::set_policy(
                current(),
                [Policy::Fifo(99), Policy::RoundRobin(97), Policy::Deadline][round as usize % 3],
            );
            work(3 * MS);
            wait();
        })
    });
    ensure_within!(
        real_time(rogue, start - MS, start + 9 * PERIOD - MS) / 9,
        0..BUDGET + 3 * OVERRUN
    );
    ensure!(state(0).corrections == 9);
}

/// The schedule that the paper's equation 1 leaves out: it gives the victim 28 ms.
fn beside_a_burst_across_a_windows_edge() {
    admit(vec![
        task(0, 4 * MS, PERIOD, &[(8 * MS, 4)]),
        task(1, 20 * MS, 60 * MS, &[]),
    ]);
    let start = now() + 100 * MS;
    victim(0, start, |job| {
        if matches!(job % 8, 2..=5) {
            nearly(4 * MS) - 50 * US
        } else {
            0
        }
    });
    let worst = victim(1, start + 20 * MS, |_| nearly(20 * MS));
    sleep_to(start + 480 * MS);
    ensure_within!(worst.get(), 35 * MS..37 * MS);
}

/// It rests through its periods, and spins from just before each of the victim's.
fn a_queue_saves_nothing_up_for_later() {
    let due = |deadline, task| Task {
        deadline: Some(Time::from_nanos(deadline)),
        ..task
    };
    admit(vec![
        due(50 * MS, task(0, 12 * MS, PERIOD, &[(24 * MS, 6)])),
        due(20 * MS, task(1, 14 * MS, 60 * MS, &[])),
        task(2, 10 * MS, 120 * MS, &[]),
    ]);
    let start = now() + 260 * MS;
    member_from(0, start, move || {
        repeat(|round| {
            sleep_to(start + (round + 1) * 120 * MS - MS);
            work(70 * MS);
        })
    });
    victim(1, start, |_| nearly(14 * MS));
    victim(2, start, |_| nearly(10 * MS));
    sleep_to(start + 480 * MS);
    ensure!(state(0).demotions > 0);
}

fn a_full_cpu_pauses_for_the_kernel() {
    force(TOP_KHZ, &[(task(0, 100 * MS, 100 * MS, &[]), 97)]);
    let start = now() + 200 * MS;
    member_from(0, start, spin);
    sleep_to(start);
    let done = hog(0, Policy::Fifo(1));
    for (time, pauses) in [(4990, 0), (5100, 1), (10_050, 1), (10_200, 2)] {
        sleep_to(start + time * MS);
        ensure_within!(done.get(), pauses * 59 * MS..=pauses * 60 * MS + MS);
    }
}
