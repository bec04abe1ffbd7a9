// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! The ways of scheduling the plan's tasks and of choosing the frequency.

use anyhow::Result;
use multirsv_analysis::{Frequency, Task};
use multirsv_guest::sched::{self, Feature, Policy};
use multirsv_guest::{cpufreq, kernel, tool};

use crate::stage::{Stage, VIDEO};

#[derive(Clone, Copy, PartialEq)]
pub enum Scheduler {
    Reserves,
    /// At the planner's priorities, with no budgets.
    Fifo,
    Deadline {
        sizing: Sizing,
        reclaims: bool,
    },
}

/// How a reserve of two levels becomes `SCHED_DEADLINE`'s one.
#[derive(Clone, Copy, PartialEq)]
pub enum Sizing {
    /// The period's budget.
    Peak,
    /// The window's budget, spread over its periods.
    Average,
    /// The window's budget, with the window as the period.
    Window,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Clock {
    /// What `multirsv apply` chooses.
    Planned,
    Fixed(Frequency),
    Performance,
    Schedutil,
}

#[derive(Clone, Copy, PartialEq)]
pub struct Scheme {
    pub scheduler: Scheduler,
    pub clock: Clock,
}

/// A scheme's settings, which are undone when this is dropped.
pub struct Prepared {
    _hrtick: Option<Feature>,
}

impl Drop for Prepared {
    fn drop(&mut self) {
        if let Err(error) = reset() {
            eprintln!("warning: the guest was not put back: {error:#}");
        }
    }
}

/// No plan, and full speed.
pub fn reset() -> Result<()> {
    tool::multirsv(&["clear"])?.expect(0)?;
    cpufreq::set_governor(0, "performance")
}

impl Sizing {
    pub fn policy(self, task: &Task) -> Policy {
        let (budget, period) = (task.budget.as_nanos(), task.period.as_nanos());
        let window = task
            .levels
            .last()
            .map(|level| (level.budget.as_nanos(), u64::from(level.periods)));
        let (runtime, period) = match (self, window) {
            (Self::Peak, _) | (_, None) => (budget, period),
            (Self::Average, Some((budget, periods))) => (budget.div_ceil(periods), period),
            (Self::Window, Some((budget, periods))) => (budget, period * periods),
        };
        Policy::Deadline { runtime, period }
    }
}

impl Scheme {
    pub const MULTIRSV: Self = Self {
        scheduler: Scheduler::Reserves,
        clock: Clock::Fixed(Frequency::from_khz(cpufreq::FASTEST_KHZ)),
    };
    pub const STATIC_MULTIRSV: Self = Self {
        scheduler: Scheduler::Reserves,
        clock: Clock::Planned,
    };
    pub const FIFO: Self = Self {
        scheduler: Scheduler::Fifo,
        clock: Clock::Performance,
    };

    pub fn name(self) -> String {
        let scheduler = match self.scheduler {
            Scheduler::Reserves if self == Self::MULTIRSV => return "MULTIRSV".into(),
            Scheduler::Reserves => return "STATIC-MULTIRSV".into(),
            Scheduler::Fifo => "FIFO".into(),
            Scheduler::Deadline { sizing, reclaims } => {
                let sizing = match sizing {
                    Sizing::Peak => "peak",
                    Sizing::Average => "average",
                    Sizing::Window => "GOP",
                };
                format!(
                    "DEADLINE {sizing}{}",
                    if reclaims { " reclaiming" } else { "" }
                )
            }
        };
        match self.clock {
            Clock::Planned | Clock::Fixed(_) => format!("{scheduler}, pinned"),
            Clock::Performance => format!("{scheduler}, performance"),
            Clock::Schedutil => format!("{scheduler}, schedutil"),
        }
    }

    /// Sets the machine up, until the result is dropped.
    pub fn prepare(self, stage: &Stage) -> Result<Prepared> {
        // Without it, SCHED_DEADLINE enforces budgets only at the 4 ms tick.
        let deadline = matches!(self.scheduler, Scheduler::Deadline { .. });
        let prepared = Prepared {
            _hrtick: deadline.then(|| Feature::enable("HRTICK_DL")).transpose()?,
        };
        self.set_clock(stage)?;
        Ok(prepared)
    }

    fn set_clock(self, stage: &Stage) -> Result<()> {
        match (self.scheduler, self.clock) {
            (Scheduler::Reserves, clock) => apply(stage, clock),
            (_, Clock::Planned | Clock::Performance) => Ok(()),
            (_, Clock::Fixed(frequency)) => {
                cpufreq::set_governor(0, "userspace")?;
                kernel::write(cpufreq::file(0, "scaling_setspeed"), frequency.as_khz())
            }
            (_, Clock::Schedutil) => {
                cpufreq::set_governor(0, "schedutil")?;
                kernel::write(
                    "/sys/devices/system/cpu/cpufreq/schedutil/rate_limit_us",
                    100,
                )
            }
        }
    }

    /// Gives the calling thread a peer's policy for `task`. A reserve's members join for themselves.
    pub fn enter(self, task: &Task, priority: u32) -> Result<()> {
        match self.scheduler {
            Scheduler::Reserves => Ok(()),
            Scheduler::Fifo => sched::set_policy(0, Policy::Fifo(priority)),
            // Only the video is bursty. Letting the runaway reclaim too would just feed it.
            Scheduler::Deadline { sizing, reclaims } if reclaims && task.name == VIDEO => {
                sched::set_reclaiming_policy(0, sizing.policy(task))
            }
            Scheduler::Deadline { sizing, .. } => sched::set_policy(0, sizing.policy(task)),
        }
    }
}

/// Writes the plan where the tool can read it, and returns the path.
pub fn plan_file(stage: &Stage, clock: Clock) -> Result<&'static str> {
    let (mut plan, path) = (stage.plan.clone(), "/dev/shm/multirsv-demo.toml");
    if let Clock::Fixed(frequency) = clock {
        // The top step stays, as budgets are stated at it.
        plan.settings.frequencies = vec![frequency, Frequency::from_khz(cpufreq::FASTEST_KHZ)];
        plan.settings.frequencies.dedup();
    }
    std::fs::write(path, multirsv_formats::plan::to_toml(&plan))?;
    Ok(path)
}

fn apply(stage: &Stage, clock: Clock) -> Result<()> {
    tool::multirsv(&["apply", plan_file(stage, clock)?])?.expect(0)?;
    Ok(())
}
