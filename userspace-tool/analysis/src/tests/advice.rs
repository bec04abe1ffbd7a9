// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! Headroom, refusals and explanations.

use super::*;

fn headroom(plan: &Plan, machine: &Machine, options: Options) -> Headroom {
    let planner = Planner::new(plan, machine, options).unwrap();
    planner.headroom(&planner.solve().unwrap())
}

fn refusal(plan: &Plan, machine: &Machine, options: Options) -> String {
    let planner = Planner::new(plan, machine, options).unwrap();
    planner
        .refusal(&planner.solve().unwrap())
        .unwrap()
        .to_string()
}

#[test]
fn headroom_by_hand() {
    let mut plan = plan_of(&[(3.0, 20.0), (1.0, 10.0)]);
    plan.tasks[1].jitter = time(7.0);
    let room = headroom(&plan, &one_cpu(), IDEAL);
    // At 700 MHz "t1" has 3 ms for its job, and three of its jobs can delay "t0".
    let expected =
        [(2.857142, 4.0, 17.0), (0.142857, 1.05, 3.0)].map(|(slack, planned, top)| TaskHeadroom {
            slack: Some(time(slack)),
            largest_budget: Some(work(planned)),
            largest_budget_at_top: Some(work(top)),
        });
    assert_eq!((room.tasks, room.complete), (expected.into(), true));
    let bottleneck = room.bottlenecks[0].unwrap();
    assert_eq!((bottleneck.task, Some(bottleneck.frequency)), (1, mhz(600)));
    assert_eq!(headroom(&plan, &full_speed(), IDEAL).bottlenecks, [None]);
}

#[test]
fn a_budget_grows_no_further_than_its_deadline_or_its_levels_allow() {
    let mut plan = plan_of(&[(1.0, 10.0)]);
    let largest = |plan: &Plan| headroom(plan, &full_speed(), IDEAL).tasks[0].largest_budget;
    assert_eq!(largest(&plan), Some(work(10.0)));
    plan.tasks[0].levels.push(Level::new(work(6.0), 4));
    assert_eq!(largest(&plan), Some(work(6.0)));
    plan.tasks[0].levels[0].key_jobs = 3;
    assert_eq!(largest(&plan), Some(work(2.0)));
}

#[test]
fn the_largest_budget_fits_and_the_next_does_not() {
    let mut rng = seeded(6);
    for round in 0..30 {
        let (plan, options) = (random_plan(&mut rng, 4, 0.85), [IDEAL, REAL][round % 2]);
        for (index, room) in headroom(&plan, &full_speed(), options)
            .tasks
            .iter()
            .enumerate()
        {
            let fits = |budget| {
                let mut plan = plan.clone();
                plan.tasks[index].budget = budget;
                solve(&plan, &full_speed(), options).schedulable
            };
            assert!(room.largest_budget.is_none_or(fits));
            let next = room
                .largest_budget
                .map(|budget| Work::from_nanos(budget.as_nanos() + 1).rounded_up());
            assert!(!fits(next.unwrap_or(limits::MIN_BUDGET)));
        }
    }
}

#[test]
fn budgets_below_the_modules_least_are_offered_only_on_the_ideal_machine() {
    let mut plan = plan_of(&[(0.9995, 1.0), (0.5, 1.0)]);
    plan.tasks
        .iter_mut()
        .for_each(|task| (task.period, task.deadline) = (time(10.0), Some(time(1.0))));
    plan.settings.overheads = Overheads::NONE;
    let room = |options| headroom(&plan, &one_cpu(), options);
    assert_eq!(room(IDEAL).tasks[1].largest_budget, Some(work(0.0005)));
    assert_eq!(
        (room(REAL).tasks[1], room(REAL).bottlenecks[0]),
        (TaskHeadroom::default(), None)
    );
}

#[test]
fn a_refusal_names_the_task_the_gap_and_the_way_out() {
    let mut plan = Plan::new(vec![
        task("audio", 3.2, 10.0),
        task("video", 8.0, 40.0),
        task("log", 9.0, 900.0),
    ]);
    plan.tasks[1].deadline = Some(time(9.0));
    assert_eq!(
        refusal(&plan, &one_cpu(), IDEAL),
        "task \"audio\" would miss its 10ms deadline by 1.2ms, even at 2GHz\n  \
         \"video\" takes 8ms of that time; it fits if \"video\" has a budget of at most 6.8ms"
    );
    plan.tasks[0].jitter = time(0.5);
    let message = refusal(&plan, &Machine::single(vec![]), IDEAL);
    assert_says(message, "by 1.7ms, even at full speed");

    plan.tasks[1].budget = work(6.3);
    let planner = Planner::new(&plan, &one_cpu(), IDEAL).unwrap();
    assert_eq!(planner.refusal(&planner.solve().unwrap()), None);
}

