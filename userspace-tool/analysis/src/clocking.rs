// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! How clocks may move while a plan is live, and how deeply their CPUs may idle.

use std::collections::BTreeMap;
use std::fmt;

use crate::{Error, Time, Work};

/// What a plan does with a clock.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Scaling {
    /// Holds it at the planned frequency.
    #[default]
    Fixed,
    /// Lets the governor go above the planned frequency.
    Floor,
    /// Runs slowly, and speeds up only when a job needs it.
    Adaptive,
}

impl Scaling {
    /// Every kind.
    pub const ALL: &[Self] = &[Self::Fixed, Self::Floor, Self::Adaptive];

    /// As a plan spells it.
    pub const fn name(self) -> &'static str {
        match self {
            Self::Fixed => "fixed",
            Self::Floor => "floor",
            Self::Adaptive => "adaptive",
        }
    }
}

impl fmt::Display for Scaling {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.pad(self.name())
    }
}

/// How clocks may move, and what that and idling cost. Start from `Clocking::default()`.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Clocking {
    /// For every clock with no CPU in `by_cpu`.
    pub scaling: Scaling,
    /// For the clocks of these CPUs.
    pub by_cpu: BTreeMap<u32, Scaling>,
    /// The longest that the driver takes to change a frequency. By default, [`Self::USUAL_CHANGE`].
    pub frequency_change: Option<Time>,
    /// The work that one change takes from a CPU.
    pub per_change: Work,
    /// How long each CPU takes to leave each of its idle states. Others take no time.
    pub idle_exits: BTreeMap<u32, Vec<Time>>,
}

impl Default for Clocking {
    fn default() -> Self {
        Self {
            scaling: Scaling::Fixed,
            by_cpu: BTreeMap::new(),
            frequency_change: None,
            per_change: Work::from_micros(60),
            idle_exits: BTreeMap::new(),
        }
    }
}

impl Clocking {
    /// Enough for a voltage regulator on a slow bus.
    pub const USUAL_CHANGE: Time = Time::from_millis(2);

    /// The default, with `scaling` for every clock.
    pub fn new(scaling: Scaling) -> Self {
        Self {
            scaling,
            ..Self::default()
        }
    }

    /// The longest that a change takes the driver.
    pub fn change_time(&self) -> Time {
        self.frequency_change.unwrap_or(Self::USUAL_CHANGE)
    }

    /// The scaling of the clock that `cpus` share.
    pub fn scaling_of(&self, cpus: &[u32]) -> Result<Scaling, Error> {
        let mut stated = cpus.iter().filter_map(|cpu| self.by_cpu.get_key_value(cpu));
        let Some((cpu, &scaling)) = stated.next() else {
            return Ok(self.scaling);
        };
        match stated.find(|(_, other)| **other != scaling) {
            None => Ok(scaling),
            Some((sharer, other)) => Err(Error::Setting(format!(
                "CPUs {cpu} and {sharer} share a clock, so it cannot be both {scaling} and {other}"
            ))),
        }
    }

    /// The same, with fixed scaling in place of adaptive.
    pub fn without_adapting(&self) -> Self {
        let mut clocking = self.clone();
        let all = clocking.by_cpu.values_mut().chain([&mut clocking.scaling]);
        all.filter(|scaling| **scaling == Scaling::Adaptive)
            .for_each(|scaling| *scaling = Scaling::Fixed);
        clocking
    }

    /// Checks that a change can be waited for.
    pub fn validate(&self) -> Result<(), Error> {
        let limit = crate::limits::MAX_FREQUENCY_CHANGE;
        let most = Time::from_nanos(self.per_change.as_nanos()).max(self.change_time());
        Error::unless(most <= limit, || {
            format!("a change of frequency takes {most}; the limit is {limit}")
        })
    }

    /// The times that `cpu` takes to wake, shortest first. Polling is no idle state.
    pub(crate) fn exits(&self, cpu: u32) -> Vec<Time> {
        let mut exits = self.idle_exits.get(&cpu).cloned().unwrap_or_default();
        exits.retain(|&exit| exit > Time::ZERO);
        exits.sort_unstable();
        exits.dedup();
        exits
    }
}
