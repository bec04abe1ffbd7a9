// SPDX-License-Identifier: GPL-2.0

//! Checks every field of a plan. Pure, so that it can be fuzzed on the host.
//!
//! Whether the plan is schedulable is the tool's business. These checks see to it that no plan,
//! admitted or forced, can overflow a sum or swamp a CPU with timers.

use super::refusal::{Refusal, Result};
use super::uapi::*;

/// A reserve's name, padded with NULs.
pub(crate) type Name = [u8; MULTIRSV_NAME_SIZE as usize];

/// Stands for the caller's reserve, for all, or for none.
pub(crate) const NO_NAME: Name = [0; MULTIRSV_NAME_SIZE as usize];

const NANOS_PER_SEC: u64 = 1_000_000_000;
const RESERVE_FLAGS: u32 = MULTIRSV_RESERVE_ANY_ARRIVAL
    | MULTIRSV_RESERVE_TRANSIENT
    | MULTIRSV_RESERVE_GRANT_USER
    | MULTIRSV_RESERVE_GRANT_GROUP
    | MULTIRSV_RESERVE_OVERRUN_IDLE;

/// Checks a plan for a machine whose CPU numbers are below `cpu_limit`.
pub(crate) fn plan(cpus: &[multirsv_cpu], reserves: &[multirsv_reserve], cpu_limit: u32) -> Result {
    for (entry, index) in cpus.iter().zip(0..) {
        let earlier = cpus.iter().take(index as usize);
        cpu(entry, cpu_limit)
            .and_then(|()| distinct(MULTIRSV_FIELD_CPU, earlier.map(|e| e.cpu == entry.cpu)))
            .map_err(|refusal| refusal.index(index))?;
    }
    for (entry, index) in reserves.iter().zip(0..) {
        let earlier = reserves.iter().take(index as usize);
        reserve(entry, cpus)
            .and_then(|()| distinct(MULTIRSV_FIELD_NAME, earlier.map(|e| e.name == entry.name)))
            .map_err(|refusal| refusal.index(index))?;
    }
    for (entry, index) in cpus.iter().zip(0..) {
        load(entry.cpu, reserves).map_err(|refusal| refusal.index(index))?;
    }
    Ok(())
}

/// A name has one byte or more, none a control character, and then only NULs, at least one.
pub(crate) fn name(name: &Name) -> Result {
    let length = name.iter().take_while(|b| !b.is_ascii_control()).count();
    match name.get(length..) {
        Some(padding @ [_, ..]) if length > 0 && padding.iter().all(|&b| b == 0) => Ok(()),
        _ => Err(Refusal::new(MULTIRSV_CAUSE_BAD_NAME, MULTIRSV_FIELD_NAME)
            .value(length as u64)
            .limit(MULTIRSV_NAME_SIZE.saturating_sub(1).into())),
    }
}

fn distinct(field: multirsv_field, mut same: impl Iterator<Item = bool>) -> Result {
    match same.position(|same| same) {
        Some(twin) => Err(Refusal::new(MULTIRSV_CAUSE_DUPLICATE, field).limit(twin as u64)),
        None => Ok(()),
    }
}

fn within(field: multirsv_field, value: impl Into<u64>, least: u64, most: u64) -> Result {
    Refusal::unless_within(field, value.into(), least..=most)
}

fn cpu(entry: &multirsv_cpu, cpu_limit: u32) -> Result {
    within(
        MULTIRSV_FIELD_CPU,
        entry.cpu,
        0,
        cpu_limit.saturating_sub(1).into(),
    )?;
    Refusal::unless_zero(MULTIRSV_FIELD_CPU, entry.reserved)?;
    clock(&entry.clock)?;
    if is_set(&entry.resting) {
        clock(&entry.resting)?;
    }
    let adapts = is_set(&entry.cruise);
    let is_transient = is_set(&entry.resting) && entry.flags & MULTIRSV_CPU_TRANSIENT_CRUISE != 0;
    let known = MULTIRSV_CPU_IDLE_LIMIT
        | match (adapts, is_transient) {
            (false, _) => MULTIRSV_CPU_FLOOR,
            (true, false) => 0,
            (true, true) => MULTIRSV_CPU_TRANSIENT_CRUISE | MULTIRSV_CPU_EXERCISE,
        };
    Refusal::unless_zero(MULTIRSV_FIELD_CPU_FLAGS, entry.flags & !known)?;
    if entry.flags & MULTIRSV_CPU_IDLE_LIMIT == 0 {
        Refusal::unless_zero(MULTIRSV_FIELD_CPU_FLAGS, entry.idle_limit_us)?;
    }
    match adapts {
        true => cruise(entry),
        false => Refusal::unless_zero(MULTIRSV_FIELD_CHANGE, entry.change_ns),
    }
}

