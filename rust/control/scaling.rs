// SPDX-License-Identifier: GPL-2.0

//! Moves adaptive clocks between their two frequencies, as their CPUs wish.
//!
//! [`super::frequency`] holds such a clock at its sprint frequency, and this lowers the policy's
//! limits beneath that request. So whatever makes cpufreq look at its requests again errs on the
//! fast side.

use super::frequency::sharers;
use super::plan::Plan;
use crate::abi::uapi::*;
use crate::budget::sprint::Gears;
use crate::os::cpu::CpuId;
use crate::os::cpufreq::{self, Policy};
use crate::os::task;
use crate::os::threads::Role;
use crate::sched::cpu::speed::{speed_of, sprinter, CpuSpeed};
use crate::sched::cpu::Cpu;
use core::sync::atomic::{AtomicU32, Ordering};
use kernel::prelude::*;
use kernel::sync::{new_mutex, Mutex};

const NO_LEADER: u32 = u32::MAX;

/// A governor may act only at the scheduler's next event. Each look waits twice as long as the last.
const FIRST_WAIT_US: u32 = 10;
const LOOKS: u32 = 14;

#[derive(Clone, Copy)]
struct Frequencies {
    cruise: u32,
    sprint: u32,
}

struct Place {
    /// The CPU whose place stands for this one's clock, while that adapts.
    leader: AtomicU32,
    /// A leader's, which is held for the length of a change.
    clock: Pin<KBox<Mutex<Option<Frequencies>>>>,
}

pub(crate) struct Scaling(KVec<Place>);

impl Scaling {
    pub(super) fn new() -> Result<Self> {
        let mut places = KVec::new();
        for _ in CpuId::all() {
            let place = Place {
                leader: AtomicU32::new(NO_LEADER),
                clock: KBox::pin_init(new_mutex!(None), GFP_KERNEL)?,
            };
            places.push(place, GFP_KERNEL)?;
        }
        Ok(Self(places))
    }

    fn leader(&self, cpu: &Cpu) -> u32 {
        let place = self.0.get(cpu.id().number() as usize);
        place.map_or(NO_LEADER, |place| place.leader.load(Ordering::Acquire))
    }
}

/// Whether the clock of `entry` is to adapt now.
fn adapts(entry: &multirsv_cpu) -> bool {
    entry.cruise.speed_den != 0 && entry.resting.speed_den == 0
}

/// Lets the clocks of `plan`, which are at their sprint frequencies, adapt.
pub(super) fn engage(scaling: &Scaling, cpus: &[Cpu], plan: &Plan) {
    let entry_of = |cpu: CpuId| {
        plan.cpus
            .iter()
            .find(|e| e.cpu == cpu.number() && adapts(e))
    };
    for cpu in cpus {
        let entry = entry_of(cpu.id());
        let gears = entry.and_then(|entry| {
            let speeds = (speed_of(&entry.cruise)?, speed_of(&entry.clock)?);
            Some((
                Gears::new(speeds.0, speeds.1, entry.change_ns.into())?,
                speeds.0,
            ))
        });
        for reserve in plan.entries().filter(|e| e.spec.cpu == cpu.id().number()) {
            let planned = plan.speed(reserve.spec.cpu);
            let sprinter = gears.and_then(|(gears, _)| sprinter(&reserve.spec, gears, planned));
            cpu.with(|state| state.edit(reserve.slot, |entity, _| entity.sprinter = sprinter));
        }
        let leader = entry.and_then(|_| sharers(cpu.id()).find_map(entry_of));
        if let (Some(leader), Some(place)) = (leader, scaling.0.get(cpu.id().number() as usize)) {
            place.leader.store(leader.cpu, Ordering::Release);
            cpu.with(|state| state.edit_speed(|speed, now| speed.set_gears(now, gears)));
        }
    }
    // Only now, when every CPU on a clock can object to its slowing down.
    for (cpu, place) in cpus.iter().zip(scaling.0.iter()) {
        let leads = scaling.leader(cpu) == cpu.id().number();
        if let Some(entry) = entry_of(cpu.id()).filter(|_| leads) {
            *place.clock.lock() = Some(Frequencies {
                cruise: entry.cruise.frequency_khz,
                sprint: entry.clock.frequency_khz,
            });
            cpu.call(Role::Clock);
        }
    }
}

