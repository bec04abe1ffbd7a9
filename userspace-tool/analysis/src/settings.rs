// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! A plan: its tasks, and what it says of the machine that they run on.

use std::collections::HashSet;

use multirsv_budget::Cost;

use crate::limits::*;
use crate::{Error, Frequency, Policy, PowerTable, Task, Time, Work};

/// What a plan file holds.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Plan {
    /// The tasks, in file order, which breaks ties of priority.
    pub tasks: Vec<Task>,
    /// Everything else.
    pub settings: Settings,
}

/// What a plan says beside its tasks. The default says nothing.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Settings {
    /// The steps that every CPU offers, in any order. Empty: the running machine's.
    pub frequencies: Vec<Frequency>,
    /// The CPUs. A policy with no frequencies or power table takes those here. Empty: see
    /// [`Machine::for_plan`](crate::Machine::for_plan).
    pub policies: Vec<Policy>,
    /// Measured power, in place of the kernel's energy model or the analytic default.
    pub power: Option<PowerTable>,
    /// The priorities that reserves may have.
    pub priorities: PriorityBand,
    /// What enforcement and interrupts cost.
    pub overheads: Overheads,
    /// The kernel's reservation for ordinary tasks.
    pub fair_server: FairServer,
}

/// A range of `SCHED_FIFO` priorities, ends included.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct PriorityBand {
    /// The lowest.
    pub lowest: u32,
    /// The highest, which the most urgent task gets.
    pub highest: u32,
}

impl Default for PriorityBand {
    /// Above threaded interrupts, which run at 50 and for as long as their devices like.
    fn default() -> Self {
        Self {
            lowest: 51,
            highest: MAX_PRIORITY,
        }
    }
}

/// What the machine takes beside the tasks' budgets.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Overheads {
    /// What one reserve can cost those at or below its priority in one period: its release timer,
    /// a promotion, its budget timer and overrun, a demotion, and the switches between them.
    pub per_period: Work,
    /// The longest stretch for which the kernel keeps a woken real-time task off the CPU.
    pub latency: Work,
    /// The share of any span that is left to interrupts, in millionths.
    pub interrupt_ppm: u32,
}

impl Overheads {
    /// The textbook machine's.
    pub const NONE: Self = Self {
        per_period: Work::ZERO,
        latency: Work::ZERO,
        interrupt_ppm: 0,
    };
}

impl Default for Overheads {
    /// Above the worst that `docs/overhead.md` measures, which is a reserve of eight members that
    /// runs out in every period.
    fn default() -> Self {
        Self {
            per_period: Work::from_nanos(Cost::Period.nominal()),
            latency: Work::from_nanos(Cost::Latency.nominal()),
            interrupt_ppm: 10_000,
        }
    }
}

/// The deadline server that runs starved ordinary tasks above every real-time one.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct FairServer {
    /// What it grants in each period. Zero: it is off.
    pub runtime: Time,
    /// Its period.
    pub period: Time,
}

impl FairServer {
    /// A kernel without one.
    pub const OFF: Self = Self {
        runtime: Time::ZERO,
        period: Time::from_millis(1000),
    };
}

impl Default for FairServer {
    /// As Linux boots.
    fn default() -> Self {
        Self {
            runtime: Time::from_millis(50),
            ..Self::OFF
        }
    }
}

impl Plan {
    /// A plan of `tasks` with default settings.
    pub fn new(tasks: Vec<Task>) -> Self {
        Self {
            tasks,
            settings: Settings::default(),
        }
    }

    /// Checks what must hold on any machine.
    pub fn validate(&self) -> Result<(), Error> {
        if self.tasks.len() > MAX_TASKS {
            let problem = format!(
                "the plan has {} tasks; the limit is {MAX_TASKS}",
                self.tasks.len()
            );
            return Err(Error::Setting(problem));
        }
        let mut names = HashSet::with_capacity(self.tasks.len());
        for task in &self.tasks {
            task.validate()?;
            if !names.insert(&task.name) {
                return Err(Error::DuplicateName(task.name.clone()));
            }
        }
        self.settings.priorities.validate()?;
        self.settings.overheads.validate()?;
        self.settings.fair_server.validate()
    }
}

impl PriorityBand {
    /// Checks that it is a range of priorities that reserves may have.
    pub fn validate(self) -> Result<(), Error> {
        let Self { lowest, highest } = self;
        Error::unless(
            [MIN_PRIORITY, lowest, highest, MAX_PRIORITY].is_sorted(),
            || {
                format!(
                    "the priorities are {lowest} to {highest}; \
                 they must rise, and lie within {MIN_PRIORITY} to {MAX_PRIORITY}"
                )
            },
        )
    }
}

impl Overheads {
    /// Checks that they leave some of the CPU.
    pub fn validate(self) -> Result<(), Error> {
        let (most, limit) = (self.per_period.max(self.latency), Work::from_millis(1000));
        Error::unless(most <= limit, || {
            format!("an overhead is {most}; the limit is {limit}")
        })?;
        Error::unless(self.interrupt_ppm <= 900_000, || {
            "the interrupt margin may be at most 90%".into()
        })
    }
}

impl FairServer {
    /// Checks that it leaves some of the CPU.
    pub fn validate(self) -> Result<(), Error> {
        let Self { runtime, period } = self;
        Error::unless(runtime < period && period <= MAX_PERIOD, || {
            format!(
                "the fair server has {runtime} in {period}; its runtime must be below its period, \
                 and that at most {MAX_PERIOD}"
            )
        })
    }
}
