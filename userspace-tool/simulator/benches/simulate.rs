// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! How many jobs the simulator runs in a second of CPU time, and whether its memory grows.

use multirsv_analysis::{Frequency, Level, Machine, Plan, Task, Time, Work};
use multirsv_simulator::{Error, Jobs, Load, Policy, Scenario};

/// Two-level reserves with periods from 1ms to 100ms. Their windows often run out.
fn scenario(tasks: u32, jobs: f64) -> Scenario {
    let task = |index: u32| {
        let period = 1e6 * 100_f64.powf(f64::from(index) / f64::from(tasks));
        let budget = (period * 0.6 / f64::from(tasks)) as u64;
        let (name, period) = (format!("t{index}"), Time::from_nanos(period as u64));
        let mut task = Task::new(name, period, Work::from_nanos(budget));
        task.levels = vec![Level::new(Work::from_nanos(budget * 7), 12)];
        task
    };
    let plan = Plan::new((0..tasks).map(task).collect());
    let rates = plan.tasks.iter().map(|t| 1.0 / t.period.as_nanos() as f64);
    let duration = Time::from_nanos((jobs / rates.sum::<f64>()) as u64);
    let steps = (8..=20).map(|step| Frequency::from_mhz(step * 100));
    let mut scenario = Scenario::new(plan, Machine::single(steps.collect()), duration);
    scenario.options.ideal = true;
    let varied = |task: &Task| Load::new(Jobs::Uniform(Work::from_nanos(1), task.budget));
    scenario.loads = scenario.plan.tasks.iter().map(varied).collect();
    scenario
}

fn cpu_seconds() -> f64 {
    let mut time = libc::timespec {
        tv_sec: 0,
        tv_nsec: 0,
    };
    // SAFETY: `time` is valid for writes.
    let status = unsafe { libc::clock_gettime(libc::CLOCK_PROCESS_CPUTIME_ID, &mut time) };
    assert_eq!(status, 0);
    time.tv_sec as f64 + time.tv_nsec as f64 / 1e9
}

/// The largest resident set so far. `getrusage` would give cargo's, from before the `exec`.
fn peak_memory() -> String {
    let status = std::fs::read_to_string("/proc/self/status").expect("Linux has this file");
    let peak = status.lines().find_map(|line| line.strip_prefix("VmHWM:"));
    peak.expect("and this line").trim().to_owned()
}

fn measure(tasks: u32, policy: Policy, jobs: f64) -> Result<(), Error> {
    let scenario = scenario(tasks, jobs);
    let before = cpu_seconds();
    let report = scenario.run(policy)?;
    let (after, memory) = (cpu_seconds(), peak_memory());
    let jobs: u64 = report.tasks.iter().map(|task| task.outcome.jobs).sum();
    let demotions = report.tasks.iter().map(|t| t.outcome.all_demotions());
    println!(
        "{tasks:>5}  {policy:<15}  {:>9.0}  {jobs:>9}  {:>9}  {:>14.2}  {memory:>11}",
        scenario.duration.as_nanos() as f64 / 1e9,
        demotions.sum::<u64>(),
        jobs as f64 / (after - before) / 1e6,
    );
    Ok(())
}

fn main() -> Result<(), Error> {
    println!(
        "tasks  policy             seconds       jobs  demotions  million jobs/s  peak memory"
    );
    // These two come first, as the peak is that of the whole process.
    measure(10, Policy::StaticMultirsv, 5e6)?;
    measure(10, Policy::StaticMultirsv, 5e7)?;
    measure(3, Policy::StaticMultirsv, 5e6)?;
    measure(256, Policy::StaticMultirsv, 5e6)?;
    measure(10, Policy::CcRm, 5e6)?;
    measure(10, Policy::CcMultirsv, 5e6)
}
