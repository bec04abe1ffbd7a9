//! Budgets that are held as work, on a CPU whose speed changes.

use crate::{left, reserve, PERIODIC};
use multirsv_budget::{Activity, Arrival, Budget, Cost, Level, Speed, Speeds};
use rand::seq::IndexedRandom;
use rand::{Rng, SeedableRng};
use rand_pcg::Pcg64;

fn speeds(planned: (u32, u32), actual: (u32, u32)) -> Speeds {
    let [planned, actual] = [planned, actual].map(|(num, den)| Speed::new(num, den).unwrap());
    Speeds { planned, actual }
}

#[test]
fn running_pays_for_the_work_done_at_each_speed() {
    let mut budget = reserve(1000, PERIODIC, &[(100, 1, 0)]);
    let mut now = 0;
    for (actual, time, work_left) in [((1, 4), 40, 90), ((3, 4), 40, 60), ((1, 2), 20, 50)] {
        budget.advance(now, Activity::Running);
        let before = budget.available();
        budget.set_speeds(speeds((3, 4), actual));
        let lasts = (before * u64::from(actual.1)).div_ceil(actual.0.into());
        assert_eq!(budget.verdict(now).timer, Some(now + lasts));
        now += time;
        budget.advance(now, Activity::Running);
        assert_eq!(left(&budget), [work_left]);
    }
}

#[test]
fn time_off_the_cpu_pays_at_the_planned_speed() {
    for activity in [Activity::Asleep, Activity::Lending] {
        let mut budget = reserve(1000, PERIODIC, &[(100, 1, 0)]);
        budget.set_speeds(speeds((1, 2), (1, 8)));
        budget.advance(0, Activity::Ready);
        budget.advance(0, activity);
        budget.advance(120, Activity::Ready);
        assert_eq!(left(&budget), [40], "{activity:?}");
    }
}

/// Times are even, so that half speed loses nothing to rounding.
#[test]
fn work_at_half_speed_is_as_good_as_twice_the_time() {
    use Activity::*;
    let half = Speed::new(1, 2).unwrap();
    for seed in 0..2000 {
        let mut rng = Pcg64::seed_from_u64(seed);
        let (period, job) = (128, rng.random_range(1..60));
        let jitter = 2 * rng.random_range(0..5);
        let arrival = *[Arrival::Periodic { jitter }, Arrival::Any]
            .choose(&mut rng)
            .unwrap();
        let levels = [(job, 1), (2 * job, 3)].map(|(work, periods)| Level {
            work,
            periods,
            key_jobs: 0,
        });
        let [mut in_work, mut in_time] =
            [Speed::FULL, half].map(|speed| Budget::new(period, arrival, &levels, speed).unwrap());
        in_work.set_speeds(Speeds::fixed(half));
        let deadline = period * rng.random_range(1..3);
        for budget in [&mut in_work, &mut in_time] {
            budget.follow_program(2);
            budget.allow_backlog(deadline);
        }
        let mut now = 0;
        for _ in 0..100 {
            now += 2 * rng.random_range(0..40);
            let activity = *[Running, Ready, Lending, Asleep, Asleep]
                .choose(&mut rng)
                .unwrap();
            let verdicts = [&mut in_work, &mut in_time].map(|b| b.update(now, activity));
            assert_eq!(verdicts[0], verdicts[1], "seed {seed} at {now}");
            assert_eq!(2 * in_work.charged(), in_time.charged(), "seed {seed}");
        }
    }
}

#[test]
fn every_cost_scales_with_that_of_a_wake_up() {
    let wake_up = Cost::WakeUp.nominal();
    assert_eq!(Cost::TimerWakeUp.scaled(wake_up), 18_000);
    assert_eq!(Cost::TimerWakeUp.scaled(3 * wake_up), 54_000);
    assert_eq!(Cost::Release.scaled(0), 0);
}
