// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! Several CPUs.

use super::*;

/// Two little CPUs on one clock, and two big ones on another.
fn big_little() -> Machine {
    let little = Policy {
        capacity: 512,
        ..Policy::new(vec![1, 0], steps(400, 1200))
    };
    Machine {
        policies: vec![Policy::new(vec![2, 3], steps(800, 2000)), little],
    }
}

fn separate_clocks(count: u32, frequencies: &[Frequency]) -> Machine {
    let policies = (0..count).map(|cpu| Policy::new(vec![cpu], frequencies.into()));
    Machine {
        policies: policies.collect(),
    }
}

fn cpus(solution: &Solution) -> Vec<u32> {
    solution.tasks.iter().map(|task| task.cpu).collect()
}

/// The power of the whole machine, with clocks that have no task idle. Infinite if any task misses.
fn watts(plan: &Plan, machine: &Machine) -> f64 {
    let planner = Planner::new(plan, machine, IDEAL).unwrap();
    let solution = planner.solve().unwrap();
    let idle = machine.policies.iter().map(|policy| policy.cpus[0]);
    let idle = idle.filter(|&cpu| solution.cpus.iter().all(|used| used.cpu != cpu));
    let idle: f64 = idle.map(|cpu| planner.steps(cpu)[0].power.idle_watts).sum();
    if solution.schedulable {
        solution.power.planned + idle
    } else {
        f64::INFINITY
    }
}

fn pinned(plan: &Plan, cpus: &[u32]) -> Plan {
    let mut plan = plan.clone();
    plan.tasks
        .iter_mut()
        .zip(cpus)
        .for_each(|(task, &cpu)| task.cpu = Some(cpu));
    plan
}

#[test]
fn cpus_that_share_a_clock_share_its_frequency() {
    let plan = pinned(
        &plan_of(&[(7.0, 10.0), (1.0, 10.0), (3.0, 10.0)]),
        &[2, 3, 1],
    );
    let solution = solve(&plan, &big_little(), IDEAL);
    let cpus: Vec<_> = solution
        .cpus
        .iter()
        .map(|cpu| (cpu.cpu, cpu.policy, cpu.frequency))
        .collect();
    assert_eq!(
        cpus,
        [
            (0, 1, mhz(800)),
            (1, 1, mhz(800)),
            (2, 0, mhz(1400)),
            (3, 0, mhz(1400))
        ]
    );
    assert_eq!(solution.tasks[2].response, Some(time(9.0)));
    assert!(solution.tasks.iter().all(|task| task.priority == 98));
}

#[test]
fn a_cpu_that_the_machine_lacks_is_named() {
    let plan = pinned(&plan_of(&[(1.0, 10.0)]), &[4]);
    assert_says(
        error(&plan, &big_little(), IDEAL),
        "has cpu = 4, but the CPUs are [0, 1, 2, 3]",
    );
}

#[test]
fn of_placements_that_cost_the_same_the_one_on_fewest_cpus_wins() {
    let plan = plan_of(&[(3.0, 10.0), (4.0, 10.0), (6.0, 10.0), (7.0, 10.0)]);
    let solution = solve(&plan, &separate_clocks(4, &[]), IDEAL);
    assert_eq!(
        (cpus(&solution), solution.cpus.len()),
        (vec![0, 1, 1, 0], 2)
    );
}

#[test]
fn a_packing_that_an_even_spread_misses_is_found() {
    let plan = plan_of(&[
        (5.0, 10.0),
        (5.0, 10.0),
        (4.0, 10.0),
        (3.0, 10.0),
        (3.0, 10.0),
    ]);
    assert_eq!(
        cpus(&solve(
            &plan,
            &separate_clocks(2, &steps(1000, 2000)),
            IDEAL
        )),
        [0, 0, 1, 1, 1]
    );
}