fn is_set(clock: &multirsv_clock) -> bool {
    clock.frequency_khz | clock.speed_num | clock.speed_den != 0
}

/// The cruise clock is slower, in frequency and in speed, than the one that it alternates with.
fn cruise(entry: &multirsv_cpu) -> Result {
    let cruise = &entry.cruise;
    let sprint = if is_set(&entry.resting) && entry.flags & MULTIRSV_CPU_TRANSIENT_CRUISE == 0 {
        &entry.resting
    } else {
        &entry.clock
    };
    clock(cruise)?;
    let below = u64::from(sprint.frequency_khz).saturating_sub(1);
    within(MULTIRSV_FIELD_CRUISE, cruise.frequency_khz, 1, below)?;
    let same = u64::from(sprint.speed_num).saturating_mul(cruise.speed_den.into());
    let below = same.saturating_sub(1).checked_div(sprint.speed_den.into());
    within(
        MULTIRSV_FIELD_SPEED,
        cruise.speed_num,
        1,
        below.unwrap_or(0),
    )?;
    within(
        MULTIRSV_FIELD_CHANGE,
        entry.change_ns,
        0,
        MULTIRSV_MAX_CHANGE_NS.into(),
    )
}

fn clock(clock: &multirsv_clock) -> Result {
    within(
        MULTIRSV_FIELD_FREQUENCY,
        clock.frequency_khz,
        0,
        i32::MAX as u64,
    )?;
    within(MULTIRSV_FIELD_SPEED, clock.speed_den, 1, u32::MAX.into())?;
    let slowest = clock.speed_den.div_ceil(MULTIRSV_MAX_SLOWDOWN);
    within(
        MULTIRSV_FIELD_SPEED,
        clock.speed_num,
        slowest.into(),
        clock.speed_den.into(),
    )
}

fn reserve(entry: &multirsv_reserve, cpus: &[multirsv_cpu]) -> Result {
    name(&entry.name)?;
    Refusal::unless_zero(MULTIRSV_FIELD_RESERVE_FLAGS, entry.flags & !RESERVE_FLAGS)?;
    Refusal::unless_zero(MULTIRSV_FIELD_RESERVE_FLAGS, entry.reserved)?;
    if !cpus.iter().any(|cpu| cpu.cpu == entry.cpu) {
        let refusal = Refusal::new(MULTIRSV_CAUSE_CPU_NOT_IN_PLAN, MULTIRSV_FIELD_RESERVE_CPU);
        return Err(refusal.value(entry.cpu.into()));
    }
    let (lowest, highest) = (MULTIRSV_MIN_PRIORITY.into(), MULTIRSV_MAX_PRIORITY.into());
    within(MULTIRSV_FIELD_PRIORITY, entry.priority, lowest, highest)?;
    within(
        MULTIRSV_FIELD_MAX_MEMBERS,
        entry.max_members,
        0,
        MULTIRSV_MAX_MEMBERS.into(),
    )?;
    grant(entry.flags & MULTIRSV_RESERVE_GRANT_USER != 0, entry.uid)?;
    grant(entry.flags & MULTIRSV_RESERVE_GRANT_GROUP != 0, entry.gid)?;

    let period = entry.period_ns;
    within(
        MULTIRSV_FIELD_PERIOD,
        period,
        MULTIRSV_MIN_PERIOD_NS.into(),
        MULTIRSV_MAX_PERIOD_NS,
    )?;
    within(
        MULTIRSV_FIELD_DEADLINE,
        entry.deadline_ns,
        1,
        MULTIRSV_MAX_PERIOD_NS,
    )?;
    within(MULTIRSV_FIELD_HORIZON, entry.horizon_ns, 0, period)?;
    if entry.horizon_ns == 0 {
        let bits = entry
            .interference_ns
            .iter()
            .fold(0, |bits, entry| bits | entry);
        Refusal::unless_zero(MULTIRSV_FIELD_HORIZON, bits)?;
    }
    within(MULTIRSV_FIELD_JITTER, entry.jitter_ns, 0, period)?;
    within(
        MULTIRSV_FIELD_BLOCKING,
        entry.blocking_ns,
        0,
        MULTIRSV_MAX_PERIOD_NS,
    )?;
    levels(entry)
}

