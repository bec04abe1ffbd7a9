// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! Races the planner against a search built on the `response-time-analysis` crate, then times it on
//! the hardest inputs known. Times are this thread's CPU time.

use std::hint::black_box;

use multirsv_analysis::*;
use rand::{Rng, SeedableRng};
use rand_pcg::Pcg64;
use response_time_analysis::arrival::Sporadic;
use response_time_analysis::demand::RBF;
use response_time_analysis::fixed_priority::fully_preemptive::dedicated_uniproc_rta;
use response_time_analysis::wcet::Scalar;

const STEPS: u32 = 20;
const SETS: usize = 50;
const HOUR: Time = limits::MAX_PERIOD;
const IDEAL: Options = Options {
    analysis: Analysis::Safe,
    ideal: true,
};

fn timed<T>(run: impl FnOnce() -> T) -> (T, f64) {
    let millis = || {
        let mut now = libc::timespec {
            tv_sec: 0,
            tv_nsec: 0,
        };
        // SAFETY: `now` is a `timespec` that the call may write.
        unsafe { libc::clock_gettime(libc::CLOCK_THREAD_CPUTIME_ID, &mut now) };
        now.tv_sec as f64 * 1e3 + now.tv_nsec as f64 / 1e6
    };
    let start = millis();
    let result = black_box(run());
    (result, millis() - start)
}

/// Periods are log-uniform from 1 ms to 1 s, and shares of `load` uniform within 20% to 180%.
fn random_plan(rng: &mut Pcg64, count: usize, load: f64) -> Plan {
    let task = |name: usize| {
        let period = 1e6 * 1000f64.powf(rng.random());
        let budget = period * load / count as f64 * rng.random_range(0.2..1.8);
        Task::new(
            name.to_string(),
            Time::from_nanos(period as u64),
            Work::from_nanos(budget as u64),
        )
    };
    Plan::new((0..count).map(task).collect())
}

fn machine(clocks: u32, cpus_each: u32) -> Machine {
    let frequencies: Vec<_> = (1..=STEPS)
        .map(|step| Frequency::from_mhz(100 * step))
        .collect();
    let cpus = |clock| (clock * cpus_each..(clock + 1) * cpus_each).collect();
    let policies = (0..clocks).map(|clock| Policy::new(cpus(clock), frequencies.clone()));
    Machine {
        policies: policies.collect(),
    }
}

/// The lowest step by bisection. Each test starts with the least urgent task, which mostly is the
/// one to miss, and stops at the first miss.
fn peer_search(plan: &Plan) -> Option<Frequency> {
    let mut tasks: Vec<_> = plan.tasks.iter().collect();
    tasks.sort_by_key(|task| task.period);
    let fits = |step: u32| {
        let period = |task: &Task| task.period.as_nanos() * u64::from(step);
        let demand = |task: &&Task| {
            let job = task.budget.as_nanos() * u64::from(STEPS);
            RBF::new(
                Sporadic::new_zero_jitter(period(task).into()),
                Scalar::new(job.into()),
            )
        };
        let demands: Vec<_> = tasks.iter().map(demand).collect();
        let in_time = |i: usize| {
            dedicated_uniproc_rta(&demands[i], &demands[..i], period(tasks[i]).into()).is_ok()
        };
        (0..tasks.len()).rev().all(in_time)
    };
    let steps: Vec<_> = (1..=STEPS).collect();
    let lowest = steps.get(steps.partition_point(|&step| !fits(step)))?;
    Some(Frequency::from_mhz(100 * lowest))
}

fn race(rng: &mut Pcg64) {
    let (machine, mut ours, mut theirs) = (machine(1, 1), 0.0, 0.0);
    for _ in 0..SETS {
        let load = rng.random_range(0.2..0.75);
        let plan = random_plan(rng, 256, load);
        let (solution, our_time) = timed(|| Planner::new(&plan, &machine, IDEAL)?.solve());
        let (lowest, their_time) = timed(|| peer_search(&plan));
        assert_eq!(solution.unwrap().cpus[0].lowest_safe, lowest);
        ours += our_time / SETS as f64;
        theirs += their_time / SETS as f64;
    }
    println!(
        "The lowest safe of {STEPS} steps for 256 tasks, the mean of {SETS} sets; the answers agree:"
    );
    println!("  planner, with every response time  {ours:7.3} ms");
    println!("  response-time-analysis, bisecting  {theirs:7.3} ms");
    println!("  ratio                              {:7.1}", theirs / ours);
}

