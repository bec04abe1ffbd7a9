// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! A plan as the module holds it: analysed already, with priorities and clocks chosen.

use crate::{Name, Result, sys::*};

/// Every reserve and clock of the machine.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Plan {
    /// Of the live plan that this is, or was computed from.
    pub generation: u64,
    /// The analysis did not admit it.
    pub forced: bool,
    /// Each CPU that has reserves or a clock to set.
    pub cpus: Vec<Cpu>,
    /// The reserves.
    pub reserves: Vec<Reserve>,
    /// Bytes that the module keeps for the tools.
    pub notes: Vec<u8>,
}

/// A frequency and what it does: time = work * `speed_den` / `speed_num`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Clock {
    /// Zero leaves cpufreq alone.
    pub frequency_khz: u32,
    /// Numerator of the share of full speed.
    pub speed_num: u32,
    /// Denominator of the share of full speed.
    pub speed_den: u32,
}

impl Clock {
    /// Full speed, with cpufreq left alone.
    pub const UNMANAGED: Self = Self {
        frequency_khz: 0,
        speed_num: 1,
        speed_den: 1,
    };

    /// `frequency_khz` on a CPU whose budgets are stated at `highest_khz`.
    pub const fn at(frequency_khz: u32, highest_khz: u32) -> Self {
        Self {
            frequency_khz,
            speed_num: frequency_khz,
            speed_den: highest_khz,
        }
    }

    /// The share of full speed.
    pub fn speed(self) -> f64 {
        f64::from(self.speed_num) / f64::from(self.speed_den)
    }

    pub(crate) fn to_sys(self) -> multirsv_clock {
        multirsv_clock {
            frequency_khz: self.frequency_khz,
            speed_num: self.speed_num,
            speed_den: self.speed_den,
        }
    }

    pub(crate) fn from_sys(raw: multirsv_clock) -> Self {
        Self {
            frequency_khz: raw.frequency_khz,
            speed_num: raw.speed_num,
            speed_den: raw.speed_den,
        }
    }
}

/// One CPU's part of a plan.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Cpu {
    /// Its number.
    pub cpu: u32,
    /// Its clock.
    pub clock: Clock,
    /// Replaces `clock` when the last transient reserve goes.
    pub resting: Option<Clock>,
}

impl Cpu {
    /// A CPU that keeps `clock`.
    pub const fn new(cpu: u32, clock: Clock) -> Self {
        Self {
            cpu,
            clock,
            resting: None,
        }
    }

    /// Its form in the ABI.
    pub fn to_sys(&self) -> multirsv_cpu {
        multirsv_cpu {
            cpu: self.cpu,
            clock: self.clock.to_sys(),
            resting: self.resting.map(Clock::to_sys).unwrap_or_default(),
            ..Default::default()
        }
    }

    pub(crate) fn from_sys(raw: &multirsv_cpu) -> Self {
        Self {
            cpu: raw.cpu,
            clock: Clock::from_sys(raw.clock),
            resting: (raw.resting.speed_den != 0).then(|| Clock::from_sys(raw.resting)),
        }
    }
}

/// When a reserve's work may arrive.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Arrival {
    /// At period starts. Sleep within a job is charged.
    Periodic,
    /// At any time. Sleep is free.
    Any,
}

/// An allowance of work in each window of whole periods.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Level {
    /// Work in each window.
    pub budget_ns: u64,
    /// Periods in each window.
    pub periods: u32,
    /// Whole period budgets that each window keeps for key jobs.
    pub key_jobs: u32,
}

impl Level {
    /// A level that keeps nothing for key jobs.
    pub const fn new(budget_ns: u64, periods: u32) -> Self {
        Self {
            budget_ns,
            periods,
            key_jobs: 0,
        }
    }
}

/// One named reserve.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Reserve {
    /// What threads join it by.
    pub name: Name,
    /// Where its members run.
    pub cpu: u32,
    /// Of `SCHED_FIFO`.
    pub priority: u32,
    /// The time between its releases.
    pub period_ns: u64,
    /// A job that takes longer is a miss.
    pub deadline_ns: u64,
    /// Sleep this early in a period is free.
    pub jitter_ns: u64,
    /// When its work may arrive.
    pub arrival: Arrival,
    /// The period's own level, then those of longer windows.
    pub levels: Vec<Level>,
    /// Zero for the module's default.
    pub max_members: u32,
    /// A user who may join without privilege.
    pub user: Option<u32>,
    /// A group whose members may join without privilege.
    pub group: Option<u32>,
    /// It goes when the [`Device`](crate::Device) that first applied it is closed.
    pub transient: bool,
    /// The blocking time that the analysis assumed.
    pub blocking_ns: u64,
    /// The analysed response time.
    pub bound_ns: Option<u64>,
    /// Replaces `bound_ns` with the resting clock.
    pub resting_bound_ns: Option<u64>,
}