fn grant(granted: bool, id: u32) -> Result {
    if granted {
        // The highest number is no user's or group's.
        within(
            MULTIRSV_FIELD_GRANT,
            id,
            0,
            u32::MAX.saturating_sub(1).into(),
        )
    } else {
        Refusal::unless_zero(MULTIRSV_FIELD_GRANT, id)
    }
}

fn levels(entry: &multirsv_reserve) -> Result {
    within(
        MULTIRSV_FIELD_LEVELS,
        entry.level_count,
        1,
        MULTIRSV_MAX_LEVELS.into(),
    )?;
    let mut shorter = 0;
    for (this, rank) in entry.levels.iter().zip(0..) {
        let checked = if rank < entry.level_count {
            level(entry, this, shorter)
        } else {
            let bits = this.budget_ns | u64::from(this.periods | this.key_jobs);
            Refusal::unless_zero(MULTIRSV_FIELD_BUDGET, bits)
        };
        checked.map_err(|refusal| refusal.level(rank))?;
        shorter = this.periods;
    }
    Ok(())
}

/// Checks a level that follows one of `shorter` periods, or 0 for the first.
fn level(entry: &multirsv_reserve, level: &multirsv_level, shorter: u32) -> Result {
    let [job, ..] = &entry.levels;
    let (most_periods, most_keys) = match shorter {
        0 => (1, 0),
        _ => {
            let whole_jobs = level.budget_ns.checked_div(job.budget_ns).unwrap_or(0);
            (
                MULTIRSV_MAX_WINDOW_PERIODS,
                whole_jobs.min(level.periods.into()),
            )
        }
    };
    let fewest_periods = shorter.saturating_add(1);
    within(
        MULTIRSV_FIELD_PERIODS,
        level.periods,
        fewest_periods.into(),
        most_periods.into(),
    )?;
    let window = entry.period_ns.saturating_mul(level.periods.into());
    within(MULTIRSV_FIELD_WINDOW, window, 0, MULTIRSV_MAX_WINDOW_NS)?;
    within(
        MULTIRSV_FIELD_BUDGET,
        level.budget_ns,
        MULTIRSV_MIN_BUDGET_NS.into(),
        // A job that is due after its period may be longer than one.
        if shorter == 0 {
            window.max(entry.deadline_ns)
        } else {
            window
        },
    )?;
    within(MULTIRSV_FIELD_KEY_JOBS, level.key_jobs, 0, most_keys)
}

fn load(cpu: u32, reserves: &[multirsv_reserve]) -> Result {
    let here = || reserves.iter().filter(|reserve| reserve.cpu == cpu);
    let most = MULTIRSV_MAX_RESERVES_PER_CPU.into();
    within(
        MULTIRSV_FIELD_RESERVES_PER_CPU,
        here().count() as u64,
        0,
        most,
    )?;
    let releases = here()
        .filter_map(|reserve| NANOS_PER_SEC.checked_div(reserve.period_ns))
        .fold(0, u64::saturating_add);
    within(
        MULTIRSV_FIELD_RELEASES_PER_SEC,
        releases,
        0,
        MULTIRSV_MAX_RELEASES_PER_SEC.into(),
    )
}
