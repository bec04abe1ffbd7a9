//! An owner that does anything, one time unit at a step, watched from outside.

use crate::{reserve, window_ends};
use multirsv_budget::{Activity, Arrival, Budget};
use rand::{Rng, SeedableRng};
use rand_pcg::Pcg64;

const STEPS: u64 = 400;

struct Shape {
    period: u64,
    arrival: Arrival,
    levels: Vec<(u64, u32, u32)>,
}

fn shape(rng: &mut Pcg64) -> Shape {
    let period = rng.random_range(2..12);
    let job = rng.random_range(1..=period);
    let mut levels = vec![(job, 1, 0)];
    let mut periods = 1;
    for _ in 0..rng.random_range(0..4) {
        periods += rng.random_range(1..4);
        let work = rng.random_range(job..=job * u64::from(periods));
        levels.push((work, periods, rng.random_range(0..=work / job) as u32));
    }
    let arrival = match rng.random_range(0..3) {
        0 => Arrival::Any,
        1 => Arrival::Periodic { jitter: 0 },
        _ => Arrival::Periodic {
            jitter: rng.random_range(0..period),
        },
    };
    Shape {
        period,
        arrival,
        levels,
    }
}

fn meddle(rng: &mut Pcg64, budget: &mut Budget, now: u64) {
    match rng.random_range(0..60) {
        0 => drop(budget.align(now + rng.random_range(0..5))),
        1..=6 => budget.mark_key(),
        7..=9 => budget.mark_next_key(),
        10 | 11 => budget.anchor(rng.random()),
        _ => {}
    }
}

#[test]
fn no_owner_breaks_the_rules() {
    let mut ran_in_all = 0;
    for seed in 0..3000 {
        let mut rng = Pcg64::seed_from_u64(seed);
        let shape = shape(&mut rng);
        let mut budget = reserve(shape.period, shape.arrival, &shape.levels);
        let _ = budget.update(0, Activity::Ready);
        // For each level: when its window was first seen to end, and the time run in it.
        let mut windows: Vec<_> = window_ends(&budget).iter().map(|&end| (end, 0)).collect();
        let (mut start, mut awake) = (0, true);
        for now in 0..STEPS {
            awake ^= rng.random_ratio(1, 4);
            if !awake {
                let _ = budget.update(now, Activity::Asleep);
                continue;
            }
            let _ = budget.update(now, Activity::Ready);
            let spent: Vec<_> = budget.levels().map(|l| l.budget - l.left).collect();
            let ends = window_ends(&budget);
            for (((end, ran), new_end), spent) in windows.iter_mut().zip(ends).zip(spent) {
                if spent < *ran {
                    assert!(now >= *end, "seed {seed}: a refill at {now}, before {end}");
                    *ran = 0;
                }
                if *ran == 0 {
                    *end = new_end;
                }
            }
            if budget.period_start() != start {
                assert!(budget.period_start() >= start + shape.period, "seed {seed}");
                start = budget.period_start();
            }
            meddle(&mut rng, &mut budget, now);
            if !budget.update(now, Activity::Ready).promoted {
                continue;
            }
            let _ = budget.update(now, Activity::Running);
            ran_in_all += 1;
            for ((_, ran), (work, ..)) in windows.iter_mut().zip(&shape.levels) {
                *ran += 1;
                assert!(*ran <= *work, "seed {seed}: over budget at {now}");
            }
            // Nothing preempts it, so it has no cause to run later than this.
            if let Arrival::Periodic { jitter } = shape.arrival {
                assert!(
                    now < start + jitter + shape.levels[0].0,
                    "seed {seed}: late at {now}"
                );
            }
        }
    }
    assert!(
        ran_in_all > 100_000,
        "the search ran too little to show anything"
    );
}

/// The most that a periodic reserve runs in `span`, with `job` at the start of each `period`.
fn periodic_demand(span: u64, job: u64, period: u64) -> u64 {
    span / period * job + job.min(span % period)
}

#[test]
fn periods_that_follow_a_program_give_it_no_more_in_any_span() {
    let (mut ended_early, mut postponed) = (0, 0);
    for seed in 0..10_000 {
        let mut rng = Pcg64::seed_from_u64(seed);
        let period = rng.random_range(4..30);
        let (drift, jitter) = (rng.random_range(0..2), rng.random_range(0..2));
        let job = rng.random_range(1..period - drift - jitter);
        let levels = [(job, 1, 0), (rng.random_range(job..=3 * job), 3, 0)];
        let mut budget = reserve(period, Arrival::Periodic { jitter }, &levels);
        budget.follow_program(drift);
        // Bursts on a beat, which jumps now and then, and stray wake-ups.
        let (mut beat, mut work, mut ran) = (0, 0, Vec::new());
        for now in 0..STEPS {
            if now == beat || rng.random_ratio(1, 100) {
                work += rng.random_range(1..=job);
                let lengths = [period, period, period, rng.random_range(1..2 * period)];
                beat = now + lengths[rng.random_range(0..4)];
            }
            if work == 0 {
                let _ = budget.update(now, Activity::Asleep);
                continue;
            }
            let (number, end) = (budget.period_number(), budget.period_end());
            let promoted = budget.update(now, Activity::Ready).promoted;
            match budget.period_number() == number {
                true => postponed += u32::from(now > 0 && budget.period_end() > end),
                false => ended_early += u32::from(now + drift < end),
            }
            if promoted {
                let _ = budget.update(now, Activity::Running);
                work -= 1;
                ran.push(now);
            } else if rng.random_ratio(1, 10) {
                // It runs demoted.
                work -= 1;
            }
        }
        for (first, from) in ran.iter().enumerate() {
            for (count, to) in (1..).zip(&ran[first..]) {
                let most = periodic_demand(to + 1 - from + jitter, job, period - drift);
                assert!(count <= most, "seed {seed}: {count} from {from} to {to}");
            }
        }
    }
    assert!(
        ended_early > 1000 && postponed > 1000,
        "{ended_early} ended early, {postponed} were postponed"
    );
}

#[test]
fn declared_key_jobs_get_a_whole_budget_wherever_they_fall() {
    for seed in 0..2000 {
        let mut rng = Pcg64::seed_from_u64(seed);
        let (job, periods) = (rng.random_range(1..10), rng.random_range(2..10));
        let keys = rng.random_range(1..=periods);
        let work = job * u64::from(keys) + rng.random_range(0..10);
        let mut budget = reserve(10, crate::PERIODIC, &[(job, 1, 0), (work, periods, keys)]);
        let mut keys_left = 0;
        for period in 0..60 {
            if period % periods == 0 {
                keys_left = keys;
            }
            let start = u64::from(period) * 10;
            let _ = budget.update(start, Activity::Ready);
            if keys_left > 0 && rng.random() {
                keys_left -= 1;
                budget.mark_key();
                assert_eq!(budget.available(), job, "seed {seed}, period {period}");
            }
            // Every job overruns.
            let _ = budget.update(start, Activity::Running);
        }
    }
}