#[test]
fn a_refusal_says_what_else_is_wrong() {
    let says = |plan: &Plan, options, parts: &[&str]| {
        let machine = Machine::for_plan(plan, "/nowhere".as_ref()).unwrap();
        let message = refusal(plan, &machine, options);
        parts.iter().for_each(|part| assert_says(&message, part));
    };
    let alone = plan_of(&[(11.0, 10.0), (20.0, 1e6)]);
    says(
        &alone,
        IDEAL,
        &["speed\n  it fits if \"t0\" has a budget of at most 9.999ms\n  1 other task would"],
    );

    let starved = plan_of(&[(5.0, 10.0), (10.0, 20.0), (1.0, 30.0)]);
    says(
        &starved,
        IDEAL,
        &[
            "deadline and might never finish",
            "\"t1\" takes 20ms of the time to that deadline",
        ],
    );

    let mut crowded = plan_of(&[(4.0, 10.0); 5]);
    says(
        &crowded,
        IDEAL,
        &[
            "\"t2\" would",
            "every budget on its CPU is cut to 50%",
            "2 other tasks",
        ],
    );
    crowded.settings.priorities = PriorityBand {
        lowest: 1,
        highest: 2,
    };
    says(&crowded, IDEAL, &["one of 3 tasks at one priority"]);

    let mut blocked = plan_of(&[(1.0, 10.0), (1.0, 10.0)]);
    (blocked.tasks[1].blocking, blocked.tasks[1].cpu) = (work(10.0), Some(1));
    blocked.settings.frequencies = steps(2000, 2000);
    says(&blocked, IDEAL, &["on CPU 1 by 1ms", "no smaller budget"]);

    says(&plan_of(&[(9.6, 10.0)]), REAL, &["fair server is counted"]);
}

#[test]
fn an_explanation_ends_where_the_bound_does() {
    let mut rng = seeded(7);
    for round in 0..40 {
        let mut plan = random_plan(&mut rng, 5, 0.5);
        plan.tasks[0].blocking = work(0.1);
        plan.tasks[1].jitter = time(0.2);
        let level = Level::new(Work::from_nanos(plan.tasks[2].budget.as_nanos() * 5 / 2), 6);
        plan.tasks[2].levels.push(level);
        plan.settings.priorities.lowest = 95;
        let planner = Planner::new(&plan, &one_cpu(), [IDEAL, REAL][round % 2]).unwrap();
        let solution = planner.solve().unwrap();
        for shown in &planner.explain(&solution).last().unwrap().tasks {
            assert!(shown.values.is_sorted() && shown.values.len() <= 40);
            if shown.cut_short {
                assert_eq!(shown.values.len(), 40);
            } else if let Some(response) = shown.response {
                assert_eq!(shown.values.last(), Some(&response));
            }
        }
    }
}

#[test]
fn an_explanation_leaves_out_steps_that_only_another_cpu_fails() {
    let mut plan = plan_of(&[(2.0, 10.0), (1.0, 10.0), (0.5, 10.0)]);
    plan.tasks
        .iter_mut()
        .zip([0, 1, 1])
        .for_each(|(task, cpu)| task.cpu = Some(cpu));
    let machine = Machine {
        policies: vec![Policy::new(vec![0, 1, 2], steps(100, 2000))],
    };
    let planner = Planner::new(&plan, &machine, IDEAL).unwrap();
    let explained = planner.explain(&planner.solve().unwrap());
    let shown: Vec<_> = explained
        .iter()
        .map(|step| {
            (
                step.cpu,
                step.frequency.unwrap().as_khz() / 1000,
                step.tasks.len(),
            )
        })
        .collect();
    assert_eq!(
        shown,
        [
            (0, 100, 1),
            (0, 200, 1),
            (0, 300, 1),
            (0, 400, 1),
            (1, 100, 1),
            (1, 200, 1),
            (1, 400, 2)
        ]
    );
}
