use crate::{left, reserve, window_ends, PERIODIC};
use multirsv_budget::Activity::{self, *};
use multirsv_budget::{Arrival, Budget, Level, Speed, MAX_LEVELS};

/// 4 in each period of 10, and 10 in each window of 4 periods.
fn video(arrival: Arrival) -> Budget {
    reserve(10, arrival, &[(4, 1, 0), (10, 4, 0)])
}

/// An instant and an activity, then the verdict and what each level has left.
type Step<'a> = (u64, Activity, bool, Option<u64>, &'a [u64]);

#[track_caller]
fn follow(budget: &mut Budget, steps: &[Step]) {
    for &(now, activity, promoted, timer, expected) in steps {
        let verdict = budget.update(now, activity);
        let seen = (verdict.promoted, verdict.timer, left(budget));
        assert_eq!(seen, (promoted, timer, expected.to_vec()), "at {now}");
        assert_eq!(budget.activity(), activity);
    }
}

#[test]
fn speed_rounds_up_and_does_not_overflow() {
    let speed = Speed::new(17, 20).unwrap();
    assert_eq!(speed.time_for(1_000_000), 1_176_471);
    assert_eq!(speed.time_for(17), 20);
    assert_eq!(speed.work_in(21), 18);
    let fine = Speed::new(u32::MAX - 1, u32::MAX).unwrap();
    let day = 86_400_000_000_000u64;
    let exact = (u128::from(day) * u128::from(u32::MAX)).div_ceil(u128::from(u32::MAX - 1));
    assert_eq!(u128::from(fine.time_for(day)), exact);
    assert_eq!(speed.time_for(u64::MAX), u64::MAX);
    assert_eq!((Speed::new(0, 1), Speed::new(1, 0)), (None, None));
}

#[test]
fn unsound_shapes_are_refused() {
    let accepts = |period, periods: &[u32]| {
        let level = |&periods| Level {
            work: 1,
            periods,
            key_jobs: 0,
        };
        let levels: Vec<_> = periods.iter().map(level).collect();
        Budget::new(period, PERIODIC, &levels, Speed::FULL).is_some()
    };
    assert!(accepts(10, &[1; MAX_LEVELS]));
    assert!(!accepts(10, &[1; MAX_LEVELS + 1]));
    assert!(!accepts(0, &[1]));
    assert!(!accepts(10, &[]));
    assert!(!accepts(10, &[2]));
    assert!(!accepts(10, &[1, 0]));
}

#[test]
fn a_spinner_gets_each_level_and_waits_for_the_empty_one() {
    let mut budget = video(PERIODIC);
    follow(
        &mut budget,
        &[
            (50, Asleep, true, None, &[4, 10]),
            (100, Running, true, Some(104), &[4, 10]),
            (105, Running, false, Some(110), &[0, 6]),
            (106, Ready, false, Some(110), &[0, 6]),
        ],
    );
    assert_eq!(budget.empty_level(), Some(0));
    follow(
        &mut budget,
        &[
            (110, Running, true, Some(114), &[4, 6]),
            (114, Ready, false, Some(120), &[0, 2]),
            (120, Running, true, Some(122), &[4, 2]),
            (122, Ready, false, Some(140), &[2, 0]),
        ],
    );
    assert_eq!(budget.empty_level(), Some(1));
    follow(&mut budget, &[(140, Ready, true, None, &[4, 10])]);
    assert_eq!(budget.empty_level(), None);
    assert_eq!((budget.period_number(), budget.charged()), (4, 10));
    assert_eq!((budget.period_start(), budget.period_end()), (140, 150));
}

#[test]
fn preemption_is_free_and_a_run_across_a_period_start_is_split() {
    for activity in [Running, Lending] {
        follow(
            &mut video(PERIODIC),
            &[
                (0, Ready, true, None, &[4, 10]),
                (8, activity, true, Some(10), &[4, 10]),
                (11, activity, true, Some(14), &[3, 7]),
            ],
        );
    }
}

#[test]
fn a_short_sleep_is_charged_and_a_long_one_ends_the_job() {
    follow(
        &mut video(PERIODIC),
        &[
            (0, Running, true, Some(4), &[4, 10]),
            (1, Asleep, true, None, &[3, 9]),
            (2, Waiting, true, Some(10), &[3, 9]),
            (3, Running, true, Some(4), &[1, 7]),
            (3, Asleep, true, None, &[1, 7]),
            (4, Ready, false, Some(10), &[0, 7]),
        ],
    );
}

