// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! The ways of scheduling the plan's tasks and of choosing the frequency.

use anyhow::{Context, Result};
use multirsv_analysis::{Frequency, Scaling, Task};
use multirsv_formats::plan::{Document, document_to_toml};
use multirsv_guest::clock::{ms, us};
use multirsv_guest::cpufreq::Driver;
use multirsv_guest::process::Entry;
use multirsv_guest::sched::{self, Feature, Policy};
use multirsv_guest::{cpufreq, kernel, tool};

use crate::stage::{RUNAWAY, Stage, VIDEO};

/// How long the slow driver sleeps in a change. Other schemes get one that is instant.
const CHANGE: u64 = ms(2);
/// Real-time threads ask schedutil for this share of 1024, on a kernel with utilization clamps.
const REAL_TIME_CLAMP: &str = "/proc/sys/kernel/sched_util_clamp_min_rt_default";
/// The most that any task may ask for at least, and at most. `SCHED_DEADLINE` is exempt.
const SYSTEM_CLAMPS: [&str; 2] = [
    "/proc/sys/kernel/sched_util_clamp_min",
    "/proc/sys/kernel/sched_util_clamp_max",
];

#[derive(Clone, Copy, PartialEq)]
pub enum Scheduler {
    /// The runaway is demoted to `SCHED_IDLE`, or else to an ordinary policy.
    Reserves {
        idles: bool,
    },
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
    Adaptive,
    Fixed(Frequency),
    Performance,
    Schedutil,
    /// schedutil, which hears only of the bandwidth that `SCHED_DEADLINE` has reserved.
    Clamped {
        /// With the driver that an adaptive clock has.
        slowly: bool,
    },
}

#[derive(Clone, Copy, PartialEq)]
pub struct Scheme {
    pub scheduler: Scheduler,
    pub clock: Clock,
}

/// A scheme's settings, which are undone when this is dropped.
pub struct Prepared {
    _hrtick: Option<Feature>,
    _driver: Option<Driver>,
}

impl Drop for Prepared {
    fn drop(&mut self) {
        if let Err(error) = reset() {
            eprintln!("warning: the guest was not put back: {error:#}");
        }
    }
}

/// Without them, schedutil takes the top frequency whenever a real-time thread is runnable, and on
/// `PREEMPT_RT` the kernel's own often are.
pub fn has_clamps() -> bool {
    std::path::Path::new(REAL_TIME_CLAMP).exists()
}

/// No plan, and full speed.
pub fn reset() -> Result<()> {
    tool::multirsv(&["clear"])?.expect(0)?;
    if has_clamps() {
        let mut clamps = SYSTEM_CLAMPS.iter().rev();
        clamps.try_for_each(|clamp| kernel::write(clamp, 1024))?;
    }
    set_governors_messenger(Policy::Fifo(1))?;
    cpufreq::set_governor(0, "performance")
}

