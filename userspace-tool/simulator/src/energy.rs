// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! Modelled energy, and the least that any schedule could use for the same work.

use std::ops::AddAssign;

use multirsv_analysis::{PowerPoint, Speed, Time};

use crate::engine::Usage;

/// Energy in joules, or under the analytic model in seconds of one busy CPU at full speed.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Energy {
    /// What the run used.
    pub used: f64,
    /// No schedule does the same work in the same time on the same CPUs with less, even one that
    /// knows the future, ignores deadlines and changes frequency for free.
    pub least: f64,
}

impl Energy {
    /// The energy of CPUs that share a clock with `steps`, over `duration`.
    ///
    /// Each of `cpus` has the time that it spent at each step. This works for a measured run too.
    pub fn of(steps: &[(Speed, PowerPoint)], cpus: &[Vec<Usage>], duration: Time) -> Self {
        let seconds = |ns: u64| ns as f64 / 1e9;
        let (mut used, mut work) = (0.0, 0.0);
        for (index, usage) in cpus.iter().enumerate() {
            for ((speed, power), usage) in steps.iter().zip(usage) {
                let busy = seconds(usage.busy_ns);
                used += busy * (power.busy_watts - power.idle_watts);
                work += busy * speed.as_f64();
                // Idle power is that of all the CPUs together.
                if index == 0 {
                    used += (busy + seconds(usage.idle_ns)) * power.idle_watts;
                }
            }
        }
        let duration = seconds(duration.as_nanos());
        let least = least_power(steps, cpus.len() as f64, work / duration) * duration;
        Self { used, least }
    }
}

impl AddAssign for Energy {
    fn add_assign(&mut self, other: Self) {
        self.used += other.used;
        self.least += other.least;
    }
}

/// The least mean power at which `cpus` CPUs do work at `rate`.
///
/// Any schedule is a mix of states, each with a rate and a power. So this is the lower convex hull
/// of the states, and two of them reach it.
fn least_power(steps: &[(Speed, PowerPoint)], cpus: f64, rate: f64) -> f64 {
    let states = steps.iter().flat_map(|(speed, power)| {
        let busy = (cpus * speed.as_f64(), power.watts(cpus));
        [(0.0, power.idle_watts), busy]
    });
    // Rounding can put a saturated run a hair above the fastest state.
    let rate = rate.min(states.clone().map(|state| state.0).fold(0.0, f64::max));
    let (slower, faster): (Vec<_>, Vec<_>) = states.partition(|state| state.0 < rate);
    let mixes = faster.iter().flat_map(|fast| {
        slower.iter().map(move |slow| {
            let share = (rate - slow.0) / (fast.0 - slow.0);
            slow.1 + share * (fast.1 - slow.1)
        })
    });
    let alone = faster.iter().map(|state| state.1);
    mixes.chain(alone).fold(f64::INFINITY, f64::min)
}
