// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! What a real machine takes: enforcement, interrupts, the fair server and the module's rest.

use super::*;

fn without_overheads(tasks: &[(f64, f64)]) -> Plan {
    let mut plan = plan_of(tasks);
    plan.settings.overheads = Overheads::NONE;
    plan
}

#[test]
fn enforcing_a_reserve_delays_those_below_it() {
    let mut plan = without_overheads(&[(1.0, 10.0), (12.0, 100.0)]);
    plan.settings.overheads.per_period = work(0.1);
    // Two periods of its own and, for the second, three of the first's. Each may also find the
    // module at work for the other.
    assert_eq!(responses(&plan, REAL), [1.3, 14.6]);
    assert_eq!(responses(&plan, IDEAL), [1.0, 14.0]);
}

#[test]
fn a_bound_does_not_grow_with_the_number_of_reserves_below() {
    let bound = |below: usize| {
        let tasks = [vec![(0.3, 1.0)], vec![(0.05, 100.0); below]].concat();
        let solution = solve(&plan_of(&tasks), &full_speed(), REAL);
        assert!(solution.schedulable, "with {below}");
        solution.tasks[0].response.unwrap()
    };
    assert_eq!(bound(0), time(0.505051));
    assert_eq!([3, 40, 255].map(bound), [time(0.59596); 3]);
}

#[test]
fn latency_counts_once_and_interrupts_by_share() {
    let mut plan = without_overheads(&[(1.0, 10.0), (3.0, 100.0)]);
    plan.settings.overheads.latency = work(0.2);
    assert_eq!(responses(&plan, REAL), [1.2, 4.2]);
    plan.settings.overheads.interrupt_ppm = 250_000;
    assert_eq!(responses(&plan, REAL), [1.6, 5.6]);
}

#[test]
fn overheads_slow_down_with_the_cpu_and_round_up() {
    let mut plan = plan_of(&[(1.0, 10.0)]);
    plan.settings.overheads = Overheads {
        per_period: work(0.1),
        latency: work(0.05),
        interrupt_ppm: 1,
    };
    let planner = Planner::new(&plan, &one_cpu(), REAL).unwrap();
    assert_eq!(
        planner.bounds_at(Speed::new(1, 2).unwrap()).unwrap(),
        [Some(time(2.500003))]
    );
}

#[test]
fn a_periodic_task_s_clock_may_be_a_thousandth_fast() {
    // The second job of t0 can come at 9.99ms.
    for (budget, response) in [(8.99, 9.99), (8.990001, 10.990001)] {
        let plan = without_overheads(&[(1.0, 10.0), (budget, 100.0)]);
        assert_eq!(responses(&plan, REAL), [1.0, response]);
        assert_near(responses(&plan, IDEAL)[1], budget + 1.0);
    }
    // An open reserve's periods keep their length.
    let mut plan = without_overheads(&[(1.0, 10.0), (9.0, 100.0)]);
    plan.tasks[0].arrival = Arrival::Any;
    assert_eq!(responses(&plan, REAL), [1.0, 11.0]);
}

#[test]
fn a_job_must_end_before_a_fast_clock_brings_the_next() {
    for (blocking, late_by) in [(8.99, None), (8.995, Some(0.005)), (9.5, Some(0.5))] {
        let mut plan = without_overheads(&[(1.0, 10.0)]);
        plan.tasks[0].blocking = work(blocking);
        let planner = Planner::new(&plan, &full_speed(), REAL).unwrap();
        let solution = planner.solve().unwrap();
        let refusal = planner.refusal(&solution);
        assert_eq!(refusal.map(|r| r.late_by.unwrap()), late_by.map(time));
        let slack = planner.headroom(&solution).tasks[0].slack;
        assert_eq!(slack.is_none(), late_by.is_some());
    }
}

#[test]
fn the_fair_server_counts_only_where_reserves_can_wake_it() {
    for (budget, counted, response) in [(900.0, false, 900.0), (900.000001, true, 1010.526317)] {
        let plan = without_overheads(&[(budget, 2000.0)]);
        assert_eq!(
            solve(&plan, &full_speed(), REAL).cpus[0].fair_server_counted,
            counted
        );
        assert_eq!(responses(&plan, REAL), [response]);
    }
}

#[test]
fn a_faster_step_keeps_the_fair_server_quiet() {
    let mut plan = without_overheads(&[(4.8, 10.0)]);
    let planner = Planner::new(&plan, &one_cpu(), REAL).unwrap();
    let solution = planner.solve().unwrap();
    assert_eq!(solution.cpus[0].frequency, mhz(1100));
    assert!(
        planner.headroom(&solution).bottlenecks[0]
            .unwrap()
            .fair_server_counted
    );

    plan.settings.fair_server = FairServer::OFF;
    assert_eq!(solve(&plan, &one_cpu(), REAL).cpus[0].frequency, mhz(1000));
}

#[test]
fn a_fair_server_that_takes_nearly_everything_leaves_no_response() {
    let mut plan = plan_of(&[(1.0, 10.0)]);
    plan.settings.fair_server.runtime = time(999.0);
    assert_eq!(responses(&plan, REAL), [f64::INFINITY]);
}

#[test]
fn the_modules_rest_counts_where_a_cpu_can_stay_busy_for_five_seconds() {
    for (budget, response) in [(4999.0, 4999.0), (5000.0, 5121.45749)] {
        let mut plan = without_overheads(&[(budget, 60_000.0)]);
        plan.settings.fair_server = FairServer::OFF;
        assert_eq!(responses(&plan, REAL), [response]);
        assert!(!solve(&plan, &full_speed(), REAL).cpus[0].fair_server_counted);
    }
}

#[test]
fn the_modules_limits_bind_only_a_real_machine() {
    let mut small_level = plan_of(&[(1.0, 10.0)]);
    small_level.tasks[0]
        .levels
        .push(Level::new(work(0.0009), 2));
    for (plan, problem) in [
        (
            plan_of(&[(0.001, 0.099)]),
            "a period of 99us is below the 100us",
        ),
        (
            plan_of(&[(0.0009, 0.1)]),
            "a budget of 900ns is below the 1us",
        ),
        (small_level, "a budget of 900ns"),
        (
            plan_of(&[(0.001, 0.1); 5]),
            "CPU 0 would have 50000 period starts a second",
        ),
    ] {
        assert_says(error(&plan, &one_cpu(), REAL), problem);
        assert!(solve(&plan, &one_cpu(), IDEAL).schedulable);
    }
    assert!(solve(&without_overheads(&[(0.001, 0.1); 4]), &one_cpu(), REAL).schedulable);
    assert!(solve(&plan_of(&[(1.0, 1000.0); 256]), &one_cpu(), IDEAL).schedulable);
    assert_says(
        error(&plan_of(&[(1.0, 1000.0); 257]), &one_cpu(), IDEAL),
        "257 tasks; the limit is 256",
    );
}

#[test]
fn a_budget_above_its_period_is_never_admitted_for_the_module() {
    let mut plan = plan_of(&[(11.0, 10.0)]);
    assert!(!solve(&plan, &full_speed(), REAL).schedulable);
    plan.tasks[0].levels = vec![Level::new(work(10.0), 4)];
    assert_says(error(&plan, &full_speed(), REAL), "at most the period");
    plan.tasks[0].budget = work(10.0);
    assert!(plan.tasks[0].validate_for_module().is_ok());
}
