// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! The ways of sizing reserves and choosing the frequency that the simulator compares.

use std::fmt;
use std::str::FromStr;

use multirsv_analysis::{Arrival, Speed, Task, Time, Work};

use crate::engine::Allotment;
use crate::{Error, Load};

/// A way of sizing reserves and choosing the frequency.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Policy {
    /// The plan's reserves at full speed (Saewong and Rajkumar).
    Multirsv,
    /// The plan's reserves at the planned frequency (Sun and Cho): the module's fixed scaling.
    StaticMultirsv,
    /// One level with the period's budget, at the frequency planned for that.
    Peak,
    /// One level with the long-run share of the CPU, at the frequency planned for that.
    Average,
    /// As [`Self::Peak`], but no slower than Pillai and Shin's static RM test allows.
    StaticRm,
    /// Their cycle-conserving RM, which slows [`Self::StaticRm`] further at run time.
    CcRm,
    /// Cycle conserving extended to the plan's reserves, below [`Self::StaticMultirsv`].
    CcMultirsv,
    /// The plan's reserves with adaptive scaling on every clock, as the module does it.
    Adaptive,
}

impl Policy {
    /// Every policy.
    pub const ALL: &[Self] = &[
        Self::Multirsv,
        Self::StaticMultirsv,
        Self::Peak,
        Self::Average,
        Self::StaticRm,
        Self::CcRm,
        Self::CcMultirsv,
        Self::Adaptive,
    ];

    /// As the command line spells it.
    pub const fn name(self) -> &'static str {
        match self {
            Self::Multirsv => "multirsv",
            Self::StaticMultirsv => "static-multirsv",
            Self::Peak => "peak",
            Self::Average => "average",
            Self::StaticRm => "static-rm",
            Self::CcRm => "cc-rm",
            Self::CcMultirsv => "cc-multirsv",
            Self::Adaptive => "adaptive",
        }
    }

    /// The reserve that it gives `task`.
    pub fn reserve(self, task: &Task) -> Task {
        let budget = match self {
            Self::Multirsv | Self::StaticMultirsv | Self::CcMultirsv | Self::Adaptive => {
                return task.clone();
            }
            Self::Peak | Self::StaticRm | Self::CcRm => task.budget,
            Self::Average => {
                let levels = task.budget_levels().into_iter();
                let shares = levels.map(|level| level.work.div_ceil(level.periods.max(1).into()));
                shares.min().map_or(task.budget, Work::from_nanos)
            }
        };
        Task {
            budget,
            levels: Vec::new(),
            ..task.clone()
        }
    }

    /// How it changes the speed at run time, if it does.
    pub(crate) fn allotment(self) -> Option<Allotment> {
        match self {
            Self::CcRm => Some(Allotment::AtRelease),
            Self::CcMultirsv => Some(Allotment::AllBudgets),
            _ => None,
        }
    }
}

impl fmt::Display for Policy {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.pad(self.name())
    }
}

impl FromStr for Policy {
    type Err = Error;

    fn from_str(name: &str) -> Result<Self, Error> {
        let named = |policy: &&Self| policy.name().eq_ignore_ascii_case(name);
        Self::ALL.iter().find(named).copied().ok_or_else(|| {
            let names: Vec<_> = Self::ALL.iter().map(|policy| policy.name()).collect();
            Error::Invalid(format!("the policies are {}", names.join(", ")))
        })
    }
}

/// Checks that a task is as Pillai and Shin assume: released at each period's start, due at its
/// end, and never asleep or blocked in between.
pub(crate) fn check_pillai_shin(task: &Task, load: &Load) -> Result<(), Error> {
    let departures = [
        (task.arrival == Arrival::Any, "arrives at any time"),
        (task.jitter > Time::ZERO, "has jitter"),
        (task.blocking > Work::ZERO, "has blocking"),
        (
            task.deadline() < task.period,
            "is due before its period ends",
        ),
        (
            task.deadline() > task.period,
            "is due after its period ends",
        ),
        (load.sleeps(), "sleeps within a job"),
    ];
    match departures.iter().find(|(departs, _)| *departs) {
        None => Ok(()),
        Some((_, how)) => Err(Error::OutsideAssumptions(format!(
            "task {:?} {how}, which Pillai and Shin's algorithms do not cover",
            task.name
        ))),
    }
}

/// Pillai and Shin's static test of `tasks`, each with its priority: in each task's period, all
/// that it and those above it release must fit.
pub(crate) fn passes_static_rm(tasks: &[(&Task, u32)], speed: Speed) -> bool {
    tasks.iter().all(|(task, priority)| {
        let period = task.period.as_nanos();
        let released = |(other, _): &(&Task, u32)| {
            let jobs = period.div_ceil(other.period.as_nanos());
            u128::from(jobs) * u128::from(other.budget.as_nanos())
        };
        let counted = tasks.iter().filter(|(_, other)| other >= priority);
        let work = counted.map(released).fold(0, u128::saturating_add);
        work.saturating_mul(speed.den().into()) <= u128::from(period) * u128::from(speed.num())
    })
}
