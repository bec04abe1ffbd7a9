// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! Figures that others have published, and small cases worked by hand.

use super::*;

fn paper_example() -> Plan {
    let mut plan = plan_of(&[(1.0, 3.0), (1.0, 4.0), (1.0, 6.0)]);
    for (task, budget) in plan.tasks.iter_mut().zip([4.0, 4.0, 5.0]) {
        task.levels = vec![Level::new(work(budget), 10)];
    }
    plan
}

#[test]
fn textbook_response_times() {
    let burns_wellings = plan_of(&[(3.0, 7.0), (3.0, 12.0), (5.0, 20.0)]);
    let burns_wellings_a = plan_of(&[(10.0, 30.0), (10.0, 40.0), (12.0, 50.0)]);
    let sha_klein_goodenough = plan_of(&[(20.0, 100.0), (40.0, 150.0), (100.0, 350.0)]);
    let mut buttazzo = plan_of(&[(1.0, 4.0), (1.0, 5.0), (2.0, 6.0), (1.0, 11.0)]);
    for (task, deadline) in buttazzo.tasks.iter_mut().zip([3.0, 4.0, 5.0, 10.0]) {
        task.deadline = Some(time(deadline));
    }
    for (plan, published, schedulable) in [
        (burns_wellings, vec![3.0, 6.0, 20.0], true),
        (burns_wellings_a, vec![10.0, 20.0, 52.0], false),
        (sha_klein_goodenough, vec![20.0, 60.0, 240.0], true),
        (buttazzo, vec![1.0, 2.0, 4.0, 10.0], true),
    ] {
        for options in Analysis::ALL.map(ideal) {
            assert_eq!(responses(&plan, options), published);
            assert_eq!(
                solve(&plan, &full_speed(), options).schedulable,
                schedulable
            );
        }
    }
}

#[test]
fn the_papers_example_and_its_iterations() {
    let (plan, machine) = (paper_example(), Machine::single(steps(1500, 2000)));
    for options in Analysis::ALL.map(ideal) {
        let planner = Planner::new(&plan, &machine, options).unwrap();
        let solution = planner.solve().unwrap();
        assert_eq!(solution.cpus[0].speed, Speed::new(85, 100).unwrap());
        assert_eq!(solution.tasks[2].response, Some(time(5.882353)));
        assert!(solution.lower_steps_fail);

        let explained = planner.explain(&solution);
        let shown: Vec<_> = explained
            .iter()
            .map(|step| (step.frequency, step.tasks.len()))
            .collect();
        assert_eq!(shown, [(mhz(1500), 1), (mhz(1600), 1), (mhz(1700), 3)]);
        let (failing, passing) = (&explained[1].tasks[0], &explained[2].tasks[2]);
        assert_eq!(failing.values, [1.25, 3.75, 4.5, 5.5, 6.25].map(time));
        assert_eq!(
            (failing.task, failing.response, failing.cut_short),
            (2, None, false)
        );
        assert_eq!(passing.values.last().copied(), solution.tasks[2].response);
        assert_eq!(passing.response, solution.tasks[2].response);
    }
}

#[test]
fn only_the_paper_overlooks_the_double_burst() {
    let mut plan = plan_of(&[(4.0, 10.0), (20.0, 30.0)]);
    plan.tasks[0].levels = vec![Level::new(work(8.0), 4)];
    assert_eq!(responses(&plan, ideal(Analysis::Paper)), [4.0, 28.0]);
    assert_eq!(responses(&plan, IDEAL), [4.0, 36.0]);

    plan.tasks[1] = task("long", 50.0, 100.0);
    let last = |analysis| responses(&plan, ideal(analysis))[1];
    assert_eq!(Analysis::ALL.map(last), [70.0, 66.0, 86.0]);
}

