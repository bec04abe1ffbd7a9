// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! Sets with many rates, which have too many placements to try, against packings done by hand.

use rand::seq::IndexedRandom;

use super::*;

const MHZ: [u32; 4] = [600, 1000, 1500, 2000];

fn machine(cpus: u32, shared_clock: bool) -> Machine {
    let policy = |cpus: Vec<u32>| Policy::new(cpus, MHZ.map(Frequency::from_mhz).into());
    let policies = match shared_clock {
        true => vec![policy((0..cpus).collect())],
        false => (0..cpus).map(|cpu| policy(vec![cpu])).collect(),
    };
    Machine { policies }
}

/// A few fast tasks and many light, slow ones, as a flight controller has.
fn many_rates(rng: &mut Pcg64, cpus: u32) -> Plan {
    let mut tasks = Vec::new();
    for _ in 0..rng.random_range(2..=2 * cpus) {
        let period = *[1.0, 2.5, 4.0].choose(rng).unwrap();
        tasks.push((period * rng.random_range(0.01..0.1), period));
    }
    for _ in 0..rng.random_range(5 * cpus..=12 * cpus) {
        let period = *[10.0, 20.0, 50.0, 100.0, 1000.0].choose(rng).unwrap();
        tasks.push((rng.random_range(0.03..0.6), period));
    }
    let mut plan = plan_of(&tasks);
    for task in plan.tasks.iter_mut().filter(|_| rng.random_ratio(1, 8)) {
        task.deadline = Some(Time::from_nanos(task.period.as_nanos() / 2));
    }
    plan
}

/// The power of the whole machine. Infinite if any task misses.
fn watts(plan: &Plan, machine: &Machine, effort: u64) -> f64 {
    let planner = Planner::new(plan, machine, REAL).unwrap();
    let solution = planner.solve_with(effort).unwrap();
    let idle = machine.policies.len() - solution.cpus.chunk_by(|a, b| a.policy == b.policy).count();
    match solution.schedulable {
        true => solution.power.planned + idle as f64 * planner.steps(0)[0].power.idle_watts,
        false => f64::INFINITY,
    }
}

/// Each task's CPU when `order` goes to the first CPU that it fits at `mhz`.
fn first_fit(plan: &Plan, order: &[usize], cpus: u32, mhz: u32) -> Option<Vec<u32>> {
    let rules = crate::rules::Rules::new(plan, REAL);
    let speed = Speed::new(mhz.into(), 2000).unwrap();
    let mut placed = vec![u32::MAX; order.len()];
    for &task in order {
        let fits = |&cpu: &u32| {
            let sharers = (0..order.len()).filter(|&other| other == task || placed[other] == cpu);
            let mut tasks: Vec<_> = sharers.map(|other| &plan.tasks[other]).collect();
            tasks.sort_by_key(|task| task.deadline());
            rules.fits(&tasks, speed, &mut fuel::Fuel::new(u64::MAX)) == Ok(true)
        };
        placed[task] = (0..cpus).find(fits)?;
    }
    Some(placed)
}

/// The least power of any packing by rate, deadline or load: first fit, or equal runs.
fn least_by_hand(plan: &Plan, machine: &Machine, cpus: u32) -> f64 {
    let tasks = &plan.tasks;
    let mut by_deadline: Vec<_> = (0..tasks.len()).collect();
    by_deadline.sort_by_key(|&task| tasks[task].deadline());
    let (mut by_rate, mut by_load) = (by_deadline.clone(), by_deadline.clone());
    by_rate.sort_by_key(|&task| tasks[task].period);
    by_load.sort_by(|&a, &b| tasks[b].utilisation().total_cmp(&tasks[a].utilisation()));
    let mut least = f64::INFINITY;
    for order in [by_deadline, by_rate, by_load] {
        let mut runs = vec![0; order.len()];
        for (number, &task) in (0..).zip(&order) {
            runs[task] = number * cpus / order.len() as u32;
        }
        let fitted = MHZ.map(|mhz| first_fit(plan, &order, cpus, mhz));
        for placed in fitted.into_iter().flatten().chain([runs]) {
            let mut pinned = plan.clone();
            for (task, cpu) in pinned.tasks.iter_mut().zip(placed) {
                task.cpu = Some(cpu);
            }
            least = least.min(watts(&pinned, machine, 0));
        }
    }
    least
}

fn compare(seeds: std::ops::Range<u64>, effort: u64) {
    let (mut fitting, mut worse) = (0, Vec::new());
    for seed in seeds.clone() {
        let cpus = 2 + seed as u32 % 3;
        let (plan, machine) = (
            many_rates(&mut seeded(seed), cpus),
            machine(cpus, seed % 2 == 0),
        );
        let by_hand = least_by_hand(&plan, &machine, cpus);
        fitting += usize::from(by_hand.is_finite());
        worse.extend((watts(&plan, &machine, effort) > by_hand + 1e-9).then_some(seed));
    }
    assert!(worse.is_empty(), "{} are worse: {worse:?}", worse.len());
    assert!(fitting > seeds.count() / 2, "only {fitting} fit");
}

/// More effort only ever replaces a placement by a better one, so most sets are tried with none.
#[test]
fn no_simple_packing_beats_the_planner() {
    compare(0..1000, 0);
    compare(1000..1012, fuel::PLACING);
}

#[test]
fn fast_tasks_get_a_cpu_apart_from_many_slow_ones() {
    let fast = (0..4).map(|number| (0.1 + 0.01 * f64::from(number), 2.5));
    let slow = (0..24).map(|number| {
        (
            0.05 + 0.005 * number as f64,
            [20.0, 50.0, 100.0][number % 3],
        )
    });
    let plan = plan_of(&fast.chain(slow).collect::<Vec<_>>());
    let frequencies = [600, 1000, 1500].map(Frequency::from_mhz);
    let machine = Machine {
        policies: vec![Policy::new(vec![0, 1], frequencies.into())],
    };
    let solution = solve(&plan, &machine, REAL);
    assert!(solution.schedulable);
    assert!(solution.cpus[0].frequency <= mhz(1000));
}

#[test]
fn only_a_refusal_after_a_search_that_was_cut_short_suggests_pinning() {
    for (count, budget, cut_short) in [(3, 6.0, false), (41, 0.49, true)] {
        let (plan, machine) = (plan_of(&vec![(budget, 10.0); count]), machine(2, true));
        let planner = Planner::new(&plan, &machine, IDEAL).unwrap();
        let solution = planner.solve().unwrap();
        let message = planner.refusal(&solution).unwrap().to_string();
        assert_eq!(solution.placement_complete, !cut_short);
        assert_eq!(message.contains("cut short"), cut_short, "{message}");
        assert_eq!(message.contains("`cpu =`"), cut_short, "{message}");
    }
}