/// Times all that `multirsv plan --explain` asks of the planner.
fn whole_report(name: &str, plan: &Plan, machine: &Machine, options: Options) {
    let (verdict, millis) = timed(|| {
        let planner = Planner::new(plan, machine, options)?;
        let solution = planner.solve()?;
        black_box((
            planner.headroom(&solution),
            planner.refusal(&solution),
            planner.explain(&solution),
        ));
        Ok(solution.schedulable)
    });
    let verdict = match verdict {
        Ok(true) => "schedulable",
        Ok(false) => "not schedulable",
        Err(Error::TooComplex) => "does not settle",
        Err(error) => panic!("{name}: {error}"),
    };
    println!("  {name:52} {millis:5.0} ms  {verdict}");
}

fn with_seven_levels(mut plan: Plan) -> Plan {
    for task in &mut plan.tasks {
        let level = |rank: u32| {
            Level::new(
                Work::from_nanos(task.budget.as_nanos() * u64::from(rank)),
                rank * rank,
            )
        };
        (task.levels, task.arrival) = ((2..9).map(level).collect(), Arrival::Any);
    }
    plan
}

/// Short periods that fill `load` of a CPU, above tasks of one hour.
fn nearly_full(rng: &mut Pcg64, short: usize, long: usize, load: f64) -> Plan {
    let mut plan = random_plan(rng, short, 1.0);
    let scale = load / plan.tasks.iter().map(Task::utilisation).sum::<f64>();
    for task in &mut plan.tasks {
        task.budget = Work::from_nanos((task.budget.as_nanos() as f64 * scale) as u64);
    }
    let hour_long = |name| Task::new(format!("hour {name}"), HOUR, Work::from_micros(1));
    plan.tasks.extend((0..long).map(hour_long));
    plan
}

fn main() {
    let rng = &mut Pcg64::seed_from_u64(1);
    race(rng);

    println!("\nA whole report, with headroom, remedy and explanation:");
    let (one, real) = (machine(1, 1), Options::default());
    let mut nanosecond = nearly_full(rng, 0, 1, 1.0);
    nanosecond
        .tasks
        .push(Task::new("short", Time::from_nanos(1), Work::from_nanos(1)));
    for (name, plan, machine, options) in [
        ("10 tasks", random_plan(rng, 10, 0.5), &one, real),
        ("256 tasks", random_plan(rng, 256, 0.5), &one, IDEAL),
        (
            "256 tasks, overloaded",
            random_plan(rng, 256, 1.1),
            &one,
            IDEAL,
        ),
        (
            "256 open tasks of 8 levels",
            with_seven_levels(random_plan(rng, 256, 0.9)),
            &one,
            IDEAL,
        ),
        ("1 ns beside 1 h", nanosecond, &one, IDEAL),
        (
            "3 tasks fill 99.9999%, above one of 1 h",
            nearly_full(rng, 3, 1, 0.999_999),
            &one,
            IDEAL,
        ),
        (
            "128 tasks fill 99.9999%, above 128 of 1 h",
            nearly_full(rng, 128, 128, 0.999_999),
            &one,
            IDEAL,
        ),
        (
            "24 tasks on 2 clocks of 2 CPUs",
            random_plan(rng, 24, 1.8),
            &machine(2, 2),
            real,
        ),
        (
            "4096 tasks on 16 clocks of 16 CPUs",
            random_plan(rng, 4096, 110.0),
            &machine(16, 16),
            real,
        ),
        (
            "4096 tasks on 256 clocks, overloaded",
            random_plan(rng, 4096, 260.0),
            &machine(256, 1),
            real,
        ),
        (
            "4096 open tasks of 8 levels on 32 CPUs",
            with_seven_levels(random_plan(rng, 4096, 16.0)),
            &machine(4, 8),
            IDEAL,
        ),
    ] {
        whole_report(name, &plan, machine, options);
    }
}
