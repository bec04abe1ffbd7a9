// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! Between the planner's tasks and the kernel's reserves.

use multirsv_analysis::{
    Arrival, CpuSolution, Frequency, Level, Scaling, Task, TaskSolution, Time, Work,
};
use multirsv_client::{self as kernel, Clock, CpuTuning, Name, Reserve, ReserveTuning};

use crate::accounts::{group_id, user_id};
use crate::{Error, Result};

/// The reserve for `task` on `cpu`, without priority or bound.
pub fn reserve(task: &Task, cpu: u32) -> Result<Reserve> {
    let level = |level: multirsv_budget::Level| kernel::Level {
        budget_ns: level.work,
        periods: level.periods,
        key_jobs: level.key_jobs,
    };
    let resolve = |account: &Option<String>, kind, id: fn(&str) -> Option<u32>| {
        let unknown = |name: &str| Error::NoAccount {
            task: task.name.clone(),
            kind,
            name: name.into(),
        };
        let found = account
            .as_deref()
            .map(|name| id(name).ok_or_else(|| unknown(name)));
        found.transpose()
    };
    Ok(Reserve {
        name: Name::new(&task.name)?,
        cpu,
        priority: 0,
        period_ns: task.period.as_nanos(),
        deadline_ns: task.deadline().as_nanos(),
        jitter_ns: task.jitter.as_nanos(),
        arrival: match task.arrival {
            Arrival::Periodic => kernel::Arrival::Periodic,
            Arrival::Any => kernel::Arrival::Any,
        },
        levels: task.budget_levels().into_iter().map(level).collect(),
        max_members: task.max_members.unwrap_or(0),
        user: resolve(&task.user, "user", user_id)?,
        group: resolve(&task.group, "group", group_id)?,
        transient: false,
        blocking_ns: task.blocking.as_nanos(),
        bound_ns: None,
        resting_bound_ns: None,
    })
}

/// The task that gives `reserve` again, on the same CPU.
pub fn task(reserve: &Reserve) -> Task {
    let mut levels = reserve.levels.iter().map(|level| Level {
        budget: Work::from_nanos(level.budget_ns),
        periods: level.periods,
        key_jobs: level.key_jobs,
    });
    let is_default = reserve.deadline_ns == reserve.period_ns;
    Task {
        name: reserve.name.to_string(),
        period: Time::from_nanos(reserve.period_ns),
        budget: levels.next().map_or(Work::ZERO, |own| own.budget),
        levels: levels.collect(),
        deadline: (!is_default).then_some(Time::from_nanos(reserve.deadline_ns)),
        blocking: Work::from_nanos(reserve.blocking_ns),
        jitter: Time::from_nanos(reserve.jitter_ns),
        cpu: Some(reserve.cpu),
        arrival: match reserve.arrival {
            kernel::Arrival::Periodic => Arrival::Periodic,
            kernel::Arrival::Any => Arrival::Any,
        },
        user: reserve.user.map(|uid| uid.to_string()),
        group: reserve.group.map(|gid| gid.to_string()),
        max_members: (reserve.max_members != 0).then_some(reserve.max_members),
    }
}

pub fn clock(cpu: &CpuSolution) -> Clock {
    Clock {
        frequency_khz: cpu.frequency.map_or(0, Frequency::as_khz),
        speed_num: cpu.speed.num(),
        speed_den: cpu.speed.den(),
    }
}

pub fn cpu_tuning(cpu: &CpuSolution) -> CpuTuning {
    let mut tuning = CpuTuning::default();
    tuning.floor = cpu.scaling == Scaling::Floor;
    tuning.idle_limit_us = cpu.idle_limit.map(|limit| (limit.as_nanos() / 1000) as u32);
    if let Some(cruise) = cpu.cruise {
        tuning.change_ns = cruise.change.as_nanos() as u32;
        tuning.cruise = Some(Clock {
            frequency_khz: cruise.frequency.as_khz(),
            speed_num: cruise.speed.num(),
            speed_den: cruise.speed.den(),
        });
    }
    tuning
}

pub fn reserve_tuning(task: &TaskSolution, overrun_idle: bool) -> ReserveTuning {
    let (mut tuning, table) = (
        ReserveTuning::default(),
        task.interference.unwrap_or_default(),
    );
    (tuning.horizon_ns, tuning.interference_ns) = (table.horizon, table.within);
    tuning.overrun_idle = overrun_idle;
    tuning
}

/// A task that misses has no bound.
pub fn bound_ns(task: &TaskSolution) -> Option<u64> {
    let response = task.response.filter(|_| task.schedulable);
    response.map(Time::as_nanos)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_task_survives_the_kernel() {
        let plan = multirsv_plan::plan::parse(
            r#"[[task]]
            name = "video"
            period = "40ms"
            budget = "8ms"
            levels = [{ budget = "36ms", periods = 12, key_jobs = 2 }]
            deadline = "30ms"
            blocking = "1ms"
            jitter = "2ms"
            cpu = 1
            user = "1000"
            group = "44"
            max_members = 9"#,
        );
        let original = &plan.unwrap().tasks[0];
        assert_eq!(&task(&reserve(original, 1).unwrap()), original);
    }
}
