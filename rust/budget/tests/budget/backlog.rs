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
