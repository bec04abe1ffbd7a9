// SPDX-License-Identifier: GPL-2.0

//! Programs that keep their own time in a periodic reserve, and starts that were asked for.

use super::*;

cases! {
    1: a_loop_keeps_its_bound_at_any_starting_phase, a_loop_keeps_its_bound_after_a_stall,
        a_loop_keeps_its_bound_with_a_fast_or_slow_clock, a_far_start_goes_with_the_member_that_asked_for_it;
}

const BUDGET: u64 = 5 * MS;
const WORK: u64 = 4 * MS;
const PERIOD: u64 = 20 * MS;
/// The jobs that may be late while the reserve lines up.
const SETTLING: u64 = 2 + 2 * BUDGET / (BUDGET - WORK);

#[derive(Clone, Copy)]
struct Loop {
    /// Work before the first job, and the sleep after that.
    start_up: u64,
    pause: u64,
    period: u64,
    work: u64,
    /// How late the second job wakes.
    stall: u64,
    covered_jobs: u64,
}

const STEADY: Loop = Loop {
    start_up: 0,
    pause: 2 * PERIOD,
    period: PERIOD,
    work: WORK,
    stall: 0,
    covered_jobs: 8,
};

impl Loop {
    fn run(self) {
        work(self.start_up);
        let (start, mut demotions) = (now() + self.pause, 0);
        let (promise, _) = kernel().judge.promise(0).expect("it is in the plan");
        // The jobs that it has missed are a backlog, of which each period clears what a job leaves.
        let first = SETTLING
            + if self.stall > 0 {
                2 + self.stall / PERIOD * WORK / (BUDGET - WORK)
            } else {
                0
            };
        for job in 0..first + self.covered_jobs {
            let release = start + job * self.period;
            sleep_to(release + if job == 1 { self.stall } else { 0 });
            if job < first {
                work(self.work);
                demotions = device().state("").expect("it is a member").demotions;
            } else {
                promise.run_job(release, self.work);
            }
        }
        ensure!(state(0).demotions == demotions);
    }
}

/// Runs each of `loops` beside a reserve that spins and four busy ordinary tasks.
fn expect_in_step(period: u64, loops: impl IntoIterator<Item = Loop>) {
    admit(vec![
        task(0, BUDGET, period, &[]),
        task(1, 8 * MS, 47 * MS, &[]),
    ]);
    member(1, spin);
    for _ in 0..4 {
        syscalls::spawn("hog", |_| {}, spin);
    }
    for program in loops {
        let task = member(0, move || program.run());
        while !task.exiting.get() {
            syscalls::sleep(period);
        }
    }
}

fn a_loop_keeps_its_bound_at_any_starting_phase() {
    let pauses = (500 * US..PERIOD).step_by(1500 * US as usize);
    let starts = pauses.flat_map(|pause| [3, 7, 11].map(|millis| (millis * MS, pause)));
    expect_in_step(
        PERIOD,
        starts.map(|(start_up, pause)| Loop {
            start_up,
            pause,
            ..STEADY
        }),
    );
}

fn a_loop_keeps_its_bound_after_a_stall() {
    let stalls = [700 * US, 2 * MS, 6 * MS, 15 * MS, 17 * MS, 43 * MS];
    expect_in_step(PERIOD, stalls.map(|stall| Loop { stall, ..STEADY }));
}

/// A reserve for 29.97 Hz. The jobs leave less of the budget than the clock gains in a period.
fn a_loop_keeps_its_bound_with_a_fast_or_slow_clock() {
    const PERIOD: u64 = 33_366_667;
    let periods = [
        PERIOD - PERIOD / 1000,
        1000 * MS / 30,
        PERIOD + PERIOD / 1000,
    ];
    let program = |period| Loop {
        period,
        pause: 2 * period,
        work: BUDGET - 30 * US,
        covered_jobs: 200,
        ..STEADY
    };
    expect_in_step(PERIOD, periods.map(program));
}

fn a_far_start_goes_with_the_member_that_asked_for_it() {
    force(TOP_KHZ, &[(task(0, BUDGET, PERIOD, &[]), 50)]);
    for dies in [true, false] {
        let waiter = member(0, move || {
            ensure!(device()
                .wait(MULTIRSV_WAIT_ALIGN, now() + 3_600_000 * MS)
                .is_err());
            if !dies {
                doze()
            }
        });
        syscalls::sleep(3 * PERIOD);
        let spinner = member(0, spin);
        syscalls::sleep(PERIOD);
        ensure!(real_time(spinner, now(), now() + 3 * PERIOD) == 0);
        match dies {
            true => syscalls::signal(waiter),
            false => ensure!(device().leave(waiter.tid).is_ok()),
        }
        let got = real_time(spinner, now() + 2 * PERIOD, now() + 12 * PERIOD);
        ensure_within!(got / 10, BUDGET - OVERRUN..BUDGET + OVERRUN);
        ensure!(device().leave(spinner.tid).is_ok());
    }
}
