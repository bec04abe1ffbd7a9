// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! Periods that move towards a program's own wake-ups.

use crate::{left, reserve, PERIODIC};
use multirsv_budget::Activity::*;
use multirsv_budget::{drift_allowance, Arrival, Budget, Speed};

/// 30 in each period of 100, and 90 in each window of 4 periods, with a drift of 2.
fn following(arrival: Arrival) -> Budget {
    let mut budget = reserve(100, arrival, &[(30, 1, 0), (90, 4, 0)]);
    budget.follow_program(2);
    budget
}

/// The same, asleep after a job of 20 at time 0.
fn after_a_job() -> Budget {
    let mut budget = following(PERIODIC);
    let _ = budget.update(0, Running);
    let _ = budget.update(20, Asleep);
    budget
}

#[test]
fn the_allowance_covers_a_clock_a_thousandth_fast() {
    assert_eq!(drift_allowance(20_000_000), 20_000);
    assert!(33_366_667 - drift_allowance(33_366_667) <= 33_333_333);
}

#[test]
fn an_early_wake_up_starts_the_period_and_pays_for_all_but_the_drift() {
    for (now, paid) in [(99, 0), (98, 0), (97, 1), (88, 10)] {
        let mut budget = after_a_job();
        assert!(budget.update(now, Ready).promoted, "at {now}");
        assert_eq!((budget.period_start(), budget.period_number()), (now, 1));
        assert_eq!(left(&budget), [30, 70 - paid]);
        assert_eq!(budget.charged(), 20 + paid);
    }
}

#[test]
fn a_wake_up_too_early_to_pay_for_waits_for_the_earliest_start() {
    let mut budget = after_a_job();
    let verdict = budget.update(70, Ready);
    assert_eq!((verdict.promoted, verdict.timer), (false, Some(88)));
    assert!(!budget.update(87, Ready).promoted);
    assert!(budget.update(88, Ready).promoted);
    assert_eq!((budget.period_end(), left(&budget)), (188, vec![30, 60]));
}

#[test]
fn a_stray_wake_up_costs_nothing_and_moves_nothing() {
    let mut budget = after_a_job();
    let _ = budget.update(70, Ready);
    let _ = budget.update(71, Asleep);
    let _ = budget.update(90, Asleep);
    assert_eq!(budget.early_end(), Some(88));
    assert!(budget.update(100, Ready).promoted);
    assert_eq!((budget.period_start(), left(&budget)), (100, vec![30, 70]));
}

#[test]
fn a_spinner_s_periods_keep_their_length() {
    let mut budget = following(PERIODIC);
    let _ = budget.update(0, Running);
    assert_eq!(budget.update(30, Ready).timer, Some(100));
    assert!(!budget.update(99, Ready).promoted);
}

#[test]
fn an_anchored_or_open_reserve_keeps_its_periods() {
    let mut anchored = after_a_job();
    anchored.anchor(true);
    let mut open = following(Arrival::Any);
    let _ = open.update(0, Running);
    let _ = open.update(30, Asleep);
    for mut budget in [anchored, open] {
        let verdict = budget.update(99, Ready);
        assert_eq!((verdict.promoted, verdict.timer), (false, Some(100)));
    }
}

#[test]
fn an_early_end_is_withdrawn_with_the_budget_behind_it() {
    let changes: [fn(&mut Budget); 4] = [
        Budget::forfeit,
        |budget| budget.anchor(true),
        |budget| budget.set_speed(Speed::new(1, 2).unwrap()),
        |budget| assert_eq!(budget.align(0), 400),
    ];
    for change in changes {
        let mut budget = after_a_job();
        let _ = budget.update(70, Ready);
        change(&mut budget);
        assert!(!budget.update(99, Ready).promoted);
    }
}

#[test]
fn a_program_out_of_step_moves_the_periods_the_shorter_way() {
    // Its job of 20 comes at `wake` and waits until 88. The next comes a period later.
    for (wake, promoted, period_end, early_end) in [
        (40, true, 220, None),
        (55, true, 235, None),
        (56, false, 188, Some(176)),
    ] {
        let mut budget = after_a_job();
        let _ = budget.update(wake, Ready);
        let _ = budget.update(88, Running);
        let _ = budget.update(108, Asleep);
        assert_eq!(budget.update(wake + 100, Ready).promoted, promoted);
        let seen = (budget.period_end(), budget.early_end());
        assert_eq!(seen, (period_end, early_end), "at {wake}");
        assert_eq!(left(&budget)[1], 40);
    }
}

#[test]
fn a_sleep_within_a_late_job_is_charged_and_postpones_nothing() {
    let mut budget = after_a_job();
    let _ = budget.update(40, Ready);
    let _ = budget.update(88, Running);
    let _ = budget.update(98, Asleep);
    let _ = budget.update(103, Ready);
    assert_eq!((budget.period_end(), budget.available()), (188, 15));
}

#[test]
fn a_wake_up_within_the_jitter_does_not_move_the_periods_later() {
    for (now, start) in [(101, 98), (105, 100), (107, 102), (304, 299)] {
        let mut budget = following(Arrival::Periodic { jitter: 5 });
        let _ = budget.update(0, Running);
        let _ = budget.update(20, Asleep);
        let _ = budget.update(now, Ready);
        assert_eq!((budget.period_start(), budget.available()), (start, 30));
    }
}

#[test]
fn postponing_and_stretching_do_not_undo_each_other() {
    let mut budget = after_a_job();
    let _ = budget.update(40, Ready);
    let _ = budget.update(88, Running);
    let _ = budget.update(108, Asleep);
    assert_eq!(budget.align(0), 388);
    assert_eq!(budget.align(1000), 1000);
    assert!(budget.update(340, Ready).promoted);
    assert_eq!((budget.period_start(), budget.period_end()), (320, 1000));
    budget.unstretch(388);
    assert_eq!(budget.period_end(), 420);

    let mut budget = after_a_job();
    budget.align(1000);
    assert_eq!(budget.update(70, Ready).timer, Some(988));
    budget.unstretch(400);
    assert_eq!(budget.update(71, Ready).timer, Some(400));
}
