// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! What a plan may say beside a [`Plan`](crate::Plan): how clocks move, how deeply CPUs idle, and
//! what demoted members become.

use std::collections::BTreeMap;

use crate::{Clock, Name, sys::*};

/// The default is a fixed clock, with no idle limit and ordinary demotions.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Tuning {
    /// By number. Others have the default.
    pub cpus: BTreeMap<u32, CpuTuning>,
    /// By name. Others have the default.
    pub reserves: BTreeMap<Name, ReserveTuning>,
}

/// One CPU's part. Start from `CpuTuning::default()`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct CpuTuning {
    /// The governor may go above the plan's frequency.
    pub floor: bool,
    /// A slower clock, to run at except when a job needs the plan's. It is not used until a
    /// resting clock has taken over.
    pub cruise: Option<Clock>,
    /// With `cruise`, the longest from asking for a clock to having it.
    pub change_ns: u32,
    /// The longest that it may take to leave an idle state.
    pub idle_limit_us: Option<u32>,
    /// With a resting clock: `cruise` is used now, and goes with the last transient reserve.
    pub transient_cruise: bool,
    /// With `transient_cruise`: the clock slows down and speeds up again and again, to be timed.
    pub exercise: bool,
}

/// One reserve's part. Start from `ReserveTuning::default()`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct ReserveTuning {
    /// Members without real-time priority have `SCHED_IDLE`.
    pub overrun_idle: bool,
    /// A cruising clock is raised in time for each job to end this long after its period starts.
    /// Zero: never.
    pub horizon_ns: u64,
    /// The most that others take from each sixteenth of that, and all before it.
    pub interference_ns: [u64; MULTIRSV_KNOTS as usize],
}

impl Tuning {
    /// The part of CPU `number`.
    pub fn cpu(&self, number: u32) -> CpuTuning {
        self.cpus.get(&number).copied().unwrap_or_default()
    }

    /// The part of the reserve `name`.
    pub fn reserve(&self, name: Name) -> ReserveTuning {
        self.reserves.get(&name).copied().unwrap_or_default()
    }

    pub(crate) fn is_default(&self) -> bool {
        self.cpus.values().all(|cpu| *cpu == CpuTuning::default())
            && (self.reserves.values()).all(|reserve| *reserve == ReserveTuning::default())
    }

    pub(crate) fn add_to(&self, cpus: &mut [multirsv_cpu], reserves: &mut [multirsv_reserve]) {
        for raw in cpus {
            let cpu = self.cpu(raw.cpu);
            raw.cruise = cpu.cruise.map(Clock::to_sys).unwrap_or_default();
            (raw.change_ns, raw.idle_limit_us) = (cpu.change_ns, cpu.idle_limit_us.unwrap_or(0));
            raw.flags |= u32::from(cpu.floor) * MULTIRSV_CPU_FLOOR;
            raw.flags |= u32::from(cpu.transient_cruise) * MULTIRSV_CPU_TRANSIENT_CRUISE;
            raw.flags |= u32::from(cpu.exercise) * MULTIRSV_CPU_EXERCISE;
            raw.flags |= u32::from(cpu.idle_limit_us.is_some()) * MULTIRSV_CPU_IDLE_LIMIT;
        }
        for raw in reserves {
            let reserve = self.reserve(Name(raw.name));
            (raw.horizon_ns, raw.interference_ns) = (reserve.horizon_ns, reserve.interference_ns);
            raw.flags |= u32::from(reserve.overrun_idle) * MULTIRSV_RESERVE_OVERRUN_IDLE;
        }
    }

    pub(crate) fn from_sys(cpus: &[multirsv_cpu], reserves: &[multirsv_reserve]) -> Self {
        let cpu = |raw: &multirsv_cpu| CpuTuning {
            floor: raw.flags & MULTIRSV_CPU_FLOOR != 0,
            cruise: (raw.cruise.speed_den != 0).then(|| Clock::from_sys(raw.cruise)),
            change_ns: raw.change_ns,
            idle_limit_us: (raw.flags & MULTIRSV_CPU_IDLE_LIMIT != 0).then_some(raw.idle_limit_us),
            transient_cruise: raw.flags & MULTIRSV_CPU_TRANSIENT_CRUISE != 0,
            exercise: raw.flags & MULTIRSV_CPU_EXERCISE != 0,
        };
        let reserve = |raw: &multirsv_reserve| ReserveTuning {
            overrun_idle: raw.flags & MULTIRSV_RESERVE_OVERRUN_IDLE != 0,
            horizon_ns: raw.horizon_ns,
            interference_ns: raw.interference_ns,
        };
        Self {
            cpus: cpus.iter().map(|raw| (raw.cpu, cpu(raw))).collect(),
            reserves: reserves
                .iter()
                .map(|raw| (Name(raw.name), reserve(raw)))
                .collect(),
        }
    }
}