/// With a driver that sleeps, schedutil's requests pass through this thread. At its usual priority,
/// deadline tasks that fill a slow CPU keep it from ever asking for a faster one.
fn set_governors_messenger(policy: Policy) -> Result<()> {
    let mut threads = Entry::all()?.into_iter();
    let messenger = threads.find(|thread| thread.name == "irq_work/0");
    sched::set_policy(messenger.context("there is no irq_work/0")?.pid, policy)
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
        scheduler: Scheduler::Reserves { idles: true },
        clock: Clock::Fixed(Frequency::from_khz(cpufreq::FASTEST_KHZ)),
    };
    pub const STATIC_MULTIRSV: Self = Self {
        scheduler: Scheduler::Reserves { idles: true },
        clock: Clock::Planned,
    };
    pub const ADAPTIVE: Self = Self {
        clock: Clock::Adaptive,
        ..Self::MULTIRSV
    };
    pub const CLAMPED_DEADLINE: Self = Self {
        scheduler: Scheduler::Deadline {
            sizing: Sizing::Peak,
            reclaims: false,
        },
        clock: Clock::Clamped { slowly: false },
    };
    pub const FIFO: Self = Self {
        scheduler: Scheduler::Fifo,
        clock: Clock::Performance,
    };

    pub fn name(self) -> String {
        let scheduler = match self.scheduler {
            Scheduler::Reserves { idles } => {
                let clock = match self.clock {
                    Clock::Adaptive => "adaptive",
                    _ if self.clock == Self::MULTIRSV.clock => "full speed",
                    _ => "fixed",
                };
                return format!(
                    "Reserves, {clock}{}",
                    if idles { "" } else { ", ordinary overrun" }
                );
            }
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
            Clock::Planned | Clock::Adaptive | Clock::Fixed(_) => format!("{scheduler}, pinned"),
            Clock::Performance => format!("{scheduler}, performance"),
            Clock::Schedutil => format!("{scheduler}, schedutil"),
            Clock::Clamped { slowly: false } => format!("{scheduler}, clamped"),
            Clock::Clamped { slowly: true } => format!("{scheduler}, clamped, slow driver"),
        }
    }

    pub fn uses_reserves(self) -> bool {
        matches!(self.scheduler, Scheduler::Reserves { .. })
    }

    /// Sets the machine up, until the result is dropped.
    pub fn prepare(self, stage: &Stage) -> Result<Prepared> {
        // Without it, SCHED_DEADLINE enforces budgets only at the 4 ms tick.
        let deadline = matches!(self.scheduler, Scheduler::Deadline { .. });
        let prepared = Prepared {
            _hrtick: deadline.then(|| Feature::enable("HRTICK_DL")).transpose()?,
            _driver: matches!(
                self.clock,
                Clock::Adaptive | Clock::Clamped { slowly: true }
            )
            .then(|| Driver::changing_in(CHANGE))
            .transpose()?,
        };
        self.set_clock(stage)?;
        Ok(prepared)
    }

    fn set_clock(self, stage: &Stage) -> Result<()> {
        match (self.scheduler, self.clock) {
            (Scheduler::Reserves { .. }, _) => apply(stage, self),
            (_, Clock::Planned | Clock::Adaptive | Clock::Performance) => Ok(()),
            (_, Clock::Fixed(frequency)) => {
                cpufreq::set_governor(0, "userspace")?;
                kernel::write(cpufreq::file(0, "scaling_setspeed"), frequency.as_khz())
            }
            (_, Clock::Schedutil | Clock::Clamped { .. }) => {
                if has_clamps() {
                    kernel::write(REAL_TIME_CLAMP, 0)?;
                }
                if self.clock != Clock::Schedutil {
                    let mut clamps = SYSTEM_CLAMPS.iter();
                    clamps.try_for_each(|clamp| kernel::write(clamp, 0))?;
                }
                if self.clock == (Clock::Clamped { slowly: true }) {
                    let (runtime, period) = (us(50), ms(1));
                    set_governors_messenger(Policy::Deadline { runtime, period })?;
                }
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
            Scheduler::Reserves { .. } => Ok(()),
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
pub fn plan_file(stage: &Stage, scheme: Scheme) -> Result<&'static str> {
    let (mut plan, path) = (stage.plan.clone(), "/dev/shm/multirsv-demo.toml");
    if let Clock::Fixed(frequency) = scheme.clock {
        // The top step stays, as budgets are stated at it.
        plan.settings.frequencies = vec![frequency, Frequency::from_khz(cpufreq::FASTEST_KHZ)];
        plan.settings.frequencies.dedup();
    }
    let mut document = Document::default();
    document.plan = plan;
    if scheme.clock == Clock::Adaptive {
        document.clocking.scaling = Scaling::Adaptive;
    }
    if scheme.scheduler == (Scheduler::Reserves { idles: true }) {
        document.idle_on_overrun.insert(RUNAWAY.into());
    }
    std::fs::write(path, document_to_toml(&document))?;
    Ok(path)
}

fn apply(stage: &Stage, scheme: Scheme) -> Result<()> {
    tool::multirsv(&["apply", plan_file(stage, scheme)?])?.expect(0)?;
    Ok(())
}
