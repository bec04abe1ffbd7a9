// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! What a test assumes of the machine and of the module.

use crate::fuel::{Fuel, ONE_TEST, OutOfFuel};
use crate::limits::*;
use crate::response::CpuModel;
use crate::ticks::Ticks;
use crate::{Analysis, Arrival, Error, FairServer, Options, Overheads, PriorityBand};
use crate::{Plan, Speed, Task, Time, Work};

/// A plan's settings, as the options leave them.
#[derive(Clone, Copy, Debug)]
pub struct Rules {
    pub analysis: Analysis,
    pub ideal: bool,
    pub priorities: PriorityBand,
    pub overheads: Overheads,
    pub fair_server: FairServer,
    /// How long the module can keep a woken task off the CPU for another reserve's sake: it may
    /// be half-way through that one's work, or about to recall a priority that it has lent.
    pub bystanders: Work,
    /// How long the CPU can take to leave an idle state.
    pub idle_exit: Time,
    pub changes: Option<Changes>,
}

/// The changes of an adaptive clock, which come in pairs.
#[derive(Clone, Copy, Debug)]
pub struct Changes {
    /// What each takes from the CPU, at some time within its `length`.
    pub cost: Work,
    pub length: Time,
    /// The least time between two in the same direction.
    pub cycle: Time,
}

impl Rules {
    pub fn new(plan: &Plan, options: Options) -> Self {
        let settings = &plan.settings;
        let mut rules = Self {
            analysis: options.analysis,
            ideal: options.ideal,
            priorities: settings.priorities,
            overheads: settings.overheads,
            fair_server: settings.fair_server,
            bystanders: Work::ZERO,
            idle_exit: Time::ZERO,
            changes: None,
        };
        if options.ideal {
            rules.overheads = Overheads::NONE;
            rules.fair_server = FairServer::OFF;
            // The textbook machine has no interrupt threads to stay above.
            if rules.priorities == PriorityBand::default() {
                rules.priorities.lowest = MIN_PRIORITY;
            }
        }
        if plan.tasks.len() > 1 {
            rules.bystanders = rules.overheads.per_period;
        }
        rules
    }

    pub fn ticks(&self, speed: Speed) -> Ticks {
        if self.ideal {
            Ticks::exact(speed)
        } else {
            Ticks::enforced(speed)
        }
    }

    pub fn priority_count(&self) -> usize {
        (self.priorities.lowest..=self.priorities.highest).count()
    }

    /// Refuses a task that the module cannot enforce or that the analysis does not cover.
    pub fn check_task(&self, task: &Task) -> Result<(), Error> {
        if !self.ideal {
            task.validate_for_module()?;
        }
        let beyond_the_paper = [
            (task.arrival == Arrival::Any, "has arrival = \"any\""),
            (task.jitter > Time::ZERO, "has jitter"),
            (task.blocking > Work::ZERO, "has blocking"),
            (task.deadline() > task.period, "is due after its period"),
        ];
        match beyond_the_paper.into_iter().find(|(has, _)| *has) {
            Some((_, feature)) if self.analysis == Analysis::Paper => {
                let task = task.name.clone();
                Err(Error::OutsideAssumptions { task, feature })
            }
            _ => Ok(()),
        }
    }

    /// The module's limit that these tasks break by sharing a CPU, if any.
    pub fn crowding(&self, tasks: &[&Task]) -> Option<String> {
        let count = tasks.len();
        let per_second = |task: &&Task| 1_000_000_000 / task.period.as_nanos();
        let starts: u64 = tasks.iter().map(per_second).sum();
        if count > MAX_TASKS_PER_CPU {
            Some(format!("{count} tasks; the limit is {MAX_TASKS_PER_CPU}"))
        } else if starts > MAX_RELEASES_PER_SECOND && !self.ideal {
            Some(format!(
                "{starts} period starts a second; the limit is {MAX_RELEASES_PER_SECOND}"
            ))
        } else {
            None
        }
    }

    /// Whether `tasks`, most urgent first, all meet their deadlines on one CPU at `speed`.
    pub fn fits(&self, tasks: &[&Task], speed: Speed, fuel: &mut Fuel) -> Result<bool, OutOfFuel> {
        fuel.lend(ONE_TEST, |fuel| {
            CpuModel::new(self, tasks, speed, fuel)?.fits(fuel)
        })
    }
}
