// SPDX-License-Identifier: GPL-2.0

//! Has the real planner plan a script's reserves, and puts its answer in the ABI's terms.

use crate::device::{device, text, USER};
use crate::judge::ensure;
use crate::linux::cpufreq::{sharers, CHANGE, LOWEST_KHZ, STEP_KHZ, TOP_KHZ};
use crate::linux::{kernel, trace, US};
use crate::script::{Reserve, Script};
use multirsv_analysis as analysis;
use multirsv_analysis::{Clocking, Frequency, Planner, Scaling, Solution, Speed, Time, Work};
use multirsv_client::sys::*;

pub fn name_of(reserve: usize) -> String {
    format!("r{reserve}")
}

pub fn number_of(name: &str) -> Option<usize> {
    name.trim_end_matches('\0').strip_prefix('r')?.parse().ok()
}

#[derive(Clone, Default)]
pub struct Plan {
    pub cpus: Vec<multirsv_cpu>,
    pub reserves: Vec<multirsv_reserve>,
}

impl Plan {
    /// For the reserves of `script` that are `present`, if they fit.
    pub fn of(script: &Script, present: &[bool]) -> Option<Self> {
        let reserves = script
            .reserves
            .iter()
            .enumerate()
            .filter(|entry| present[entry.0]);
        let tasks = reserves
            .clone()
            .map(|(number, reserve)| task(number, reserve));
        let mut plan = analysis::Plan::new(tasks.collect());
        if script.few_priorities {
            plan.settings.priorities.lowest = plan.settings.priorities.highest - 1;
        }
        let solution = solve(&plan, script.adaptive)?;
        let mut planned = Self::translate(&plan, &solution);
        for (spec, (_, reserve)) in planned.reserves.iter_mut().zip(reserves) {
            spec.flags |= u32::from(reserve.overrun_idle) * MULTIRSV_RESERVE_OVERRUN_IDLE;
        }
        Some(planned)
    }

    pub fn translate(plan: &analysis::Plan, solution: &Solution) -> Self {
        let clock = |frequency: Option<Frequency>, speed: Speed| multirsv_clock {
            frequency_khz: frequency.map_or(0, Frequency::as_khz),
            speed_num: speed.num(),
            speed_den: speed.den(),
        };
        let cpus = solution.cpus.iter().map(|cpu| multirsv_cpu {
            cpu: cpu.cpu,
            clock: clock(cpu.frequency, cpu.speed),
            cruise: cpu
                .cruise
                .map(|cruise| clock(Some(cruise.frequency), cruise.speed))
                .unwrap_or_default(),
            change_ns: cpu
                .cruise
                .map_or(0, |cruise| cruise.change.as_nanos() as u32),
            ..Default::default()
        });
        let reserves = plan
            .tasks
            .iter()
            .zip(&solution.tasks)
            .map(|(task, placed)| multirsv_reserve {
                cpu: placed.cpu,
                priority: placed.priority,
                bound_ns: placed.response.map_or(0, Time::as_nanos),
                horizon_ns: placed.interference.unwrap_or_default().horizon,
                interference_ns: placed.interference.unwrap_or_default().within,
                ..spec(task)
            });
        Self {
            cpus: cpus.collect(),
            reserves: reserves.collect(),
        }
    }

    pub fn reserve(&self, number: usize) -> Option<&multirsv_reserve> {
        self.reserves
            .iter()
            .find(|spec| spec.name == text(&name_of(number)))
    }

    /// The frequency that budgets on `cpu` are stated for.
    pub fn khz(&self, cpu: u32) -> u64 {
        let entry = self.cpus.iter().find(|entry| entry.cpu == cpu);
        entry.map_or(TOP_KHZ, |entry| {
            TOP_KHZ * u64::from(entry.clock.speed_num) / u64::from(entry.clock.speed_den)
        })
    }

