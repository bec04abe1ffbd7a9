//! When an adaptive clock is asked to be fast. Times are in ms, with a cruise at half speed.

use multirsv_budget::{Activity, Gears, Interference, Need, Progress, Speed, Sprinter, Wish};

const MS: u64 = 1_000_000;
const NEVER: u64 = u64::MAX;

fn gears() -> Gears {
    Gears::new(Speed::new(1, 2).unwrap(), Speed::FULL, 2 * MS).unwrap()
}

/// Jobs of 20 in 32, from which others take at most 4. The shortfall is 8, which takes 16 to make up.
fn sprinter() -> Sprinter {
    let table = Interference {
        horizon: 32 * MS,
        within: [4 * MS; 16],
    };
    Sprinter::new(gears(), table, 20 * MS, 0)
}

fn look(sprinter: &mut Sprinter, now: u64, activity: Activity, left: u64, wakes_at: u64) -> Need {
    let progress = Progress {
        activity,
        cruises: true,
        period_start: 0,
        left: left * MS,
        wakes_at: wakes_at.saturating_mul(MS),
    };
    sprinter.update(now * MS, progress)
}

#[test]
fn a_job_that_gets_nothing_keeps_the_request_of_its_release() {
    let mut sprinter = sprinter();
    assert!(sprinter.is_in_time());
    for now in [0, 9] {
        assert_eq!(
            look(&mut sprinter, now, Activity::Ready, 20, NEVER).from,
            14 * MS
        );
    }
    // Nor does it matter if the job is first seen late.
    assert_eq!(
        look(&mut self::sprinter(), 9, Activity::Ready, 20, NEVER).from,
        14 * MS
    );
}

#[test]
fn a_job_with_little_left_needs_no_sprint_until_it_is_given_more() {
    let mut sprinter = sprinter();
    assert_eq!(
        look(&mut sprinter, 0, Activity::Ready, 12, NEVER).from,
        NEVER
    );
    assert_eq!(
        look(&mut sprinter, 1, Activity::Ready, 20, NEVER).from,
        14 * MS
    );
    assert_eq!(
        look(&mut sprinter, 2, Activity::Waiting, 19, NEVER).from,
        NEVER
    );
}

#[test]
fn time_before_the_latest_release_is_not_counted_on() {
    let table = Interference {
        horizon: 48 * MS,
        within: [4 * MS; 16],
    };
    let mut sprinter = Sprinter::new(gears(), table, 20 * MS, 16 * MS);
    let _ = look(&mut sprinter, 0, Activity::Asleep, 20, NEVER);
    assert_eq!(
        look(&mut sprinter, 16, Activity::Ready, 20, NEVER).from,
        30 * MS
    );
}

#[test]
fn a_release_that_is_put_off_is_asked_for_beforehand() {
    for (activity, left) in [(Activity::Waiting, 20), (Activity::Ready, 0)] {
        assert_eq!(look(&mut sprinter(), 5, activity, left, 40).from, 54 * MS);
    }
}

#[test]
fn a_sleeping_job_starts_no_sprint_but_keeps_one_going() {
    let mut sprinter = sprinter();
    let need = look(&mut sprinter, 10, Activity::Asleep, 15, NEVER);
    assert_eq!((need.from, need.asleep), (NEVER, Some((12 * MS, 25 * MS))));
    assert_eq!(
        look(&mut sprinter, 11, Activity::Asleep, 15, 18).from,
        18 * MS
    );

    let mut wish = Wish::new(gears(), 0);
    wish.note(10 * MS, need);
    assert_eq!(wish.timer(13 * MS, NEVER), 25 * MS);
    assert!(!wish.review(24 * MS, NEVER) && wish.review(25 * MS, NEVER) && !wish.sprints());
}

#[test]
fn the_clock_does_not_slow_down_just_before_it_is_needed() {
    let mut wish = Wish::new(gears(), 0);
    assert!(!wish.review(10 * MS, 12 * MS));
    assert!(wish.review(10 * MS, 13 * MS) && !wish.objects(10 * MS, 13 * MS));
    assert_eq!(wish.timer(10 * MS, 13 * MS), 13 * MS);
    assert!(wish.objects(11 * MS, 13 * MS));
    // Once begun, a sprint lasts two changes.
    assert!(!wish.review(14 * MS, NEVER) && wish.review(15 * MS, NEVER));
}

#[test]
fn running_while_the_clock_cruises_costs_less_and_sleeping_does_not() {
    let mut budget = crate::reserve(100, crate::PERIODIC, &[(20, 1, 0)]);
    budget.set_pace(Some(gears().pace()));
    assert_eq!(budget.update(0, Activity::Running).timer, Some(40));
    let _ = budget.update(10, Activity::Asleep);
    let _ = budget.update(14, Activity::Running);
    assert_eq!(budget.available(), 11);
    budget.set_pace(None);
    assert_eq!(budget.update(14, Activity::Running).timer, Some(25));
}

#[test]
fn a_sprint_that_must_begin_before_the_release_is_too_late_for_any_clock() {
    let instant = Gears::new(Speed::new(1, 2).unwrap(), Speed::FULL, 0).unwrap();
    let table = Interference {
        horizon: 32 * MS,
        within: [4 * MS; 16],
    };
    assert!(Sprinter::new(instant, table, 27 * MS, 0).is_in_time());
    assert!(!Sprinter::new(instant, table, 29 * MS, 0).is_in_time());
}
