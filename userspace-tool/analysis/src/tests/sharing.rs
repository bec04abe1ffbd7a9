// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! More tasks than priorities.

use super::*;

fn in_band(mut plan: Plan, count: u32) -> Plan {
    plan.settings.priorities = PriorityBand {
        lowest: 10,
        highest: 9 + count,
    };
    plan
}

fn priorities(plan: &Plan, options: Options) -> Vec<u32> {
    let tasks = solve(plan, &full_speed(), options).tasks;
    tasks.iter().map(|task| task.priority).collect()
}

#[test]
fn the_least_urgent_share_and_delay_each_other() {
    let plan = plan_of(&[(1.0, 10.0), (2.0, 20.0), (3.0, 30.0), (1.0, 40.0)]);
    let narrow = in_band(plan.clone(), 2);
    assert_eq!(priorities(&narrow, IDEAL), [11, 10, 10, 10]);
    assert_eq!(responses(&narrow, IDEAL), [1.0, 7.0, 7.0, 7.0]);
    assert_eq!(
        priorities(&in_band(plan.clone(), 3), IDEAL),
        [12, 11, 10, 10]
    );
    assert_eq!(priorities(&in_band(plan, 1), IDEAL), [10; 4]);
}

#[test]
fn sharers_keep_their_own_blocking_and_arrival() {
    let mut plan = in_band(plan_of(&[(1.0, 20.0), (2.0, 20.0), (3.0, 30.0)]), 1);
    plan.tasks[0].blocking = work(0.5);
    plan.tasks[1].arrival = Arrival::Any;
    assert_eq!(responses(&plan, IDEAL), [8.5, 16.0, 8.0]);
    for (deadline, in_time) in [(16.0, true), (15.9, false)] {
        plan.tasks[1].deadline = Some(time(deadline));
        assert_eq!(solve(&plan, &full_speed(), IDEAL).schedulable, in_time);
    }
}

#[test]
fn tasks_that_miss_anyway_leave_the_band_to_the_others() {
    let plan = in_band(
        plan_of(&[
            (1.0, 2.0),
            (4.0, 10.0),
            (9.0, 20.0),
            (9.0, 30.0),
            (9.0, 40.0),
        ]),
        3,
    );
    assert_eq!(priorities(&plan, IDEAL), [12, 11, 10, 10, 10]);
    assert_eq!(responses(&plan, IDEAL)[..2], [1.0, 8.0]);
    assert_eq!(
        priorities(&in_band(plan_of(&[(2.0, 1.0); 4]), 2), IDEAL),
        [11, 10, 10, 10]
    );
}

#[test]
fn the_default_band_stays_above_interrupt_threads_where_there_are_any() {
    let plan = plan_of(&[(1.0, 1000.0); 100]);
    assert_eq!(priorities(&plan, REAL)[46..49], [52, 51, 51]);
    assert_eq!(priorities(&plan, IDEAL)[96..], [2, 1, 1, 1]);
}

/// Whether some way to cut `tasks`, most urgent first, into `count` groups or fewer is in time.
fn some_grouping_fits(tasks: &[Task], count: u32) -> bool {
    let Some(last) = tasks.len().checked_sub(1) else {
        return true;
    };
    let busy = responses(&Plan::new(tasks.to_vec()), IDEAL)[last];
    let in_time = |start: &usize| busy <= tasks[*start].deadline().as_nanos() as f64 / 1e6;
    count > 0
        && (0..=last)
            .filter(in_time)
            .any(|start| some_grouping_fits(&tasks[..start], count - 1))
}

#[test]
fn the_grouping_fits_whenever_any_does() {
    let (mut rng, mut verdicts) = (seeded(3), [0, 0]);
    for _ in 0..200 {
        let count = rng.random_range(1..=5);
        let mut plan = in_band(random_plan(&mut rng, 7, 0.6), count);
        plan.tasks.sort_by_key(Task::deadline);
        let solution = solve(&plan, &one_cpu(), IDEAL);
        assert_eq!(solution.schedulable, some_grouping_fits(&plan.tasks, count));
        assert_eq!(solution.tasks[6].priority, 10);
        // The quick verdict and the full bounds agree on the lowest step.
        let planner = Planner::new(&plan, &one_cpu(), IDEAL).unwrap();
        let fits = |step: &&ClockStep| !planner.bounds_at(step.speed).unwrap().contains(&None);
        let lowest = planner.steps(0).iter().find(fits);
        assert_eq!(
            solution.cpus[0].lowest_safe,
            lowest.and_then(|step| step.frequency)
        );
        verdicts[usize::from(solution.schedulable)] += 1;
    }
    assert!(verdicts[0] > 40 && verdicts[1] > 40, "{verdicts:?}");
}