#[test]
fn sleep_is_free_under_others_within_the_jitter_and_for_any_arrival() {
    let mut shadowed = video(PERIODIC);
    follow(
        &mut shadowed,
        &[
            (0, Ready, true, None, &[4, 10]),
            (0, Asleep, true, None, &[4, 10]),
        ],
    );
    shadowed.excuse(5);
    follow(&mut shadowed, &[(6, Ready, true, None, &[3, 9])]);

    for (arrival, expected) in [
        (Arrival::Periodic { jitter: 5 }, [3, 9]),
        (Arrival::Any, [4, 10]),
    ] {
        follow(
            &mut video(arrival),
            &[
                (0, Ready, true, None, &[4, 10]),
                (0, Asleep, true, None, &[4, 10]),
                (6, Ready, true, None, &expected),
            ],
        );
    }
}

#[test]
fn only_an_unanchored_periodic_reserve_follows_its_wake_ups() {
    for (arrival, anchored, asleep, start, available) in [
        (PERIODIC, false, Asleep, 27, 4),
        (PERIODIC, true, Asleep, 20, 0),
        (PERIODIC, false, Waiting, 20, 4),
        (Arrival::Any, false, Asleep, 20, 4),
    ] {
        let mut budget = video(arrival);
        budget.anchor(anchored);
        let _ = budget.update(0, Running);
        let _ = budget.update(1, asleep);
        if asleep == Asleep {
            let _ = budget.update(15, Asleep);
        }
        let _ = budget.update(27, Ready);
        let seen = (
            budget.period_start(),
            budget.period_number(),
            budget.available(),
        );
        assert_eq!(
            seen,
            (start, 2, available),
            "{arrival:?} {anchored} {asleep:?}"
        );
    }
}

#[test]
fn windows_that_do_not_nest_keep_their_own_phase_through_a_long_gap() {
    let mut budget = reserve(10, Arrival::Any, &[(4, 1, 0), (6, 3, 0), (9, 5, 0)]);
    let _ = budget.update(0, Running);
    let _ = budget.update(4, Asleep);
    follow(&mut budget, &[(35, Asleep, true, None, &[4, 6, 5])]);
    assert_eq!(window_ends(&budget), [40, 60, 50]);
    follow(&mut budget, &[(1_000_075, Ready, true, None, &[4, 6, 9])]);
    assert_eq!(window_ends(&budget), [1_000_080, 1_000_080, 1_000_100]);
}

#[test]
fn budget_is_held_for_key_jobs_until_they_come_or_cannot() {
    let keyed = || reserve(10, PERIODIC, &[(4, 1, 0), (7, 4, 1)]);
    let spend = [
        (0, Running, true, Some(3), &[4, 7][..]),
        (3, Ready, false, Some(10), &[1, 4]),
        (10, Ready, false, Some(20), &[4, 4]),
    ];
    let mut unused = keyed();
    follow(&mut unused, &spend);
    assert_eq!(unused.empty_level(), Some(1));
    follow(&mut unused, &[(30, Running, true, Some(34), &[4, 4])]);

    let mut used = keyed();
    follow(&mut used, &spend);
    used.mark_next_key();
    assert!(!used.is_key());
    follow(&mut used, &[(20, Running, true, Some(24), &[4, 4])]);
    assert!(used.is_key());
    follow(&mut used, &[(30, Ready, false, Some(40), &[4, 0])]);
    assert!(!used.is_key());
}

#[test]
fn marking_one_period_twice_frees_one_budget() {
    let mut budget = reserve(10, PERIODIC, &[(4, 1, 0), (8, 4, 2)]);
    let _ = budget.update(0, Ready);
    budget.mark_key();
    budget.mark_key();
    assert_eq!(budget.available(), 4);
    let _ = budget.update(0, Running);
    follow(&mut budget, &[(10, Ready, false, Some(20), &[4, 4])]);
}

