// SPDX-License-Identifier: GPL-2.0

//! Any plan, to the planner: it neither panics nor runs on, what it admits meets its deadlines,
//! and the module's validation accepts what it admits for a real machine.

#![no_main]

use libfuzzer_sys::arbitrary::{Result, Unstructured};
use libfuzzer_sys::fuzz_target;
use multirsv_analysis::*;
use multirsv_client as kernel;
use multirsv_fuzz::{kernel_verdict, number, small_number, vary};

fuzz_target!(|bytes: &[u8]| {
    if let Ok((plan, machine, options)) = problem(&mut Unstructured::new(bytes)) {
        check(&plan, &machine, options);
    }
});

fn check(plan: &Plan, machine: &Machine, options: Options) {
    let Ok(planner) = Planner::new(plan, machine, options) else {
        return;
    };
    let Ok(solution) = planner.solve() else {
        return;
    };
    let refusal = planner
        .refusal(&solution)
        .map(|refusal| refusal.to_string());
    assert_eq!(refusal.is_none(), solution.schedulable);
    if !solution.schedulable {
        return;
    }
    for (task, solved) in plan.tasks.iter().zip(&solution.tasks) {
        let response = solved.response.expect("an admitted task has a bound");
        assert!(task.jitter.as_nanos() + response.as_nanos() <= task.deadline().as_nanos());
        assert!(task.cpu.is_none_or(|cpu| cpu == solved.cpu));
    }
    if !options.ideal {
        let cpus: Vec<_> = solution.cpus.iter().map(kernel_cpu).collect();
        let tasks = plan.tasks.iter().zip(&solution.tasks);
        let reserves: Vec<_> = tasks.map(kernel_reserve).collect();
        let verdict = kernel_verdict(&cpus, &reserves, limits::MAX_CPUS);
        assert!(verdict.is_ok(), "{verdict:?} for {plan:#?} on {machine:?}");
    }
}

fn kernel_cpu(solved: &CpuSolution) -> kernel::sys::multirsv_cpu {
    let clock = kernel::sys::multirsv_clock {
        frequency_khz: solved.frequency.map_or(0, Frequency::as_khz),
        speed_num: solved.speed.num(),
        speed_den: solved.speed.den(),
    };
    kernel::sys::multirsv_cpu {
        cpu: solved.cpu,
        clock,
        ..Default::default()
    }
}

fn kernel_reserve((task, solved): (&Task, &TaskSolution)) -> kernel::sys::multirsv_reserve {
    let level = |level: multirsv_budget::Level| kernel::Level {
        budget_ns: level.work,
        periods: level.periods,
        key_jobs: level.key_jobs,
    };
    let plain = kernel::Reserve::new(&task.name, task.budget.as_nanos(), task.period.as_nanos());
    let reserve = kernel::Reserve {
        cpu: solved.cpu,
        priority: solved.priority,
        deadline_ns: task.deadline().as_nanos(),
        jitter_ns: task.jitter.as_nanos(),
        blocking_ns: task.blocking.as_nanos(),
        levels: task.budget_levels().into_iter().map(level).collect(),
        ..plain.unwrap()
    };
    reserve.to_sys()
}

fn time(input: &mut Unstructured) -> Result<Time> {
    number(input).map(Time::from_nanos)
}

fn work(input: &mut Unstructured) -> Result<Work> {
    number(input).map(Work::from_nanos)
}

fn problem(input: &mut Unstructured) -> Result<(Plan, Machine, Options)> {
    let options = Options {
        analysis: *input.choose(&Analysis::ALL)?,
        ideal: input.arbitrary()?,
    };
    let tasks = (0..input.int_in_range(1..=6)?).map(|index| task(input, index));
    let mut plan = Plan::new(tasks.collect::<Result<_>>()?);
    let settings = &mut plan.settings;
    vary(input, &mut settings.priorities.lowest, small_number)?;
    vary(input, &mut settings.priorities.highest, small_number)?;
    vary(input, &mut settings.overheads.per_period, work)?;
    vary(input, &mut settings.overheads.latency, work)?;
    vary(input, &mut settings.overheads.interrupt_ppm, small_number)?;
    vary(input, &mut settings.fair_server.runtime, time)?;
    vary(input, &mut settings.fair_server.period, time)?;
    let policies = (0..input.int_in_range(1..=2)?).map(|index| policy(input, index));
    let policies = policies.collect::<Result<_>>()?;
    Ok((plan, Machine { policies }, options))
}

fn task(input: &mut Unstructured, index: u32) -> Result<Task> {
    let mut task = Task::new(
        format!("t{index}"),
        Time::from_millis(10),
        Work::from_millis(1),
    );
    vary(input, &mut task.period, time)?;
    vary(input, &mut task.budget, work)?;
    vary(input, &mut task.deadline, |input| time(input).map(Some))?;
    vary(input, &mut task.blocking, work)?;
    vary(input, &mut task.jitter, time)?;
    vary(input, &mut task.cpu, |input| small_number(input).map(Some))?;
    vary(input, &mut task.arrival, |_| Ok(Arrival::Any))?;
    for rank in 1..=input.int_in_range(0..=3)? {
        let mut level = Level::new(Work::from_millis(2 << rank), 4 << rank);
        vary(input, &mut level.budget, work)?;
        vary(input, &mut level.periods, small_number)?;
        vary(input, &mut level.key_jobs, small_number)?;
        task.levels.push(level);
    }
    Ok(task)
}

fn policy(input: &mut Unstructured, index: u32) -> Result<Policy> {
    let cpus = 2 * index..=2 * index + input.int_in_range(0..=1)?;
    let mut policy = Policy::new(cpus.collect(), Vec::new());
    vary(input, &mut policy.capacity, small_number)?;
    for step in 1..=input.int_in_range(0..=4)? {
        let mut khz = step * 500_000;
        vary(input, &mut khz, small_number)?;
        policy.frequencies.push(Frequency::from_khz(khz));
    }
    Ok(policy)
}
