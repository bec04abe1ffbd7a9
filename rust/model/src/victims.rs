// SPDX-License-Identifier: GPL-2.0

//! Honest programs. Each knows which of its jobs the first or third guarantee covers.

use crate::device::device;
use crate::judge::{ensure, Promise};
use crate::linux::cpu::{current, work};
use crate::linux::cpufreq::TOP_KHZ;
use crate::linux::hrtimer::Clock;
use crate::linux::syscalls::{self, Timerfd};
use crate::linux::{choose, kernel, now, toss, MS, US};
use crate::plan::{levels_of, name_of};
use crate::scenario::Stage;
use crate::script::Pacing;
use multirsv_client::sys::*;

struct Victim {
    stage: &'static Stage,
    promise: Promise,
    spec: multirsv_reserve,
    /// The part of a budget that goes on the job's system calls and interrupts.
    margin: u64,
}

/// It starts afresh whenever a change of plan or of CPUs has ended its promise.
pub fn run(stage: &'static Stage, reserve: usize, pacing: Pacing) {
    while !stage.is_over.get() {
        let promise = kernel().judge.promise(reserve);
        let Some((promise, spec)) = promise.filter(|_| device().join(&name_of(reserve), 0).is_ok())
        else {
            syscalls::sleep(2 * MS);
            continue;
        };
        let calls = if pacing == Pacing::Timerfd { 130 } else { 40 };
        let margin = US
            + kernel()
                .config
                .scaled(calls * US + spec.levels[0].budget_ns / 50);
        let victim = Victim {
            stage,
            promise,
            spec,
            margin,
        };
        match pacing {
            Pacing::Wait => victim.wait_for_periods(),
            Pacing::Spin => victim.spin(),
            _ => victim.keep_own_time(pacing),
        }
        let _ = device().leave(0);
    }
}

/// Mostly all that it may.
fn job_within(most: u64) -> u64 {
    if choose(4) == 0 {
        choose(most)
    } else {
        most
    }
}

/// A budget must cover the interrupts within its job. Other CPUs can send any number, so where
/// there are some, those that the job meets are part of its `size`.
fn compute(size: u64) {
    if kernel().cpus.len() == 1 {
        return work(size);
    }
    let (before, mut done) = (current().real_time_cycles.get(), 0);
    while done < size {
        let step = (size - done).div_ceil(2).max(US).min(size - done);
        work(step);
        done = (done + step).max((current().real_time_cycles.get() - before) / TOP_KHZ);
    }
}

impl Victim {
    fn goes_on(&self) -> bool {
        !self.stage.is_over.get() && self.promise.holds()
    }

    fn is_open(&self) -> bool {
        self.spec.flags & MULTIRSV_RESERVE_ANY_ARRIVAL != 0
    }

    /// Spends each window's budget early or late, marks key jobs, and now and then overruns.
    fn wait_for_periods(&self) {
        let mut ledger = Ledger {
            spec: &self.spec,
            left: Vec::new(),
            period: 0,
        };
        let Ok(mut job) = device().wait(MULTIRSV_WAIT_ALIGN, 0) else {
            return;
        };
        let (first, mut is_key, mut is_in_step) = (
            job.period - job.periods_missed,
            false,
            job.periods_missed == 0,
        );
        while self.goes_on() {
            // A job that was late may have spent all that the periods since had.
            while ledger.period < job.period - first {
                ledger.spend(false, u64::MAX);
            }
            let allowed = ledger.available(is_key);
            let size = match choose(12) {
                0 => choose(2 * self.spec.levels[0].budget_ns),
                1..=3 => 0,
                _ => job_within(allowed.saturating_sub(self.margin)),
            };
            let is_covered = is_in_step && size + self.margin <= allowed;
            ledger.spend(
                is_key,
                if is_covered {
                    size + self.margin
                } else {
                    u64::MAX
                },
            );
            if is_covered {
                self.promise.run_job_by(job.start_ns, size, compute);
            } else {
                work(size);
            }
            is_in_step = is_covered || now() + self.margin * 3 < job.start_ns + self.spec.period_ns;
            is_key = is_in_step && toss();
            self.promise.expect_job(
                job.start_ns + self.spec.period_ns,
                is_covered && ledger.available(is_key) > self.margin,
            );
            let answer = device().wait(u32::from(is_key) * MULTIRSV_WAIT_KEY, 0);
            self.promise.expect_job(0, false);
            let Ok(next) = answer else {
                return;
            };
            let is_next = (next.period, next.start_ns)
                == (job.period + 1, job.start_ns + self.spec.period_ns);
            ensure!(now() >= next.start_ns, "WAIT returns before its period");
            ensure!(
                is_next
                    || !is_covered
                    || !self.goes_on()
                    || ledger.available(is_key) <= self.margin,
                "WAIT skips a period after a covered job"
            );
            is_in_step &= is_next;
            job = next;
        }
    }

