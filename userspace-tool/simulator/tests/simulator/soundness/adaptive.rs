// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! Adaptive clocks under the seeded sets, and at every phase of a few tight ones.

use multirsv_analysis::{Analysis, Clocking, Machine, Planner, Policy as Cluster, Scaling, Task};
use multirsv_simulator::engine::{Cpu, Gearbox};
use multirsv_simulator::{Load, Policy, Scenario};
use rand::{Rng, SeedableRng};
use rand_pcg::Pcg64Mcg;

use super::properties::{UNIT, keeps_its_promises, random_scenario};
use super::scaled;
use crate::common::*;

/// Bursty enough for a pair of steps to pay, with a change that takes from nothing to two periods.
fn adaptive_scenario(seed: u64) -> Scenario {
    let mut scenario = random_scenario(seed, seed % 4 == 0, 0.6);
    let random = &mut Pcg64Mcg::seed_from_u64(seed);
    let change = [0, UNIT / 10, UNIT, 8 * UNIT][random.random_range(0..4)];
    scenario.clocking.frequency_change = Some(time(change));
    scenario.options.analysis = Analysis::Safe;
    scenario.duration = time(2000 * UNIT);
    scenario
}

fn search(sets: u64, prepare: impl Fn(&mut Scenario)) {
    let (mut adaptive, mut changes, mut close) = (0, 0, 0);
    for seed in 0..sets {
        let mut scenario = adaptive_scenario(seed);
        prepare(&mut scenario);
        let report = scenario.run(Policy::Adaptive).unwrap();
        if report.cpus[0].cruise.is_some() {
            assert!(
                report.admitted && keeps_its_promises(&report),
                "seed {seed}"
            );
            assert!(report.energy.least <= report.energy.used * (1.0 + 1e-9));
            let near = |task: &&multirsv_simulator::TaskReport| {
                let worst = task.outcome.worst_covered_response.as_nanos();
                task.bound
                    .is_some_and(|bound| 100 * worst > 95 * bound.as_nanos())
            };
            (adaptive, changes) = (adaptive + 1, changes + report.cpus[0].changes);
            close += report.tasks.iter().filter(near).count() as u64;
        }
    }
    println!(
        "{adaptive} of {sets} sets adapt, with {changes} changes; {close} tasks came near their bounds"
    );
    assert!(adaptive > sets / 5 && changes > 5 * adaptive && close > adaptive / 2);
}

#[test]
fn no_covered_job_exceeds_its_adaptive_bound() {
    search(scaled(800, 40_000), |_| ());
}

#[test]
fn nor_on_cpus_that_share_a_clock() {
    search(scaled(200, 10_000), |scenario| {
        let other = random_scenario(scenario.plan.tasks[0].budget.as_nanos(), true, 0.5);
        let moved = |task: Task| Task {
            name: format!("other {}", task.name),
            cpu: Some(1),
            ..task
        };
        scenario
            .plan
            .tasks
            .iter_mut()
            .for_each(|task| task.cpu = Some(0));
        scenario
            .plan
            .tasks
            .extend(other.plan.tasks.into_iter().map(moved));
        scenario.loads.extend(other.loads);
        let steps = scenario.machine.policies[0].frequencies.clone();
        scenario.machine.policies = vec![Cluster::new(vec![0, 1], steps)];
    });
}

/// The worst response of a bursty task below two others, over their phases, when a change that is
/// planned to take 2 ms `takes` so long.
fn worst_at_any_phase(takes: u64) -> u64 {
    let tasks = vec![
        task("fast", MS, 7 * MS, &[]),
        task("lumpy", 6 * MS, 25 * MS, &[(7 * MS, 4)]),
        task("bursty", 18 * MS, 40 * MS, &[(19 * MS, 4)]),
    ];
    let scenario = scenario(tasks.clone(), (800..=2000).step_by(100), 0);
    let machine: &Machine = &scenario.machine;
    let planner = Planner::new(&scenario.plan, machine, scenario.options).unwrap();
    let planner = planner
        .with_clocking(&Clocking::new(Scaling::Adaptive))
        .unwrap();
    let solution = planner.solve().unwrap();
    let (cpu0, cruise) = (&solution.cpus[0], solution.cpus[0].cruise.unwrap());
    let gearbox = Gearbox::new(cruise.speed, cpu0.speed, cruise.change, time(takes)).unwrap();
    let tables: Vec<_> = solution
        .tasks
        .iter()
        .map(|task| task.interference)
        .collect();
    let phases =
        (0..14).flat_map(|fast| (0..100).map(move |lumpy| [fast * MS / 2, lumpy * 2 * MS, 0]));
    let worst = phases.map(|phases| {
        let loaded = tasks.iter().zip(phases).map(|(task, phase)| {
            let mut load = Load::worst(task);
            load.phase = time(phase);
            (task.clone(), load)
        });
        let loaded: Vec<_> = loaded.collect();
        let members = members(&loaded);
        let cpus = [(cpu(&members, cpu0.speed, 700 * MS), tables.clone())];
        let outcome = Cpu::simulate_adaptive(&cpus, gearbox).unwrap().remove(0);
        outcome.tasks[2].worst_response.as_nanos()
    });
    worst.max().unwrap()
}

#[test]
fn the_sprint_comes_just_in_time_and_a_slower_driver_is_too_late() {
    let worst = worst_at_any_phase(2 * MS);
    assert!((38 * MS..=40 * MS).contains(&worst), "{worst}");
    assert!(worst_at_any_phase(8 * MS) > 40 * MS);
}
