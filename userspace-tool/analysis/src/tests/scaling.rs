// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! Adaptive clocks and idle limits, as the planner sees them. The simulator searches their schedules.

use super::*;

fn video() -> Plan {
    let mut plan = plan_of(&[(2.0, 10.0), (20.0, 40.0)]);
    plan.tasks[1].levels.push(Level::new(work(36.0), 6));
    plan
}

fn solve_with(plan: &Plan, machine: &Machine, options: Options, clocking: &Clocking) -> Solution {
    let planner = Planner::new(plan, machine, options).unwrap();
    planner.with_clocking(clocking).unwrap().solve().unwrap()
}

fn adapt(plan: &Plan, machine: &Machine) -> Solution {
    solve_with(plan, machine, IDEAL, &Clocking::new(Scaling::Adaptive))
}

/// `docs/adaptive.md` works this one by hand.
#[test]
fn the_manuals_example() {
    let solution = adapt(
        &video(),
        &Machine::single([1000, 2000].map(Frequency::from_mhz).into()),
    );
    let (cpu, cruise) = (&solution.cpus[0], solution.cpus[0].cruise.unwrap());
    assert_eq!(
        [Some(cruise.frequency), cpu.frequency],
        [mhz(1000), mhz(2000)]
    );
    assert_eq!(solution.tasks[0].response, Some(time(4.0)));
    assert_eq!(solution.tasks[0].interference, None);
    assert_eq!(solution.tasks[1].response, Some(time(40.0)));
    let table = solution.tasks[1].interference.unwrap();
    // Four jobs of 2 ms, and the 1 ms that cruising loses while a fifth is under way.
    assert!(table.within[15].abs_diff(nanos(9.0)) < 10, "{table:?}");
    let gears = multirsv_budget::Gears::new(cruise.speed.into(), cpu.speed.into(), nanos(2.0));
    let notice = table
        .notice(gears.unwrap(), nanos(20.0), nanos(40.0))
        .unwrap();
    assert!(notice.abs_diff(nanos(20.0)) < 20, "{notice}");
    assert!(solution.power.saving_over_fixed() > 0.1);
}

#[test]
fn what_cannot_wait_for_a_change_must_fit_at_the_cruise_speed() {
    let cruise = |plan: &Plan| {
        adapt(plan, &one_cpu()).cpus[0]
            .cruise
            .map(|cruise| cruise.frequency)
    };
    let mut plan = video();
    assert!(cruise(&plan) < mhz(1200));
    plan.tasks[0].deadline = Some(time(3.0));
    plan.tasks[0].arrival = Arrival::Any;
    assert_eq!(cruise(&plan), mhz(1400));
    let mut open = video();
    open.tasks[1].arrival = Arrival::Any;
    assert_eq!(cruise(&open), None);
}

#[test]
fn an_even_or_overloaded_set_stays_fixed() {
    for plan in [
        plan_of(&[(2.0, 10.0), (12.0, 40.0)]),
        plan_of(&[(6.0, 10.0), (20.0, 40.0)]),
    ] {
        let (adaptive, fixed) = (adapt(&plan, &one_cpu()), solve(&plan, &one_cpu(), IDEAL));
        assert_eq!(
            (adaptive.cpus[0].cruise, &adaptive.tasks),
            (None, &fixed.tasks)
        );
        assert_eq!(adaptive.power, fixed.power);
    }
}

#[test]
fn a_slow_change_needs_a_faster_cruise() {
    let cruise = |millis| {
        let mut clocking = Clocking::new(Scaling::Adaptive);
        clocking.frequency_change = Some(time(millis));
        solve_with(&video(), &one_cpu(), REAL, &clocking).cpus[0]
            .cruise
            .map(|c| c.frequency)
    };
    assert!(cruise(2.0).is_some() && cruise(2.0) < cruise(14.0));
    assert_eq!(cruise(30.0), None);
}

#[test]
fn each_clock_has_one_scaling() {
    let mut plan = video();
    plan.tasks.push(task("other", 1.0, 10.0));
    plan.tasks
        .iter_mut()
        .zip([0, 0, 2])
        .for_each(|(task, cpu)| task.cpu = Some(cpu));
    let policies = [vec![0, 1], vec![2]].map(|cpus| Policy::new(cpus, steps(100, 2000)));
    let machine = Machine {
        policies: policies.into(),
    };
    let mut clocking = Clocking::new(Scaling::Floor);
    clocking.by_cpu.insert(1, Scaling::Adaptive);
    let cpus = solve_with(&plan, &machine, IDEAL, &clocking).cpus;
    let found: Vec<_> = cpus
        .iter()
        .map(|cpu| (cpu.scaling, cpu.cruise.is_some()))
        .collect();
    assert_eq!(
        found,
        [
            (Scaling::Adaptive, true),
            (Scaling::Adaptive, true),
            (Scaling::Floor, false)
        ]
    );

    clocking.by_cpu.insert(0, Scaling::Fixed);
    let refused = Planner::new(&plan, &machine, IDEAL)
        .unwrap()
        .with_clocking(&clocking);
    assert_says(refused.err().unwrap(), "CPUs 0 and 1 share a clock");
}

#[test]
fn the_idle_limit_is_the_deepest_state_that_fits_and_is_counted() {
    let mut clocking = Clocking::default();
    clocking
        .idle_exits
        .insert(0, [0, 890, 2, 150].map(Time::from_micros).into());
    for (deadline, limit) in [(0.51, 2), (0.66, 150), (1.40, 150), (1.41, 890)] {
        let mut plan = plan_of(&[(0.3, 5.0)]);
        plan.tasks[0].deadline = Some(time(deadline));
        let solution = solve_with(&plan, &full_speed(), REAL, &clocking);
        assert_eq!(
            solution.cpus[0].idle_limit,
            Some(Time::from_micros(limit)),
            "{deadline}"
        );
        let awake = solve(&plan, &full_speed(), REAL).tasks[0].response.unwrap();
        let added = solution.tasks[0].response.unwrap().as_nanos() - awake.as_nanos();
        assert_eq!((added as f64 * 0.99 / 1e3).round() as u64, limit);
        assert_eq!(
            solve_with(&plan, &full_speed(), IDEAL, &clocking).cpus[0].idle_limit,
            None
        );
    }
}