#[test]
fn a_set_that_fits_exactly_is_not_lost_to_rounding() {
    let mut plan = plan_of(&[(1.0, 4.0); 3]);
    let solution = solve(&plan, &one_cpu(), IDEAL);
    assert_eq!(solution.cpus[0].frequency, mhz(1500));
    assert_eq!(solution.tasks[2].response, Some(time(4.0)));

    // The module grants each 1.333334 ms there, which is 2 ns too much.
    plan.tasks
        .iter_mut()
        .for_each(|task| (task.period, task.deadline) = (time(8.0), Some(time(4.0))));
    plan.settings.overheads = Overheads::NONE;
    assert_eq!(solve(&plan, &one_cpu(), REAL).cpus[0].frequency, mhz(1600));
}

#[test]
fn priorities_follow_deadlines_then_file_order() {
    let mut plan = plan_of(&[(1.0, 20.0), (1.0, 10.0), (1.0, 20.0), (1.0, 90.0)]);
    plan.tasks[3].deadline = Some(time(5.0));
    let tasks = solve(&plan, &full_speed(), IDEAL).tasks;
    let priorities: Vec<_> = tasks.iter().map(|task| task.priority).collect();
    assert_eq!(priorities, [96, 97, 95, 98]);
    assert_eq!(responses(&plan, IDEAL), [3.0, 2.0, 4.0, 1.0]);
}

#[test]
fn an_open_job_can_meet_the_tasks_above_on_both_sides_of_its_refill() {
    let mut plan = plan_of(&[(2.0, 10.0), (4.0, 20.0), (11.0, 40.0)]);
    plan.tasks[1].arrival = Arrival::Any;
    assert_eq!(responses(&plan, IDEAL), [2.0, 8.0, 29.0]);
    // Whole, 12 ms of work meets the short task twice. Cut in two, it can meet it three times.
    plan.tasks[1] = Task {
        arrival: Arrival::Any,
        ..task("open", 12.0, 40.0)
    };
    assert_eq!(responses(&plan, IDEAL)[1], 18.0);
    plan.tasks[1].blocking = work(0.5);
    assert_eq!(responses(&plan, IDEAL)[1], 19.0);
    for (deadline, in_time) in [(19.0, true), (18.9, false)] {
        plan.tasks[1].deadline = Some(time(deadline));
        assert_eq!(
            solve(&plan, &full_speed(), IDEAL).tasks[1].schedulable,
            in_time
        );
    }
}

#[test]
fn a_reserve_that_holds_budget_for_key_jobs_can_spend_late() {
    let mut plan = plan_of(&[(4.0, 10.0), (5.0, 20.0)]);
    plan.tasks[0].levels = vec![Level::new(work(12.0), 6)];
    assert_eq!(responses(&plan, IDEAL), [4.0, 9.0]);
    plan.tasks[0].levels[0].key_jobs = 1;
    assert_eq!(
        Analysis::ALL.map(|analysis| responses(&plan, ideal(analysis))[1]),
        [13.0, 9.0, 13.0]
    );
}

#[test]
fn a_longer_level_below_the_budget_caps_the_job() {
    let mut plan = plan_of(&[(4.0, 10.0)]);
    plan.tasks[0].levels = vec![Level::new(work(3.0), 6)];
    assert_eq!(
        Analysis::ALL.map(|analysis| responses(&plan, ideal(analysis))[0]),
        [3.0, 3.0, 4.0]
    );
}

#[test]
fn the_papers_analysis_refuses_what_the_paper_leaves_out() {
    let plain = task("odd", 1.0, 10.0);
    for (task, feature) in [
        (
            Task {
                arrival: Arrival::Any,
                ..plain.clone()
            },
            "\"odd\" has arrival",
        ),
        (
            Task {
                jitter: time(1.0),
                ..plain.clone()
            },
            "\"odd\" has jitter",
        ),
        (
            Task {
                blocking: work(1.0),
                ..plain.clone()
            },
            "\"odd\" has blocking",
        ),
    ] {
        let plan = Plan::new(vec![task]);
        assert_says(error(&plan, &one_cpu(), ideal(Analysis::Paper)), feature);
        assert!(solve(&plan, &one_cpu(), ideal(Analysis::Classic)).schedulable);
    }
}
