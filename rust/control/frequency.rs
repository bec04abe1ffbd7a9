// SPDX-License-Identifier: GPL-2.0

//! Holds each CPU at its plan's frequency, through QoS requests that work under any governor.

use super::plan::Plan;
use crate::abi::refusal::{Refusal, Result};
use crate::abi::uapi::*;
use crate::os::cpu::CpuId;
use crate::os::cpufreq::{self, Policy, PolicyId, Request};
use crate::os::task;
use kernel::prelude::*;
use kernel::sync::{new_mutex, Mutex};

/// Milliseconds to wait for a governor. Some drivers never report the frequency that was asked.
const GOVERNOR_PATIENCE_MS: u32 = 100;

struct Hold {
    cpu: CpuId,
    /// 0 while the plan leaves this CPU alone.
    khz: u32,
    request: Request,
}

impl Hold {
    /// Returns false if a frequency is wanted and there is no policy to ask.
    fn set(&mut self, khz: u32) -> bool {
        self.khz = khz;
        if khz == 0 {
            self.request.release();
        }
        khz == 0 || self.request.hold(self.cpu, khz)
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
                    request,
                },
                GFP_KERNEL,
            )?;
        }
        let holds = KBox::pin_init(new_mutex!(holds), GFP_KERNEL)?;
        Ok(Self { holds })
    }

    /// Raises the clocks that are held lower than `plan` wants, and waits for them.
    pub(super) fn raise(&self, plan: &Plan) {
        // A CPU that leaves the plan rises with the others on its clock, or it would cap them.
        let wanted = |cpu| sharers(cpu).map(|cpu| plan.frequency(cpu.number())).max();
        self.update(|hold| match hold.khz {
            0 => 0,
            held => wanted(hold.cpu).unwrap_or(0).max(held),
        });
    }

    /// Holds exactly the frequencies of `plan`, and waits for them.
    pub(super) fn set(&self, plan: &Plan) {
        // Releases come last, or a shared clock could drop in between.
        self.update(|hold| match plan.frequency(hold.cpu.number()) {
            0 => hold.khz,
            khz => khz,
        });
        self.update(|hold| plan.frequency(hold.cpu.number()));
    }

    /// Lets go of a policy that cpufreq is removing.
    pub(super) fn forget(&self, policy: PolicyId) {
        for hold in self.holds.lock().iter_mut() {
            hold.request.forget(policy);
        }
    }

    /// Asks again if `cpu` has a new policy. Returns `MULTIRSV_LOST_*`, and the cap if there is one.
    pub(super) fn review(&self, cpu: CpuId) -> (u32, u32) {
        let mut holds = self.holds.lock();
        let Some(hold) = holds
            .get_mut(cpu.number() as usize)
            .filter(|hold| hold.khz != 0)
        else {
            return (0, 0);
        };
        let (khz, held) = (hold.khz, hold.set(hold.khz));
        drop(holds);
        match Policy::of(cpu).filter(|_| held).map(|policy| policy.cap()) {
            None => (MULTIRSV_LOST_CPUFREQ, 0),
            Some(cap) if cap < khz => (MULTIRSV_LOST_FREQUENCY_CAP, cap),
            Some(_) => (0, 0),
        }
    }

    fn update(&self, wanted: impl Fn(&Hold) -> u32) {
        let mut changed = false;
        for hold in self.holds.lock().iter_mut() {
            let khz = wanted(hold);
            if khz != hold.khz {
                hold.set(khz);
                changed = true;
            }
        }
        for cpu in CpuId::all().filter(|_| changed) {
            let holds = self.holds.lock();
            let held = holds
                .get(cpu.number() as usize)
                .is_some_and(|hold| hold.khz != 0);
            drop(holds);
            // Looking at the cap also makes the policy take up a release.
            let cap = Policy::of(cpu).map(|policy| policy.cap());
            if let Some(cap) = cap.filter(|_| held) {
                let reached = || cpufreq::frequency(cpu) == cap;
                for _ in (0..GOVERNOR_PATIENCE_MS).take_while(|_| !reached()) {
                    task::sleep_micros(1000);
                }
            }
        }
    }
}

/// `cpu` and the others on its clock, if it has cpufreq.
fn sharers(cpu: CpuId) -> impl Iterator<Item = CpuId> {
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
        [entry.clock.frequency_khz, resting.frequency_khz]
    };
    for khz in frequencies(entry).into_iter().filter(|&khz| khz != 0) {
        let missing = Refusal::new(MULTIRSV_CAUSE_NO_CPUFREQ, MULTIRSV_FIELD_FREQUENCY);
        let (lowest, highest) = Policy::of(cpu)
            .ok_or(missing.value(entry.cpu.into()))?
            .range();
        let range = lowest.into()..=highest.into();
        Refusal::unless_within(MULTIRSV_FIELD_FREQUENCY, khz.into(), range)?;
    }
    let mut others = sharers(cpu).filter_map(|cpu| entries.iter().find(|e| e.cpu == cpu.number()));
    match others.find(|other| frequencies(other) != frequencies(entry)) {
        Some(other) => Err(
            Refusal::new(MULTIRSV_CAUSE_SHARED_CLOCK, MULTIRSV_FIELD_FREQUENCY)
                .value(entry.cpu.into())
                .limit(other.cpu.into()),
        ),
        None => Ok(()),
    }
}