/// Has every adaptive clock sprint, and go on doing so.
pub(super) fn hold(scaling: &Scaling, cpus: &[Cpu]) {
    for cpu in adaptive(scaling, cpus) {
        cpu.with(|state| state.edit_speed(|speed, _| speed.hold()));
        // The caller may be an ordinary task, which a reserve could stop half-way through a change.
        cpu.call(Role::Clock);
        task::sleep_micros(200);
        shift(scaling, cpus, cpu);
    }
}

/// Leaves the clocks, which [`hold`] has made fast, to the plan's frequencies alone.
pub(super) fn release(scaling: &Scaling, cpus: &[Cpu]) {
    for (cpu, place) in cpus.iter().zip(scaling.0.iter()) {
        if place.leader.swap(NO_LEADER, Ordering::AcqRel) != NO_LEADER {
            *place.clock.lock() = None;
            cpu.with(|state| state.edit_speed(|speed, now| speed.set_gears(now, None)));
        }
    }
}

/// Puts the limits right again, after cpufreq has reset them.
pub(super) fn review(scaling: &Scaling, cpus: &[Cpu]) {
    for cpu in adaptive(scaling, cpus).filter(|cpu| cpu.peek(|state| state.speed().is_cruising())) {
        if Policy::of(cpu.id()).is_some_and(|policy| policy.cap() >= policy.requested_cap()) {
            cpu.call(Role::Clock);
        }
    }
}

fn adaptive<'a>(scaling: &'a Scaling, cpus: &'a [Cpu]) -> impl Iterator<Item = &'a Cpu> {
    let cpus = cpus.iter();
    cpus.filter(|cpu| scaling.leader(cpu) != NO_LEADER)
}

/// Brings the clock of `cpu` to the frequency that is wanted now.
pub(crate) fn shift(scaling: &Scaling, cpus: &[Cpu], cpu: &Cpu) {
    let leader = scaling.leader(cpu);
    let Some(place) = scaling.0.get(leader as usize) else {
        return;
    };
    let clock = place.clock.lock();
    let Some(Frequencies { cruise, sprint }) = *clock else {
        return;
    };
    let cpus = || (cpus.iter()).filter(|cpu| scaling.leader(cpu) == leader);
    let is_fast = !cpu.peek(|state| state.speed().is_cruising());
    let sprints = cpus().any(|cpu| cpu.peek(|state| state.speed().wants_sprint()))
        || (is_fast
            && cpus().any(|cpu| {
                cpu.with(|state| state.is_online() && state.edit_speed(CpuSpeed::objects))
            }));
    if !sprints {
        cpus().for_each(|cpu| {
            cpu.with(|state| state.edit_speed(|speed, _| speed.begin_cruise(cruise)))
        });
        set(cpu.id(), cruise, sprint);
    } else if !is_fast {
        let khz = set(cpu.id(), sprint, sprint).then_some(sprint);
        cpus().for_each(|cpu| {
            cpu.with(|state| state.edit_speed(|speed, now| speed.begin_sprint(now, khz)))
        });
    }
}

/// Returns false if the clock has stayed away from `khz`, with no cause that is reported by itself.
fn set(cpu: CpuId, khz: u32, sprint: u32) -> bool {
    // Under a cap, the limits are left as cpufreq sets them.
    if !Policy::of(cpu).is_some_and(|policy| policy.confine(khz, sprint)) {
        return true;
    }
    let is_there = || match cpufreq::frequency(cpu) {
        found if khz == sprint => found >= khz,
        found => found <= khz,
    };
    for look in (0..LOOKS).take_while(|_| !is_there()) {
        task::sleep_micros(FIRST_WAIT_US.saturating_mul(2u32.saturating_pow(look)));
    }
    is_there()
}
