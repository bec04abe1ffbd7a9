// SPDX-License-Identifier: GPL-2.0

//! Holds each CPU at its plan's frequency, through QoS requests that work under any governor.

use super::plan::Plan;
use crate::abi::refusal::{Refusal, Result};
use crate::abi::uapi::*;
use crate::os::cpu::CpuId;
use crate::os::cpufreq::{self, Policy, PolicyId, Request};
use crate::os::task;
use crate::os::threads::Role;
use crate::sched::cpu::Cpu;
use kernel::prelude::*;
use kernel::sync::{new_mutex, Mutex};

/// Milliseconds to wait for a governor. A driver may never report the frequency that was asked.
const GOVERNOR_PATIENCE_MS: u32 = 100;

struct Hold {
    cpu: CpuId,
    /// 0 while the plan leaves this CPU alone.
    khz: u32,
    /// The governor may go above it.
    is_floor: bool,
    /// The driver has reported that frequency or more, since it was asked for.
    confirmed: bool,
    request: Request,
}

impl Hold {
    /// Returns false if a frequency is wanted and there is no policy to ask.
    fn set(&mut self, (khz, is_floor): (u32, bool)) -> bool {
        self.confirmed &= khz == self.khz;
        (self.khz, self.is_floor) = (khz, is_floor);
        if khz == 0 {
            self.request.release();
        }
        khz == 0 || self.request.hold(self.cpu, khz, is_floor)
    }

    fn confirm(&mut self) -> bool {
        self.confirmed = self.confirmed || cpufreq::frequency(self.cpu) >= self.khz;
        self.confirmed
    }
}

pub(super) struct Clocks {
    /// cpufreq takes this as it removes a policy, so no holder may wait for a policy's lock.
    holds: Pin<KBox<Mutex<KVec<Hold>>>>,
}

impl Clocks {
    pub(super) fn new() -> kernel::error::Result<Self> {
        let mut holds = KVec::new();
        for cpu in CpuId::all() {
            let request = Request::new()?;
            holds.push(
                Hold {
                    cpu,
                    khz: 0,
                    is_floor: false,
                    confirmed: false,
                    request,
                },
                GFP_KERNEL,
            )?;
        }
        let holds = KBox::pin_init(new_mutex!(holds), GFP_KERNEL)?;
        Ok(Self { holds })
    }

    /// Raises the clocks that are held lower than `plan` wants, and waits for them.
    pub(super) fn raise(&self, cpus: &[Cpu], plan: &Plan) {
        // A CPU that leaves the plan rises with the others on its clock, or it would cap them.
        let wanted = |cpu| sharers(cpu).map(|cpu| plan.frequency(cpu.number())).max();
        self.update(cpus, |hold| match hold.khz {
            0 => (0, false),
            held => (wanted(hold.cpu).unwrap_or(0).max(held), hold.is_floor),
        });
    }

    /// Holds exactly the frequencies of `plan`, and waits for them.
    pub(super) fn set(&self, cpus: &[Cpu], plan: &Plan) {
        let wanted = |hold: &Hold| match plan.cpu(hold.cpu.number()) {
            Some(entry) => (
                entry.clock.frequency_khz,
                entry.flags & MULTIRSV_CPU_FLOOR != 0,
            ),
            None => (0, false),
        };
        // Releases come last, or a shared clock could drop in between.
        self.update(cpus, |hold| match wanted(hold) {
            (0, _) => (hold.khz, hold.is_floor),
            wanted => wanted,
        });
        self.update(cpus, wanted);
    }

    /// Lets go of a policy that cpufreq is removing.
    pub(super) fn forget(&self, policy: PolicyId) {
        for hold in self.holds.lock().iter_mut() {
            hold.request.forget(policy);
        }
    }

