// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! Steps, speeds and power.

use super::*;

fn point(mhz: u32, idle_watts: f64, busy_watts: f64) -> PowerPoint {
    PowerPoint {
        frequency: Frequency::from_mhz(mhz),
        idle_watts,
        busy_watts,
    }
}

fn table(points: &[(u32, f64, f64)]) -> PowerTable {
    PowerTable::new(
        points
            .iter()
            .map(|&(mhz, idle, busy)| point(mhz, idle, busy))
            .collect(),
    )
    .unwrap()
}

fn two_policies() -> Machine {
    let policies = (0..2).map(|cpu| Policy::new(vec![cpu], steps(1000, 2000)));
    Machine {
        policies: policies.collect(),
    }
}

#[test]
fn a_table_is_sorted_and_read_between_its_points() {
    let table = table(&[(2000, 1.0, 5.0), (400, 0.0, 0.0), (1000, 0.5, 1.0)]);
    let at = |mhz| table.at(Frequency::from_mhz(mhz));
    assert_eq!(at(1250), Some(point(1250, 0.625, 2.0)));
    assert_eq!(at(2000), Some(point(2000, 1.0, 5.0)));
    assert_eq!((at(399), at(2001)), (None, None));
    assert_near(point(1, 1.0, 5.0).watts(1.5), 7.0);
}

#[test]
fn a_table_that_makes_no_sense_is_refused() {
    for (points, problem) in [
        (vec![], "empty"),
        (vec![point(5, 0.0, 1.0), point(5, 0.0, 2.0)], "5MHz twice"),
        (vec![point(5, 2.0, 1.0)], "2 W idle and 1 W busy"),
        (vec![point(5, -1.0, 1.0)], "-1 W idle"),
        (vec![point(5, 0.0, f64::NAN)], "NaN W busy"),
        (vec![point(0, 0.0, 1.0)], "at 0kHz"),
    ] {
        assert_says(PowerTable::new(points).unwrap_err(), problem);
    }
}

#[test]
fn the_analytic_model_is_as_documented() {
    let model = PowerTable::analytic(&[2000, 400].map(Frequency::from_mhz), 0.5);
    for (point, (idle, busy)) in model.points().iter().zip([(0.06, 0.1248), (0.1, 1.0)]) {
        assert_near(point.idle_watts, idle / 4.0);
        assert_near(point.busy_watts, busy / 4.0);
    }
}

#[test]
fn a_faster_step_is_taken_where_it_costs_less() {
    let mut plan = plan_of(&[(2.0, 10.0)]);
    let machine = Machine::single([2000, 500, 1000, 1500, 500].map(Frequency::from_mhz).into());
    // For this load the steps draw 0.9, 0.5, 0.5 and 1.1 W.
    plan.settings.power = Some(table(&[
        (500, 0.1, 1.1),
        (1000, 0.1, 1.1),
        (1500, 0.1, 1.6),
        (2000, 0.1, 5.1),
    ]));
    let solution = solve(&plan, &machine, IDEAL);
    let cpu = &solution.cpus[0];
    assert_eq!((cpu.lowest_safe, cpu.frequency), (mhz(500), mhz(1000)));
    assert_eq!(solution.tasks[0].response, Some(time(4.0)));
    assert_eq!(solution.power.source, PowerSource::Table);
    assert_near(cpu.load, 0.4);
    assert_near(solution.power.planned, 0.5);
    assert_near(solution.power.saving(), 0.6 / 1.1);
}

#[test]
fn without_cpufreq_the_plan_runs_at_full_speed() {
    let mut plan = plan_of(&[(2.0, 10.0)]);
    plan.settings.power = Some(table(&[(500, 0.0, 1.0), (1000, 1.0, 6.0)]));
    let solution = solve(&plan, &Machine::single(vec![]), IDEAL);
    assert_eq!(
        (solution.cpus[0].frequency, solution.cpus[0].speed),
        (None, Speed::FULL)
    );
    assert_near(solution.power.planned, 2.0);
    assert_near(solution.power.saving(), 0.0);
}

#[test]
fn an_empty_plan_leaves_every_cpu_alone() {
    let solution = solve(&Plan::default(), &two_policies(), REAL);
    assert!(solution.schedulable && solution.cpus.is_empty());
    assert_near(solution.power.saving(), 0.0);
}

#[test]
fn a_policys_table_beats_the_plans_which_beats_the_kernels() {
    let (mut plan, mut machine) = (Plan::default(), two_policies());
    let flat = |watts| table(&[(1000, 0.0, watts), (2000, 0.0, watts)]);
    let kernels = PowerTable::with_source(flat(3.0).points().into(), PowerSource::EnergyModel).ok();
    let top_watts = |plan: &Plan, machine: &Machine| {
        let planner = Planner::new(plan, machine, IDEAL).unwrap();
        let watts = [0, 1].map(|cpu| planner.steps(cpu)[10].power.busy_watts);
        (watts, planner.solve().unwrap().power.source)
    };
    machine.policies[0].power.clone_from(&kernels);
    assert_eq!(
        top_watts(&plan, &machine),
        ([1.0, 1.0], PowerSource::Analytic)
    );
    machine.policies[1].power = kernels;
    assert_eq!(
        top_watts(&plan, &machine),
        ([3.0, 3.0], PowerSource::EnergyModel)
    );
    machine.policies[1].power = Some(flat(5.0));
    plan.settings.power = Some(flat(4.0));
    assert_eq!(top_watts(&plan, &machine), ([4.0, 5.0], PowerSource::Table));

    (machine.policies[0].power, plan.settings.power) = (None, None);
    assert_says(error(&plan, &machine, IDEAL), "some have none");
    plan.settings.power = Some(table(&[
        (1000, 0.0, 1.0),
        (1200, 0.0, 1.0),
        (1500, 0.0, 1.0),
    ]));
    assert_says(
        error(&plan, &machine, IDEAL),
        "covers 1GHz to 1.5GHz, not 1.6GHz",
    );
}

#[test]
fn capacity_scales_speed_and_the_module_limits_slowdown() {
    let (plan, mut machine) = (Plan::default(), two_policies());
    machine.policies[0].capacity = 300;
    machine.policies[1].capacity = 600;
    machine.policies[1].frequencies = [1, 2, 2048].map(Frequency::from_mhz).into();
    let planner = Planner::new(&plan, &machine, IDEAL).unwrap();
    let speeds = |cpu| {
        planner
            .steps(cpu)
            .iter()
            .map(|step| step.speed.as_f64())
            .collect::<Vec<_>>()
    };
    assert_eq!((speeds(0)[0], speeds(0)[10]), (0.25, 0.5));
    assert_eq!((speeds(1), speeds(2)), (vec![1.0 / 1024.0, 1.0], vec![]));
    assert_near(planner.steps(0)[10].power.busy_watts, 0.25);

    machine.policies[1].capacity = 400_000;
    assert_says(error(&plan, &machine, IDEAL), "CPU 0 has under 1/1024");
}

#[test]
fn a_speed_too_fine_for_exact_ticks_rounds_toward_safety() {
    let plan = plan_of(&[(1.0, 3_600_000.0); 2]);
    let planner = Planner::new(&plan, &full_speed(), IDEAL).unwrap();
    let bounds = planner.bounds_at(Speed::new(3_000_000_001, 4_000_000_000).unwrap());
    assert_eq!(bounds.unwrap()[1], Some(time(2.666668)));
}
