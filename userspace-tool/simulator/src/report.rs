// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! What a scenario's run found.

use multirsv_analysis::{Frequency, PowerSource, Speed, Time, Work};

use crate::engine::TaskOutcome;
use crate::recording::Recording;
use crate::{Energy, Policy};

/// What a scenario's run found.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Report {
    /// What it ran under.
    pub policy: Policy,
    /// Whether the policy's test admits the set at these frequencies. If no frequency would do,
    /// the set runs all the same, at the highest.
    pub admitted: bool,
    /// Each CPU that has a task, by number.
    pub cpus: Vec<CpuReport>,
    /// In the plan's order.
    pub tasks: Vec<TaskReport>,
    /// The work that the background tasks asked for.
    pub background_asked: Work,
    /// The part of it that they did.
    pub background_done: Work,
    /// Of all the CPUs.
    pub energy: Energy,
    /// Where the power figures come from, which gives the energy its unit.
    pub power_source: PowerSource,
    /// If the scenario asked for one.
    pub recording: Option<Recording>,
}

/// One CPU's part of a [`Report`].
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct CpuReport {
    /// Its number.
    pub cpu: u32,
    /// Its frequency, or the highest that a run-time policy may use. `None` without cpufreq.
    pub frequency: Option<Frequency>,
    /// The speed at that frequency.
    pub speed: Speed,
    /// The slower frequency of an adaptive clock.
    pub cruise: Option<Frequency>,
    /// How often an adaptive clock was changed.
    pub changes: u64,
    /// The mean speed while it was busy.
    pub mean_speed: f64,
    /// The share of the time that it was busy.
    pub busy: f64,
}

/// One task's part of a [`Report`].
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct TaskReport {
    /// As in the plan.
    pub name: String,
    /// Its CPU.
    pub cpu: u32,
    /// The analysed response of a covered job, if the run stayed at the speed analysed.
    pub bound: Option<Time>,
    /// How it fared.
    pub outcome: TaskOutcome,
}