    /// Asks again if `cpu` has a new policy. Returns `MULTIRSV_LOST_*`, and the cap if there is one.
    ///
    /// The limits of a clock that `adapts` are lower than its requests while it cruises.
    pub(super) fn review(&self, cpu: CpuId, adapts: bool) -> (u32, u32) {
        let mut holds = self.holds.lock();
        let Some(hold) = holds
            .get_mut(cpu.number() as usize)
            .filter(|hold| hold.khz != 0)
        else {
            return (0, 0);
        };
        let (khz, held) = (hold.khz, hold.set((hold.khz, hold.is_floor)));
        let confirmed = hold.confirm();
        drop(holds);
        let cap = |policy: Policy| {
            if adapts {
                policy.requested_cap()
            } else {
                policy.cap()
            }
        };
        match Policy::of(cpu).filter(|_| held).map(cap) {
            None => (MULTIRSV_LOST_CPUFREQ, 0),
            Some(cap) if cap < khz => (MULTIRSV_LOST_FREQUENCY_CAP, cap),
            Some(_) if !confirmed => (MULTIRSV_LOST_UNCONFIRMED, 0),
            Some(_) => (0, 0),
        }
    }

    fn update(&self, cpus: &[Cpu], wanted: impl Fn(&Hold) -> (u32, bool)) {
        let mut changed = false;
        for hold in self.holds.lock().iter_mut() {
            let wanted = wanted(hold);
            if wanted != (hold.khz, hold.is_floor) {
                hold.set(wanted);
                changed = true;
            }
        }
        for (number, cpu) in cpus.iter().enumerate().filter(|_| changed) {
            let khz = self.holds.lock().get(number).map_or(0, |hold| hold.khz);
            // Looking at the cap also makes the policy take up a release.
            let cap = Policy::of(cpu.id()).map(|policy| policy.cap());
            let Some(cap) = cap.filter(|_| khz != 0) else {
                continue;
            };
            let reached = || (khz.min(cap)..=cap).contains(&cpufreq::frequency(cpu.id()));
            for _ in (0..GOVERNOR_PATIENCE_MS).take_while(|_| !reached()) {
                // A governor may act only when something runs on that CPU.
                cpu.call(Role::Clock);
                task::sleep_micros(1000);
            }
            self.holds.lock().get_mut(number).map(Hold::confirm);
        }
    }
}

/// `cpu` and the others on its clock, if it has cpufreq.
pub(super) fn sharers(cpu: CpuId) -> impl Iterator<Item = CpuId> {
    let id = |cpu| Policy::of(cpu).map(|policy| policy.id());
    let own = id(cpu);
    CpuId::all().filter(move |&other| own.is_some() && id(other) == own)
}

/// Checks that `cpu` can run at the frequencies of its `entry`, beside the others of `entries`.
pub(super) fn check(cpu: CpuId, entry: &multirsv_cpu, entries: &[multirsv_cpu]) -> Result {
    let frequencies = |entry: &multirsv_cpu| {
        let resting = if entry.resting.speed_den == 0 {
            entry.clock
        } else {
            entry.resting
        };
        [entry.clock, resting, entry.cruise].map(|clock| clock.frequency_khz)
    };
    for khz in frequencies(entry).into_iter().filter(|&khz| khz != 0) {
        let missing = Refusal::new(MULTIRSV_CAUSE_NO_CPUFREQ, MULTIRSV_FIELD_FREQUENCY);
        let (lowest, highest) = Policy::of(cpu)
            .ok_or(missing.value(entry.cpu.into()))?
            .range();
        let range = lowest.into()..=highest.into();
        Refusal::unless_within(MULTIRSV_FIELD_FREQUENCY, khz.into(), range)?;
    }
    let is_governed = || Policy::of(cpu).is_some_and(|policy| policy.has_governor());
    if entry.cruise.frequency_khz != 0 && !is_governed() {
        let refusal = Refusal::new(MULTIRSV_CAUSE_NO_GOVERNOR, MULTIRSV_FIELD_CRUISE);
        return Err(refusal.value(entry.cpu.into()));
    }
    let wishes = |entry: &multirsv_cpu| {
        let is_resting = entry.cruise.speed_den != 0 && entry.resting.speed_den != 0;
        (
            frequencies(entry),
            entry.flags & MULTIRSV_CPU_FLOOR,
            entry.change_ns,
            is_resting,
        )
    };
    let mut others = sharers(cpu).filter_map(|cpu| entries.iter().find(|e| e.cpu == cpu.number()));
    match others.find(|other| wishes(other) != wishes(entry)) {
        Some(other) => Err(
            Refusal::new(MULTIRSV_CAUSE_SHARED_CLOCK, MULTIRSV_FIELD_FREQUENCY)
                .value(entry.cpu.into())
                .limit(other.cpu.into()),
        ),
        None => Ok(()),
    }
}
