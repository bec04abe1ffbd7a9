// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! Seeded sets with every feature of a plan, whose tasks overrun, sleep and come late at random.

use multirsv_analysis::{Analysis, Arrival, Level, PriorityBand, Task};
use multirsv_simulator::{Background, Job, Late, Load, Pause, Policy, Report, Scenario};
use rand::{Rng, SeedableRng};
use rand_pcg::Pcg64Mcg;

use super::scaled;
use crate::common::*;

/// Periods and phases are whole units, so that releases often coincide.
pub const UNIT: u64 = 1_000_000;

/// A `plain` task is as the paper and Pillai and Shin assume.
fn random_task(random: &mut Pcg64Mcg, name: String, share: f64, plain: bool) -> Task {
    let period = 2_f64.powf(random.random_range(2.0..7.0)) as u64 * UNIT;
    let budget = (period as f64 * share * random.random_range(0.3..1.3)) as u64;
    let mut task = task(&name, budget, period, &[]);
    let (mut total, mut periods) = (budget, 1);
    for _ in 0..random.random_range(0..=if plain { 1 } else { 3 }) {
        let longer = periods + random.random_range(1..=5);
        total = random.random_range(total..=total * u64::from(longer) / u64::from(periods));
        periods = longer;
        task.levels.push(Level::new(work(total), periods));
    }
    match (plain, random.random_range(0..7), task.levels.first_mut()) {
        (false, 0, _) => task.arrival = Arrival::Any,
        (false, 1, _) => task.jitter = time(random.random_range(0..period / 2)),
        (false, 2, _) => task.deadline = Some(time(random.random_range(period / 2..period))),
        (false, 3, Some(level)) => level.key_jobs = 1,
        (false, 4, _) => {
            task.deadline = Some(time(random.random_range(period..4 * period)));
            task.jitter = time(random.random_range(0..2) * period / 4);
        }
        _ => {}
    }
    task
}

/// Stretches of silence, of full jobs and of mischief.
fn random_load(random: &mut Pcg64Mcg, task: &Task, plain: bool) -> Load {
    let (budget, period) = (task.budget.as_nanos(), task.period.as_nanos());
    let mut jobs = Vec::new();
    while jobs.len() < 97 {
        let mood = random.random_range(0..5);
        for _ in 0..random.random_range(1..8) {
            let mut job = job(match mood {
                0 => 0,
                1 | 2 => budget,
                3 => random.random_range(1..=budget),
                _ => random.random_range(1..=4 * budget),
            });
            job.key = random.random_ratio(1, 4);
            let delays = [0, 0, task.jitter.as_nanos(), random.random_range(0..period)];
            let pause = Pause {
                after: work(random.random_range(0..budget)),
                length: time(random.random_range(0..[budget, period][mood % 2])),
            };
            jobs.push(match plain {
                true => job,
                false => Job {
                    delay: time(delays[random.random_range(0..4)]),
                    pause: random.random_ratio(1, 3).then_some(pause),
                    ..job
                },
            });
        }
    }
    let mut load = listed(jobs);
    load.phase = time(random.random_range(0..4) * UNIT);
    load.late = [Late::Finish, Late::Abandon][random.random_range(0..2)];
    load
}

/// The tasks' peaks take about `load` of the CPU.
pub fn random_scenario(seed: u64, plain: bool, load: f64) -> Scenario {
    let random = &mut Pcg64Mcg::seed_from_u64(seed);
    let count = random.random_range(2..=6);
    let share = load / f64::from(count);
    let tasks = (0..count).map(|index| random_task(random, format!("t{index}"), share, plain));
    // Fine steps leave little slack to hide a fault in.
    let mut scenario = scenario(tasks.collect(), (400..=2000).step_by(10), 4000 * UNIT);
    let loads = scenario.plan.tasks.iter();
    scenario.loads = loads.map(|task| random_load(random, task, plain)).collect();
    if !plain && random.random_ratio(1, 4) {
        let (lowest, highest) = (60, 61);
        scenario.plan.settings.priorities = PriorityBand { lowest, highest };
    }
    scenario
        .background
        .extend(random.random_bool(0.5).then(|| Background {
            name: "hog".into(),
            period: time(100 * UNIT),
            work: work(100 * UNIT),
        }));
    scenario
}

pub fn keeps_its_promises(report: &Report) -> bool {
    report.tasks.iter().all(|task| {
        let worst = task.outcome.worst_covered_response;
        task.outcome.missed_covered == 0 && task.bound.is_none_or(|bound| worst <= bound)
    })
}