#[test]
fn a_set_that_cannot_fit_is_spread_and_only_failing_clocks_are_at_the_top() {
    let mut plan = plan_of(&[(9.0, 10.0), (2.0, 10.0), (3.0, 10.0), (2.0, 10.0)]);
    (plan.tasks[0].cpu, plan.tasks[1].cpu) = (Some(0), Some(0));
    let solution = solve(&plan, &separate_clocks(2, &steps(100, 2000)), IDEAL);
    assert_eq!(
        (solution.schedulable, cpus(&solution)),
        (false, vec![0, 0, 1, 1])
    );
    let steps: Vec<_> = solution
        .cpus
        .iter()
        .map(|cpu| (cpu.frequency, cpu.lowest_safe))
        .collect();
    assert_eq!(steps, [(mhz(2000), None), (mhz(1000), mhz(1000))]);

    let plan = plan_of(&[
        (11.0, 10.0),
        (9.0, 10.0),
        (6.0, 10.0),
        (5.5, 10.0),
        (4.0, 10.0),
    ]);
    assert_eq!(cpus(&solve(&plan, &big_little(), IDEAL)), [2, 3, 0, 1, 3]);

    // An idle little CPU is a worse place for a heavy task than a big one with light work.
    let mut plan = plan_of(&[(1.0, 10.0), (2.0, 10.0), (11.0, 10.0)]);
    (plan.tasks[0].cpu, plan.tasks[1].cpu) = (Some(2), Some(3));
    assert_eq!(cpus(&solve(&plan, &big_little(), IDEAL))[2], 2);
}

#[test]
fn no_cpu_gets_more_than_the_module_holds() {
    let mut plan = plan_of(&[(0.001, 1000.0); 258]);
    plan.tasks[0].budget = work(1500.0);
    let solution = solve(&plan, &separate_clocks(2, &[]), IDEAL);
    assert_eq!(cpus(&solution).iter().filter(|&&cpu| cpu == 1).count(), 256);

    let mut plan = plan_of(&[(0.001, 0.1); 5]);
    plan.settings.overheads = Overheads::NONE;
    assert_eq!(solve(&plan, &separate_clocks(2, &[]), REAL).cpus.len(), 2);
}

#[test]
fn small_sets_get_the_least_power_there_is() {
    let mut rng = seeded(4);
    let mut uneven = separate_clocks(3, &steps(500, 2000));
    uneven.policies[2].cpus.push(3);
    let mut unlike = uneven.clone();
    unlike.policies[1].capacity = 700;
    for round in 0..18 {
        let machine = [&big_little(), &uneven, &unlike][round % 3].clone();
        let load = rng.random_range(0.3..2.4);
        let mut plan = random_plan(&mut rng, 4, load);
        plan.tasks[0].cpu = (round % 2 == 0).then_some(3);
        let placements = (0..256).map(|code| [0, 2, 4, 6].map(|shift| code >> shift & 3));
        let allowed = placements.filter(|cpus| plan.tasks[0].cpu.is_none_or(|cpu| cpu == cpus[0]));
        let least = allowed
            .map(|cpus| watts(&pinned(&plan, &cpus), &machine))
            .fold(f64::INFINITY, f64::min);
        let found = watts(&plan, &machine);
        assert!(
            found == least || (found - least).abs() < 1e-9,
            "round {round}: {found} against {least}"
        );
    }
}

#[test]
fn with_too_many_placements_to_try_no_move_or_swap_is_left() {
    let (mut plan, machine) = (random_plan(&mut seeded(7), 30, 1.6), big_little());
    plan.tasks[0].cpu = Some(3);
    let placed = cpus(&solve(&plan, &machine, IDEAL));
    let found = watts(&pinned(&plan, &placed), &machine);
    assert!(placed[0] == 3 && found.is_finite());
    for task in 1..placed.len() {
        let moved = (0..4).map(|cpu| [&placed[..task], &[cpu], &placed[task + 1..]].concat());
        let swapped = (1..task).map(|other| {
            let mut cpus = placed.clone();
            cpus.swap(task, other);
            cpus
        });
        for cpus in moved.chain(swapped) {
            assert!(
                watts(&pinned(&plan, &cpus), &machine) > found - 1e-9,
                "{cpus:?} beats {placed:?}"
            );
        }
    }
}
