// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! The event-driven simulation of one CPU.
//!
//! Promoted tasks run as under `SCHED_FIFO`. Demoted and background tasks share what is left.
//! Each reserve's budgets are a [`multirsv_budget::Budget`], as in the module. Switches, timers and
//! changes of speed cost nothing.
//!
//! Jobs and budgets are counted in *progress*. At a fixed speed that is time, as in the module.
//! Under a governor it is work, so that a change of speed neither mints nor loses budget.

mod governor;
mod outcome;
mod pool;
mod recorder;
mod runner;
mod scheduler;
mod timers;

use std::ops::Range;

use multirsv_analysis::limits::MAX_PERIOD;
use multirsv_analysis::{Speed, Task, Time, Work};

use crate::Error;
use crate::load::{Background, Load};
use crate::policy::check_pillai_shin;
pub use governor::Allotment;
pub use outcome::{Outcome, TaskOutcome, Usage};
use runner::Runner;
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
        let mut scheduler = Scheduler::new(self);
        let end = self.duration.as_nanos();
        let (mut tracks, mut steps) = (Vec::new(), Vec::new());
        if let Some(span) = &self.record {
            scheduler.run_until(span.start.as_nanos().min(end));
            (tracks, steps) = scheduler.record_until(span.end.as_nanos().min(end), self);
        }
        let recorded_until = Time::from_nanos(scheduler.now);
        scheduler.run_until(end);

        let (background_asked, background_done) = scheduler.background_work();
        // Deadlines that fall on the last instant count.
        scheduler.fire_timers();
        Ok(Outcome {
            tasks: scheduler.runners.into_iter().map(Runner::finish).collect(),
            usage: scheduler.usage,
            background_asked,
            background_done,
            tracks,
            steps,
            recorded_until,
        })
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
