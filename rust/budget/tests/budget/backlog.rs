//! Budget that a job takes into later periods.

use multirsv_budget::{Activity, Arrival, Budget};

use crate::{left, reserve, PERIODIC};

fn due_in_three(arrival: Arrival, key_jobs: u32) -> Budget {
    let mut budget = reserve(10, arrival, &[(4, 1, 0), (10, 4, key_jobs)]);
    budget.allow_backlog(30);
    budget
}

#[test]
fn a_preempted_reserve_keeps_the_budget_of_each_job_until_it_is_due() {
    for (now, expected) in [
        (10, [8, 10]),
        (20, [12, 10]),
        (30, [12, 10]),
        (40, [12, 18]),
    ] {
        let mut budget = due_in_three(PERIODIC, 0);
        let _ = budget.update(0, Activity::Ready);
        let _ = budget.update(now, Activity::Ready);
        assert_eq!(left(&budget), expected, "at {now}");
    }
}

#[test]
fn a_rest_ends_the_backlog() {
    for rest in [Activity::Asleep, Activity::Waiting] {
        let mut budget = due_in_three(PERIODIC, 0);
        let _ = budget.update(0, Activity::Ready);
        let _ = budget.update(40, rest);
        let _ = budget.update(50, Activity::Ready);
        assert_eq!(left(&budget), [4, 10]);
    }
}

#[test]
fn an_open_reserve_or_one_with_key_jobs_has_none() {
    assert_eq!(due_in_three(PERIODIC, 0).backlog(), 2);
    assert_eq!(due_in_three(Arrival::Any, 0).backlog(), 0);
    assert_eq!(due_in_three(PERIODIC, 1).backlog(), 0);
}

#[test]
fn a_job_within_its_jitter_keeps_its_budget_after_one_that_ran_into_its_period() {
    let mut budget = reserve(1000, Arrival::Periodic { jitter: 270 }, &[(700, 1, 0)]);
    budget.follow_program(1);
    budget.allow_backlog(1170);
    // The first job is held up, and ends in the second period on the budget that it has brought.
    budget.advance(0, Activity::Ready);
    budget.advance(400, Activity::Running);
    budget.advance(1050, Activity::Asleep);
    assert!(budget.update(1200, Activity::Ready).promoted);
    assert_eq!((budget.period_start(), budget.available()), (1000, 700));
}
