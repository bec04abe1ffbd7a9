// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! The event-driven simulation of one CPU.
//!
//! Promoted tasks run as under `SCHED_FIFO`. Demoted and background tasks share what is left.
//! Each reserve's budgets are a [`multirsv_budget::Budget`], as in the module. Switches and timers cost
//! nothing, and only an adaptive clock takes time to change.
//!
//! Jobs and budgets are counted in *progress*. At a fixed speed that is time, as in the module.
//! Under a governor it is work, so that a change of speed neither mints nor loses budget.

mod adaptive;
mod governor;
mod lockstep;
mod outcome;
mod pool;
mod recorder;
mod runner;
mod scheduler;
mod timers;

use std::ops::Range;

use multirsv_analysis::limits::MAX_PERIOD;
use multirsv_analysis::{Interference, Speed, Task, Time, Work};

use crate::Error;
use crate::load::{Background, Load};
use crate::policy::check_pillai_shin;
use adaptive::Driver;
pub use adaptive::Gearbox;
pub use governor::Allotment;
use lockstep::Lockstep;
pub use outcome::{Outcome, TaskOutcome, Usage};
use scheduler::Scheduler;
use timers::MAX_TIMERS;

/// The longest run: 30 days.
pub const MAX_DURATION: Time = Time::from_millis(30 * 86_400_000);

/// A reserve and what runs in it.
#[derive(Clone, Copy, Debug)]
pub struct Member<'a> {
    /// The reserve.
    pub task: &'a Task,
    /// Higher is more urgent. Equals run in order of waking.
    pub priority: u32,
    /// Its jobs.
    pub load: &'a Load,
    /// Seeds what is random in them.
    pub seed: u64,
}

/// How fast the CPU runs.
#[derive(Clone, Copy, Debug)]
pub enum Clock<'a> {
    /// Always at this speed.
    Fixed(Speed),
    /// At one of these speeds, which rise to a statically safe one.
    Governed(&'a [Speed], Allotment),
}

/// One CPU to simulate.
#[derive(Clone, Debug)]
pub struct Cpu<'a> {
    /// Its reserves.
    pub members: &'a [Member<'a>],
    /// Its ordinary tasks.
    pub background: &'a [Background],
    /// Its speed.
    pub clock: Clock<'a>,
    /// For how long.
    pub duration: Time,
    /// The span to record, if any.
    pub record: Option<Range<Time>>,
}

impl Cpu<'_> {
    /// Runs the simulation.
    pub fn simulate(&self) -> Result<Outcome, Error> {
        self.validate()?;
        let alone = Lockstep::new(vec![(self, Scheduler::new(self))], None);
        Ok(alone.simulate().remove(0))
    }

    /// Simulates `cpus` on one adaptive clock, in place of their own. Each comes with the planner's
    /// table for each of its members. The first one's duration and recorded span hold for all.
    ///
    /// An outcome's usage is at the cruise speed, and then at the sprint speed.
    pub fn simulate_adaptive(
        cpus: &[(Cpu, Vec<Option<Interference>>)],
        gearbox: Gearbox,
    ) -> Result<Vec<Outcome>, Error> {
        let mut schedulers = Vec::new();
        for (cpu, tables) in cpus {
            cpu.validate()?;
            if tables.len() != cpu.members.len() {
                return Err(Error::Invalid("each member needs a table, or None".into()));
            }
            schedulers.push((cpu, Scheduler::adaptive(cpu, gearbox, tables)));
        }
        Ok(Lockstep::new(schedulers, Some(Driver::new(gearbox))).simulate())
    }

    fn validate(&self) -> Result<(), Error> {
        let check = |holds, problem: &str| match holds {
            true => Ok(()),
            false => Err(Error::Invalid(problem.into())),
        };
        let lasts = Time::ZERO < self.duration && self.duration <= MAX_DURATION;
        check(lasts, "the duration must be above zero and at most 30 days")?;
        let count = self.members.len() + self.background.len();
        check(count <= MAX_TIMERS, "a CPU may have at most 4096 tasks")?;
        for task in self.background {
            let sound = Time::ZERO < task.period && task.period <= MAX_PERIOD;
            check(sound, "a background task's period must be 1ns to an hour")?;
            let sound = (1..=MAX_PERIOD.as_nanos()).contains(&task.work.as_nanos());
            check(sound, "a background task's work must be 1ns to an hour")?;
        }
        for Member { task, load, .. } in self.members {
            task.validate().map_err(multirsv_analysis::Error::from)?;
            check(load.phase <= MAX_DURATION, "a phase may be at most 30 days")?;
            if let Clock::Governed(speeds, _) = self.clock {
                let rising = !speeds.is_empty() && speeds.is_sorted();
                check(rising, "a governor needs speeds, slowest first")?;
                check_pillai_shin(task, load)?;
            }
        }
        Ok(())
    }
}

/// The progress that `work` needs at `speed`.
///
/// It is rounded down, so what fits exactly on the textbook machine fits here too.
fn cost(work: Work, speed: Speed) -> u64 {
    match work.as_nanos().checked_mul(speed.den().into()) {
        Some(product) => product / u64::from(speed.num()),
        None => multirsv_budget::Speed::from(speed).time_for(work.as_nanos()) - 1,
    }
}

/// `task`'s levels in progress. The module rounds up instead, which can add a nanosecond to each.
fn scaled_levels(task: &Task, speed: Speed) -> Vec<multirsv_budget::Level> {
    let mut levels = task.budget_levels();
    for level in &mut levels {
        level.work = cost(Work::from_nanos(level.work), speed);
    }
    levels
}