    /// It does not know where windows start, so each job keeps to its share of any.
    fn keep_own_time(&self, pacing: Pacing) {
        let (spec, timer) = (&self.spec, Timerfd::new());
        let share = |level: &multirsv_level| {
            let held = u64::from(level.key_jobs) * spec.levels[0].budget_ns;
            let straddles = self.is_open() && level.periods > 1;
            (level.budget_ns - held) / u64::from(level.periods + u32::from(straddles))
        };
        let most = levels_of(spec).iter().map(share).min().unwrap_or(0);
        // It lets what joining has cost be refilled.
        let periods = levels_of(spec).last().map_or(1, |level| level.periods);
        let mut beat =
            now() + spec.period_ns * u64::from(periods) + spec.period_ns + choose(spec.period_ns);
        while self.goes_on() {
            let release = beat + choose(spec.jitter_ns);
            self.promise.expect_job(release, most >= self.margin);
            if pacing == Pacing::Timerfd {
                timer.set(release);
                timer.read();
            } else {
                syscalls::sleep_to(Clock::Monotonic, release);
            }
            if most >= self.margin && self.goes_on() {
                self.promise
                    .run_job_by(release, job_within(most - self.margin), compute);
            }
            beat = match self.is_open() {
                true => release + spec.period_ns + choose(2) * choose(spec.period_ns),
                false => beat + spec.period_ns,
            };
        }
        self.promise.expect_job(0, false);
    }

    /// Each whole window must give it what the levels allow.
    fn spin(&self) {
        let spec = &self.spec;
        let periods = levels_of(spec)
            .last()
            .map_or(1, |level| u64::from(level.periods));
        let mut ledger = Ledger {
            spec,
            left: Vec::new(),
            period: 0,
        };
        let owed: u64 = (0..periods)
            .map(|_| ledger.spend(false, u64::MAX).saturating_sub(self.margin))
            .sum();
        let (start, before) = (now() + spec.deadline_ns, current().real_time_cycles.get());
        while self.goes_on() {
            let windows =
                (now().saturating_sub(start) / (periods * spec.period_ns)).saturating_sub(1);
            let had = (current().real_time_cycles.get() - before) / TOP_KHZ;
            ensure!(
                had >= windows * owed,
                "{} has had {had} ns of {windows} windows of {owed}",
                current()
            );
            work(500 * US);
        }
    }
}

/// What each level has left at least, for a program that starts with a window.
struct Ledger<'a> {
    spec: &'a multirsv_reserve,
    /// With how many key jobs each can still have. It is empty at the start.
    left: Vec<(u64, u32)>,
    period: u64,
}

impl Ledger<'_> {
    /// Each level's standing in this period, and what it holds for later key jobs.
    fn standings(&self, is_key: bool) -> impl Iterator<Item = (u64, u32, u64)> + '_ {
        levels_of(self.spec)
            .iter()
            .enumerate()
            .map(move |(rank, level)| {
                let place = (self.period % u64::from(level.periods)) as u32;
                let (left, keys) = if place == 0 {
                    (level.budget_ns, level.key_jobs)
                } else {
                    self.left[rank]
                };
                let keys = keys.saturating_sub(is_key.into());
                let held =
                    u64::from(keys.min(level.periods - 1 - place)) * self.spec.levels[0].budget_ns;
                (left, keys, held)
            })
    }

    fn available(&self, is_key: bool) -> u64 {
        self.standings(is_key)
            .map(|(left, _, held)| left.saturating_sub(held))
            .min()
            .unwrap_or(0)
    }

    /// Ends a period whose job needed `work`, and returns what it got.
    fn spend(&mut self, is_key: bool, work: u64) -> u64 {
        let spent = work.min(self.available(is_key));
        self.left = self
            .standings(is_key)
            .map(|(left, keys, _)| (left - spent, keys))
            .collect();
        self.period += 1;
        spent
    }
}
