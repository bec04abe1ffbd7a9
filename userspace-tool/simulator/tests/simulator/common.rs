// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! Short ways to write small task sets. Numbers are nanoseconds unless a name says otherwise.

use multirsv_analysis::{Frequency, Level, Machine, Plan, Speed, Task, Time, Work};
use multirsv_simulator::engine::{Clock, Cpu, Member, Outcome};
use multirsv_simulator::{Background, Job, Jobs, Load, Scenario};

pub const MS: u64 = 1_000_000;

pub const fn time(ns: u64) -> Time {
    Time::from_nanos(ns)
}

pub const fn work(ns: u64) -> Work {
    Work::from_nanos(ns)
}

/// `longer` has the budget and periods of each further level.
pub fn task(name: &str, budget: u64, period: u64, longer: &[(u64, u32)]) -> Task {
    let level = |&(budget, periods): &(u64, u32)| Level::new(work(budget), periods);
    Task {
        levels: longer.iter().map(level).collect(),
        ..Task::new(name, time(period), work(budget))
    }
}

pub fn constant(ns: u64) -> Load {
    Load::new(Jobs::Constant(work(ns)))
}

pub fn listed(jobs: impl IntoIterator<Item = Job>) -> Load {
    Load::new(Jobs::Listed(jobs.into_iter().collect()))
}

pub fn job(ns: u64) -> Job {
    Job::new(work(ns))
}

/// `tasks` in falling order of priority.
pub fn members(tasks: &[(Task, Load)]) -> Vec<Member<'_>> {
    let ranked = tasks.iter().zip((0..=98).rev());
    let members = ranked.map(|((task, load), priority)| Member {
        task,
        priority,
        load,
        seed: priority.into(),
    });
    members.collect()
}

pub fn cpu<'a>(members: &'a [Member], speed: Speed, duration: u64) -> Cpu<'a> {
    Cpu {
        members,
        background: &[],
        clock: Clock::Fixed(speed),
        duration: time(duration),
        record: None,
    }
}

/// Runs and records `tasks`, in falling order of priority, at full speed.
pub fn simulate(tasks: &[(Task, Load)], background: &[Background], duration: u64) -> Outcome {
    let members = members(tasks);
    let cpu = Cpu {
        background,
        record: Some(time(0)..time(duration)),
        ..cpu(&members, Speed::FULL, duration)
    };
    cpu.simulate().unwrap()
}

/// `tasks` on an ideal CPU with steps of `mhz`.
pub fn scenario(tasks: Vec<Task>, mhz: impl IntoIterator<Item = u32>, duration: u64) -> Scenario {
    let machine = Machine::single(mhz.into_iter().map(Frequency::from_mhz).collect());
    let mut scenario = Scenario::new(Plan::new(tasks), machine, time(duration));
    scenario.options.ideal = true;
    scenario
}

/// Table 1 of Sun and Cho, each task asking for its budget in every period.
pub fn papers_example(duration: u64) -> Scenario {
    let tasks = vec![
        task("t1", MS, 3 * MS, &[(4 * MS, 10)]),
        task("t2", MS, 4 * MS, &[(4 * MS, 10)]),
        task("t3", MS, 6 * MS, &[(5 * MS, 10)]),
    ];
    let mut scenario = scenario(tasks, (1500..=2000).step_by(100), duration);
    scenario.loads = vec![constant(MS); 3];
    scenario
}