impl Reserve {
    /// A periodic reserve of one level, on CPU 0 at priority 50, whose deadline is its period.
    pub fn new(name: &str, budget_ns: u64, period_ns: u64) -> Result<Self> {
        Ok(Self {
            name: Name::new(name)?,
            cpu: 0,
            priority: 50,
            period_ns,
            deadline_ns: period_ns,
            jitter_ns: 0,
            arrival: Arrival::Periodic,
            levels: vec![Level::new(budget_ns, 1)],
            max_members: 0,
            user: None,
            group: None,
            transient: false,
            blocking_ns: 0,
            bound_ns: None,
            resting_bound_ns: None,
        })
    }

    /// Its form in the ABI. Too many levels are still counted, so that the module refuses them.
    pub fn to_sys(&self) -> multirsv_reserve {
        let flags = [
            (self.arrival == Arrival::Any, MULTIRSV_RESERVE_ANY_ARRIVAL),
            (self.transient, MULTIRSV_RESERVE_TRANSIENT),
            (self.user.is_some(), MULTIRSV_RESERVE_GRANT_USER),
            (self.group.is_some(), MULTIRSV_RESERVE_GRANT_GROUP),
        ];
        let mut raw = multirsv_reserve {
            name: self.name.0,
            flags: flags.map(|(on, bit)| u32::from(on) * bit).iter().sum(),
            cpu: self.cpu,
            priority: self.priority,
            max_members: self.max_members,
            uid: self.user.unwrap_or(0),
            gid: self.group.unwrap_or(0),
            level_count: self.levels.len().try_into().unwrap_or(u32::MAX),
            period_ns: self.period_ns,
            deadline_ns: self.deadline_ns,
            jitter_ns: self.jitter_ns,
            blocking_ns: self.blocking_ns,
            bound_ns: self.bound_ns.unwrap_or(0),
            resting_bound_ns: self.resting_bound_ns.unwrap_or(0),
            ..Default::default()
        };
        for (slot, level) in raw.levels.iter_mut().zip(&self.levels) {
            slot.budget_ns = level.budget_ns;
            slot.periods = level.periods;
            slot.key_jobs = level.key_jobs;
        }
        raw
    }

    pub(crate) fn from_sys(raw: &multirsv_reserve) -> Self {
        let has = |flag| raw.flags & flag != 0;
        let levels = raw.levels.iter().take(raw.level_count as usize);
        Self {
            name: Name(raw.name),
            cpu: raw.cpu,
            priority: raw.priority,
            period_ns: raw.period_ns,
            deadline_ns: raw.deadline_ns,
            jitter_ns: raw.jitter_ns,
            arrival: if has(MULTIRSV_RESERVE_ANY_ARRIVAL) {
                Arrival::Any
            } else {
                Arrival::Periodic
            },
            levels: levels
                .map(|level| Level {
                    budget_ns: level.budget_ns,
                    periods: level.periods,
                    key_jobs: level.key_jobs,
                })
                .collect(),
            max_members: raw.max_members,
            user: has(MULTIRSV_RESERVE_GRANT_USER).then_some(raw.uid),
            group: has(MULTIRSV_RESERVE_GRANT_GROUP).then_some(raw.gid),
            transient: has(MULTIRSV_RESERVE_TRANSIENT),
            blocking_ns: raw.blocking_ns,
            bound_ns: (raw.bound_ns != 0).then_some(raw.bound_ns),
            resting_bound_ns: (raw.resting_bound_ns != 0).then_some(raw.resting_bound_ns),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_reserve_survives_the_abi() {
        let plain = Reserve::new("video", 8, 40).unwrap();
        let mut full = Reserve {
            arrival: Arrival::Any,
            user: Some(0),
            group: Some(44),
            transient: true,
            jitter_ns: 1,
            blocking_ns: 2,
            bound_ns: Some(3),
            resting_bound_ns: Some(4),
            max_members: 5,
            ..plain.clone()
        };
        full.levels.push(Level {
            key_jobs: 2,
            ..Level::new(36, 12)
        });
        for reserve in [plain, full] {
            assert_eq!(Reserve::from_sys(&reserve.to_sys()), reserve);
        }
    }
}
