// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! Agreement with the `response-time-analysis` crate.

use response_time_analysis::arrival::Sporadic;
use response_time_analysis::demand::RBF;
use response_time_analysis::fixed_priority::floating_nonpreemptive::{
    TaskUnderAnalysis, dedicated_uniproc_rta,
};
use response_time_analysis::wcet::{Curve, Scalar};

use super::*;

const UNIT: u64 = 100_000;
const LONGEST_PERIOD: u64 = 200;
const SHORTEST_PERIOD: u64 = 8;

fn random_task(rng: &mut Pcg64, name: usize, load: f64) -> Task {
    let period = rng.random_range(SHORTEST_PERIOD..=LONGEST_PERIOD);
    let budget = ((period as f64 * load * rng.random_range(0.0..2.0)) as u64).clamp(1, period / 2);
    let mut task = Task::new(
        name.to_string(),
        Time::from_nanos(period * UNIT),
        Work::from_nanos(budget * UNIT),
    );
    let mut sometimes = |range| {
        if rng.random_ratio(1, 4) {
            rng.random_range(range) * UNIT
        } else {
            0
        }
    };
    task.deadline = Some(Time::from_nanos(period * UNIT - sometimes(0..period / 2)));
    task.blocking = Work::from_nanos(sometimes(0..period / 4));
    task.jitter = Time::from_nanos(sometimes(0..period / 4));
    if rng.random_ratio(1, 3) {
        let periods = rng.random_range(2..=8);
        let budget = rng.random_range(budget..=budget * u64::from(periods));
        task.levels
            .push(Level::new(Work::from_nanos(budget * UNIT), periods));
    } else if rng.random_ratio(1, 6) {
        (task.arrival, task.jitter) = (Arrival::Any, Time::ZERO);
    }
    task
}

/// The most work in `count` consecutive jobs, by trying every place for a window's edge.
fn most_work(task: &Task, count: u64) -> u64 {
    let job = task.budget.as_nanos();
    let Some(level) = task.levels.first() else {
        return count * job;
    };
    let (periods, within) = (u64::from(level.periods), |jobs| {
        level.budget.as_nanos().min(jobs * job)
    });
    let split = |before| {
        within(before)
            + (count - before) / periods * within(periods)
            + within((count - before) % periods)
    };
    (0..=count.min(periods)).map(split).max().unwrap()
}

/// The crate's bound for each task, most urgent first, in units of `1 / speed.num()` ns.
fn peer_bounds(ranked: &[&Task], speed: Speed) -> Vec<Option<u64>> {
    let time = |time: Time| time.as_nanos() * u64::from(speed.num());
    let work = |work: u64| work * u64::from(speed.den());
    let arrivals = |period: Time, jitter: u64| Sporadic::new(time(period).into(), jitter.into());
    let mut above = Vec::new();
    let mut bound = |task: &&Task| {
        let (job, jitter) = (work(task.budget.as_nanos()), time(task.jitter));
        let own = TaskUnderAnalysis {
            rbf: &RBF::new(arrivals(task.period, jitter), Scalar::new(job.into())),
            blocking_bound: work(task.blocking.as_nanos()).into(),
        };
        let response = dedicated_uniproc_rta(&own, &above, (time(task.deadline()) - jitter).into());
        let lead = if task.arrival == Arrival::Any {
            time(task.period) - job
        } else {
            jitter
        };
        let most_jobs = LONGEST_PERIOD * UNIT / task.period.as_nanos() + 2;
        let costs = (1..=most_jobs).map(|count| work(most_work(task, count)).into());
        above.push(RBF::new(
            arrivals(task.period, lead),
            Curve::new(costs.collect()),
        ));
        response.ok().map(u64::from)
    };
    ranked.iter().map(&mut bound).collect()
}