#[test]
fn a_key_job_marked_late_pays_for_the_time_that_it_was_demoted() {
    let jittery = Arrival::Periodic { jitter: 2 };
    for (arrival, at, available) in [
        (PERIODIC, 13, 1),
        (PERIODIC, 19, 0),
        (jittery, 13, 3),
        (Arrival::Any, 19, 4),
    ] {
        let mut budget = reserve(10, arrival, &[(4, 1, 0), (7, 4, 1)]);
        let _ = budget.update(0, Running);
        let _ = budget.update(3, Ready);
        let _ = budget.update(at, Ready);
        budget.mark_key();
        assert_eq!(budget.available(), available, "{arrival:?} at {at}");
    }
    // Time that it ran is paid for already, and time that it was preempted is free.
    for (marked, available) in [(2, 2), (3, 1), (4, 0)] {
        let mut budget = reserve(10, PERIODIC, &[(4, 1, 0), (6, 4, 1)]);
        let _ = budget.update(0, Running);
        let _ = budget.update(2, Ready);
        let _ = budget.update(marked, Ready);
        budget.mark_key();
        assert_eq!(budget.available(), available, "at {marked}");
    }
    let mut preempted = reserve(10, PERIODIC, &[(4, 1, 0), (6, 4, 1)]);
    let _ = preempted.update(0, Ready);
    let _ = preempted.update(5, Ready);
    preempted.mark_key();
    assert_eq!(preempted.available(), 4);
}

#[test]
fn a_sleeper_with_nothing_to_spend_forfeits_nothing() {
    follow(
        &mut reserve(10, PERIODIC, &[(4, 1, 0), (2, 4, 0)]),
        &[
            (0, Running, true, Some(2), &[4, 2]),
            (2, Asleep, false, None, &[2, 0]),
            (5, Ready, false, Some(40), &[2, 0]),
        ],
    );
}

#[test]
fn aligning_never_starts_a_window_early() {
    for (not_before, start) in [(0, 40), (57, 57)] {
        let mut budget = video(PERIODIC);
        let _ = budget.update(0, Running);
        let _ = budget.update(3, Ready);
        assert_eq!(budget.align(not_before), start);
        follow(
            &mut budget,
            &[
                (12, Waiting, true, Some(start), &[1, 7]),
                (start, Ready, true, None, &[4, 10]),
            ],
        );
        assert_eq!(window_ends(&budget), [start + 10, start + 40]);
    }
}

#[test]
fn charges_and_forfeits() {
    let mut budget = video(PERIODIC);
    let _ = budget.update(0, Ready);
    budget.charge(1);
    assert_eq!((left(&budget), budget.available()), (vec![3, 9], 3));
    budget.forfeit();
    budget.charge(5);
    assert_eq!((left(&budget), budget.charged()), (vec![0, 9], 1));
}

#[test]
fn a_new_speed_keeps_the_work_that_was_spent() {
    let half = Speed::new(1, 2).unwrap();
    let mut budget = video(PERIODIC);
    let _ = budget.update(0, Running);
    let _ = budget.update(1, Ready);
    budget.set_speed(half);
    assert_eq!((left(&budget), budget.available()), (vec![6, 18], 6));
    assert_eq!(budget.speed(), half);
    // Rounding would cost a nanosecond each time if the same speed were restated.
    budget.charge(1);
    budget.set_speed(half);
    assert_eq!(left(&budget), [5, 17]);
    budget.set_speed(Speed::FULL);
    assert_eq!(left(&budget), [2, 8]);
}

#[test]
fn a_successor_has_spent_what_its_predecessor_had() {
    let heir = || reserve(20, PERIODIC, &[(5, 1, 0), (12, 8, 0), (20, 16, 0)]);
    let mut old = video(PERIODIC);
    let mut new = heir();
    new.succeed(&old);
    let _ = new.update(7, Ready);
    assert_eq!(new.period_start(), 7);

    old.anchor(true);
    let _ = old.update(0, Running);
    let _ = old.update(4, Ready);
    let _ = old.update(10, Running);
    let _ = old.update(13, Ready);
    let mut new = heir();
    new.succeed(&old);
    assert_eq!((left(&new), new.available()), (vec![2, 5, 13], 2));
    assert_eq!(window_ends(&new), [30, 70, 70]);
    assert_eq!((new.period_number(), new.charged()), (1, 7));
    let _ = new.update(31, Ready);
    assert_eq!(new.period_start(), 30);
}

#[test]
fn a_successor_s_windows_share_an_edge_and_none_is_cut_short() {
    for (now, ends) in [(10, [20, 50, 90]), (30, [40, 90, 90]), (50, [60, 90, 90])] {
        let mut old = reserve(10, Arrival::Any, &[(4, 1, 0), (6, 3, 0), (9, 9, 0)]);
        let _ = old.update(0, Ready);
        let _ = old.update(now, Ready);
        let mut new = reserve(10, Arrival::Any, &[(4, 1, 0), (6, 4, 0), (9, 8, 0)]);
        new.succeed(&old);
        assert_eq!(window_ends(&new), ends, "at {now}");
    }
}