/// Runs `sets` seeds, and returns those of admitted sets that broke a promise.
fn search(sets: u64, policy: Policy, analysis: Analysis, plain: bool) -> Vec<u64> {
    let (mut admitted, mut covered, mut broken) = (0, 0, Vec::new());
    for seed in 0..sets {
        let mut scenario = random_scenario(seed, plain, 0.8);
        scenario.options.analysis = analysis;
        let report = scenario.run(policy).unwrap();
        assert!(report.energy.least <= report.energy.used * (1.0 + 1e-9));
        if report.admitted {
            admitted += 1;
            covered += report.tasks.iter().map(|t| t.outcome.covered).sum::<u64>();
            broken.extend((!keeps_its_promises(&report)).then_some(seed));
        }
    }
    println!(
        "{policy}, {analysis}: {admitted} of {sets} sets admitted, {covered} covered jobs, {} broken",
        broken.len()
    );
    assert!(admitted > sets / 2 && covered > 100 * admitted);
    broken
}

#[test]
fn no_covered_job_exceeds_its_safe_bound() {
    let sets = scaled(2000, 50_000);
    assert_eq!(
        search(sets, Policy::StaticMultirsv, Analysis::Safe, false),
        [0; 0]
    );
}

/// Such a job is not covered if the one before it ran into its period, yet it has a bound too.
#[test]
fn jobs_a_period_apart_keep_the_bound_of_any_arrival() {
    let mut uncovered = 0;
    for seed in 0..scaled(300, 5000) {
        let mut scenario = random_scenario(seed, true, 0.8);
        let index = seed as usize % scenario.loads.len();
        let task = &mut scenario.plan.tasks[index];
        (task.arrival, task.levels) = (Arrival::Any, Vec::new());
        let drifting = (0..200).map(|number| Job {
            delay: time(task.period.as_nanos() * number / 200),
            ..Job::new(task.budget)
        });
        scenario.loads[index] = listed(drifting.chain([job(0)]));
        let hog = Background {
            name: "hog".into(),
            period: time(1000 * UNIT),
            work: work(1000 * UNIT),
        };
        scenario.background = vec![hog; 8];
        let report = scenario.run(Policy::StaticMultirsv).unwrap();
        let found = &report.tasks[index];
        if report.admitted {
            assert_eq!(found.outcome.missed, 0, "seed {seed}");
            assert!(
                Some(found.outcome.worst_response) <= found.bound,
                "seed {seed}"
            );
            uncovered += found.outcome.jobs - found.outcome.covered;
        }
    }
    assert!(uncovered > 1000);
}

/// It does not rest on what the budget covers: a budget that lapsed too soon would hide a miss.
#[test]
fn jobs_due_after_their_period_keep_their_bound() {
    let mut queued = 0;
    for seed in 0..scaled(300, 10_000) {
        let mut scenario = random_scenario(seed, true, 1.1);
        for (task, periods) in scenario.plan.tasks.iter_mut().zip([3, 1, 2].iter().cycle()) {
            task.deadline = Some(time(task.period.as_nanos() * periods));
        }
        scenario.loads = scenario.plan.tasks.iter().map(Load::worst).collect();
        let report = scenario.run(Policy::StaticMultirsv).unwrap();
        for (found, task) in report
            .tasks
            .iter()
            .zip(&scenario.plan.tasks)
            .filter(|_| report.admitted)
        {
            let worst = found.outcome.worst_response;
            assert!(
                Some(worst) <= found.bound && found.outcome.all_demotions() == 0,
                "seed {seed}"
            );
            queued += u32::from(worst > task.period);
        }
    }
    assert!(queued > 100, "{queued}");
}

#[test]
fn the_same_search_breaks_the_papers_bound() {
    let sets = scaled(300, 5000);
    assert_eq!(
        search(sets, Policy::StaticMultirsv, Analysis::Safe, true),
        [0; 0]
    );
    assert_ne!(
        search(sets, Policy::StaticMultirsv, Analysis::Paper, true),
        [0; 0]
    );
}

#[test]
fn changing_speed_at_run_time_misses_no_covered_job() {
    for policy in [Policy::CcRm, Policy::CcMultirsv] {
        assert_eq!(
            search(scaled(300, 5000), policy, Analysis::Safe, true),
            [0; 0]
        );
    }
}