#[test]
fn ten_thousand_sets() {
    let (mut rng, mut met, mut missed) = (seeded(2), 0, 0);
    for _ in 0..10_000 {
        let (count, load) = (rng.random_range(1..=10), rng.random_range(0.3..1.0));
        let plan = Plan::new(
            (0..count)
                .map(|name| random_task(&mut rng, name, load / count as f64))
                .collect(),
        );
        let speed = Speed::new(rng.random_range(10..=20), 20).unwrap();
        let ours = Planner::new(&plan, &full_speed(), IDEAL)
            .unwrap()
            .bounds_at(speed)
            .unwrap();

        let mut ranked: Vec<_> = plan.tasks.iter().collect();
        ranked.sort_by_key(|task| task.deadline());
        for (task, theirs) in ranked.iter().zip(peer_bounds(&ranked, speed)) {
            let ours = ours[task.name.parse::<usize>().unwrap()].map(Time::as_nanos);
            let theirs = theirs.map(|bound| bound.div_ceil(speed.num().into()));
            match (task.arrival, ours, theirs) {
                (Arrival::Periodic, ..) | (_, _, None) => {
                    assert_eq!(ours, theirs, "{task:?} of {plan:?} at {speed}")
                }
                // The crate has no refill to wait for, which can make a job meet its delays twice.
                (_, Some(ours), Some(theirs)) => assert!((theirs..=2 * theirs).contains(&ours)),
                (_, None, Some(theirs)) => assert!(2 * theirs > task.deadline().as_nanos()),
            }
            *if ours.is_some() {
                &mut met
            } else {
                &mut missed
            } += 1;
        }
    }
    assert!(
        met > 20_000 && missed > 10_000,
        "{met} met and {missed} missed"
    );
}

/// The crate follows every job of a busy span, as a deadline beyond the period needs.
#[test]
fn deadlines_beyond_the_period() {
    const LONGEST_SPAN: u64 = 3000 * UNIT;
    let (mut rng, mut beyond, mut by_a_later_job) = (seeded(3), 0, 0);
    for _ in 0..3000 {
        let (count, load) = (rng.random_range(2..=6), rng.random_range(0.7..1.2));
        let mut draw = |name| {
            let mut task = random_task(&mut rng, name, load / count as f64);
            let deadline = task.period.as_nanos() * rng.random_range(10..=50) / 10;
            task.deadline = Some(Time::from_nanos(deadline));
            // The crate counts a response from the latest release, for later jobs too.
            (task.arrival, task.jitter) = (Arrival::Periodic, Time::ZERO);
            task
        };
        let mut plan = Plan::new((0..count).map(&mut draw).collect());
        plan.tasks.sort_by_key(Task::deadline);
        let Ok(ours) = Planner::new(&plan, &full_speed(), IDEAL)
            .unwrap()
            .bounds_at(Speed::FULL)
        else {
            continue;
        };
        let demand = |task: &Task| {
            let jobs = 1..=LONGEST_SPAN / task.period.as_nanos() + 2;
            let costs = Curve::new(jobs.map(|count| most_work(task, count).into()).collect());
            RBF::new(
                Sporadic::new_zero_jitter(task.period.as_nanos().into()),
                costs,
            )
        };
        let demands: Vec<_> = plan.tasks.iter().map(demand).collect();
        for (rank, task) in plan.tasks.iter().enumerate() {
            let own = TaskUnderAnalysis {
                rbf: &demands[rank],
                blocking_bound: task.blocking.as_nanos().into(),
            };
            let Ok(theirs) = dedicated_uniproc_rta(&own, &demands[..rank], LONGEST_SPAN.into())
            else {
                continue;
            };
            let theirs = Some(Time::from_nanos(theirs.into())).filter(|&r| r <= task.deadline());
            assert_eq!(ours[rank], theirs, "task {rank} of {plan:?}");
            beyond += u32::from(theirs > Some(task.period));
            let mut alone = plan.clone();
            (alone.tasks[rank].period, alone.tasks[rank].levels) = (task.deadline(), Vec::new());
            let first = Planner::new(&alone, &full_speed(), IDEAL)
                .unwrap()
                .bounds_at(Speed::FULL);
            by_a_later_job += u32::from(first.is_ok_and(|first| theirs > first[rank]));
        }
    }
    assert!(
        beyond > 500 && by_a_later_job > 50,
        "{beyond} and {by_a_later_job}"
    );
}

/// The example of Lehoczky (RTSS 1990), whose fifth job is the worst.
#[test]
fn the_first_job_is_not_always_the_worst() {
    let mut plan = plan_of(&[(26.0, 70.0), (62.0, 100.0)]);
    plan.tasks[1].deadline = Some(time(120.0));
    assert_eq!(responses(&plan, IDEAL), [26.0, 118.0]);
    plan.tasks[1].deadline = Some(time(117.0));
    assert!(!solve(&plan, &full_speed(), IDEAL).schedulable);
}
