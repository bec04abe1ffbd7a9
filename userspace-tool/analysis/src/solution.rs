// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! What the planner answers.

use crate::{Frequency, Interference, PowerSource, Scaling, Speed, Time};

/// A CPU, a priority and a bound for each task, and a frequency for each CPU.
///
/// A set that does not fit has one too, which is what a forced plan applies: each CPU that misses
/// a deadline is at its top frequency.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Solution {
    /// Whether every task meets its deadline.
    pub schedulable: bool,
    /// By number: each CPU with a task, and each that shares a clock with one. The plan leaves
    /// other CPUs alone.
    pub cpus: Vec<CpuSolution>,
    /// In the plan's order.
    pub tasks: Vec<TaskSolution>,
    /// Whether each step below the lowest safe ones was shown to fail. If not, the analysis gave up
    /// on one as too long to settle, and went on to faster steps.
    pub lower_steps_fail: bool,
    /// Whether every placement that could be better was tried. If not, one that costs less may
    /// exist, or one that fits where this does not.
    pub placement_complete: bool,
    /// Modelled power with every budget used in full.
    pub power: PowerEstimate,
}

/// One CPU's part of a [`Solution`].
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct CpuSolution {
    /// Its number.
    pub cpu: u32,
    /// The place of its policy in the machine.
    pub policy: usize,
    /// The frequency to set, or to sprint at if there is a `cruise`. `None` without cpufreq.
    pub frequency: Option<Frequency>,
    /// The speed at that frequency, with the CPU's capacity counted.
    pub speed: Speed,
    /// The lowest safe frequency. It is below `frequency` where a faster step costs less.
    pub lowest_safe: Option<Frequency>,
    /// The share of its time that its reserves can take in the long run.
    pub load: f64,
    /// Whether the fair server can preempt its reserves, which their bounds then count.
    pub fair_server_counted: bool,
    /// What the plan asks of its clock.
    pub scaling: Scaling,
    /// With adaptive scaling, unless no pair of steps is better than one.
    pub cruise: Option<Cruise>,
    /// The longest that it may take to leave an idle state, which the bounds count. `None` if it
    /// has no reserves or no known idle states.
    pub idle_limit: Option<Time>,
}

/// The slower step of an adaptive clock.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Cruise {
    /// Its frequency.
    pub frequency: Frequency,
    /// The speed there.
    pub speed: Speed,
    /// The longest from the module's asking for a step to having it.
    pub change: Time,
    /// The one frequency that fixed scaling would take.
    pub fixed: Frequency,
    /// The expected share of the time spent sprinting, with every budget used in full.
    pub sprint_share: f64,
    /// Expected likewise.
    pub changes_per_second: f64,
}

/// One task's part of a [`Solution`].
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct TaskSolution {
    /// Its CPU.
    pub cpu: u32,
    /// Its `SCHED_FIFO` priority: higher is more urgent.
    pub priority: u32,
    /// Whether it meets its deadline.
    pub schedulable: bool,
    /// The longest response of a job within its budget, from the job's release: the task's jitter
    /// comes on top. Past the deadline it only says how late the first late job is, and it is
    /// `None` if no end to that job was found.
    pub response: Option<Time>,
    /// What tells an adaptive clock when to sprint for it, if the cruise speed may not do.
    pub interference: Option<Interference>,
}

/// The modelled mean power of the CPUs in a [`Solution`].
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct PowerEstimate {
    /// Where the figures come from, which also gives their unit.
    pub source: PowerSource,
    /// At the planned frequencies.
    pub planned: f64,
    /// For the same work on the same CPUs at their top frequencies.
    pub at_full_speed: f64,
    /// With fixed scaling on every clock.
    pub fixed: f64,
}

impl PowerEstimate {
    /// The share of the power at fixed frequencies that adaptive scaling is expected to save.
    pub fn saving_over_fixed(&self) -> f64 {
        1.0 - (self.planned / self.fixed).min(1.0)
    }

    /// The share of the power at full speed that the plan saves.
    pub fn saving(&self) -> f64 {
        if self.at_full_speed > 0.0 {
            1.0 - self.planned / self.at_full_speed
        } else {
            0.0
        }
    }
}