    /// Makes it the live plan, under the judge's eyes.
    pub fn apply(&self) {
        for spec in &self.reserves {
            let levels = spec
                .levels
                .map(|level| (level.budget_ns, level.periods, level.key_jobs));
            let levels = &levels[..spec.level_count as usize];
            let (name, cpu, khz) = (
                String::from_utf8_lossy(&spec.name).replace('\0', ""),
                spec.cpu,
                self.khz(spec.cpu),
            );
            trace!(
                "plan: {name} at {} on CPU {cpu} at {khz} kHz, {levels:?}, bound {}",
                spec.priority,
                spec.bound_ns
            );
        }
        kernel().judge.begin_change(self);
        let applied = device().apply(&mut self.cpus.clone(), &mut self.reserves.clone());
        ensure!(
            applied.is_ok(),
            "the module refuses an admitted plan: {applied:?}"
        );
        kernel().judge.end_change(self);
    }
}

fn solve(plan: &analysis::Plan, adaptive: bool) -> Option<Solution> {
    let steps = (LOWEST_KHZ..=TOP_KHZ).step_by(STEP_KHZ as usize);
    let steps: Vec<_> = steps.map(|khz| Frequency::from_khz(khz as u32)).collect();
    let policy = |cpus: std::ops::Range<usize>| {
        analysis::Policy::new(cpus.map(|cpu| cpu as u32).collect(), steps.clone())
    };
    let machine = analysis::Machine {
        policies: sharers(&kernel().config).map(policy).collect(),
    };
    let mut clocking = Clocking::new(if adaptive {
        Scaling::Adaptive
    } else {
        Scaling::Fixed
    });
    clocking.frequency_change = Some(Time::from_nanos(CHANGE + 400 * US));
    // Until the module has found the driver's threads, it changes the policies of several.
    clocking.per_change = Work::from_nanos(120 * US);
    let planner = Planner::new(plan, &machine, Default::default())
        .and_then(|planner| planner.with_clocking(&clocking));
    planner
        .and_then(|planner| planner.solve())
        .ok()
        .filter(|solution| solution.schedulable)
}

fn task(number: usize, reserve: &Reserve) -> analysis::Task {
    let share = |percent| reserve.period * US * percent / 100;
    let budget = share(reserve.budget_percent.max(1));
    let mut task = analysis::Task::new(
        name_of(number),
        Time::from_nanos(share(100)),
        Work::from_nanos(budget),
    );
    let (mut allowed, mut periods) = (budget, 1);
    for level in &reserve.levels {
        periods *= level.windows;
        allowed = allowed.max(allowed * u64::from(level.windows) * level.percent / 100);
        task.levels.push(analysis::Level {
            budget: Work::from_nanos(allowed),
            periods,
            key_jobs: level.key_jobs.min((allowed / budget) as u32),
        });
    }
    task.deadline =
        (reserve.deadline_percent > 0).then(|| Time::from_nanos(share(reserve.deadline_percent)));
    task.jitter = Time::from_nanos(share(reserve.jitter_percent));
    task.cpu = Some((reserve.cpu % kernel().config.cpus) as u32);
    task.max_members = Some(reserve.max_members).filter(|&most| most > 0);
    if reserve.any_arrival {
        task.arrival = analysis::Arrival::Any;
    }
    task
}

/// What a task says of itself.
pub fn spec(task: &analysis::Task) -> multirsv_reserve {
    let (levels, is_open) = (task.budget_levels(), task.arrival == analysis::Arrival::Any);
    let mut spec = multirsv_reserve {
        name: text(&task.name),
        flags: MULTIRSV_RESERVE_GRANT_USER | (u32::from(is_open) * MULTIRSV_RESERVE_ANY_ARRIVAL),
        uid: USER,
        max_members: task.max_members.unwrap_or(0),
        level_count: levels.len() as u32,
        period_ns: task.period.as_nanos(),
        deadline_ns: task.deadline().as_nanos(),
        jitter_ns: task.jitter.as_nanos(),
        ..Default::default()
    };
    for (out, level) in spec.levels.iter_mut().zip(levels) {
        *out = multirsv_level {
            budget_ns: level.work,
            periods: level.periods,
            key_jobs: level.key_jobs,
        };
    }
    spec
}

pub fn levels_of(spec: &multirsv_reserve) -> &[multirsv_level] {
    &spec.levels[..spec.level_count as usize]
}
