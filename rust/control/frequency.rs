// SPDX-License-Identifier: GPL-2.0

//! Holds each CPU at its plan's frequency, through QoS requests that work under any governor.

use super::plan::Plan;
use crate::abi::refusal::{Refusal, Result};
use crate::abi::uapi::*;
use crate::os::cpu::CpuId;
use crate::os::cpufreq::{self, Policy, PolicyId, Request};
use crate::os::task;
use crate::os::threads::Role;
use crate::sched::cpu::{now, Cpu};
use crate::sched::units::Duration;
use kernel::prelude::*;
use kernel::sync::{new_mutex, Mutex};

/// How long to wait for a governor. A driver may never report the frequency that was asked.
const GOVERNOR_PATIENCE: Duration = Duration::from_micros(100_000);

/// Looks each millisecond whether a governor is `done`, and gives up after a while.
pub(super) fn wait_for_governor(done: impl Fn() -> bool) {
    let give_up = now().plus(GOVERNOR_PATIENCE);
    while !done() && now() < give_up {
        task::sleep_micros(1000);
    }
}

struct Hold {
    cpu: CpuId,
    /// 0 while the plan leaves this CPU alone.
    khz: u32,
    /// The governor may go above it.
    is_floor: bool,
    /// The module's governor has the clock, and may go down to this.
    cruise: Option<u32>,
    /// The frequency before any plan asked for one.
    former_khz: u32,
    /// The driver has reported that frequency or more, since it was asked for.
    confirmed: bool,
    request: Request,
}

impl Hold {
    /// Returns false if a frequency is wanted and there is no policy to ask.
    fn set(&mut self, (khz, is_floor): (u32, bool)) -> bool {
        self.confirmed &= khz == self.khz;
        if self.khz == 0 {
            self.former_khz = cpufreq::frequency(self.cpu);
        }
        (self.khz, self.is_floor) = (khz, is_floor);
        if khz == 0 {
            self.request.release();
        }
        let (least, or_more) = self.cruise.map_or((khz, is_floor), |cruise| (cruise, true));
        khz == 0 || self.request.hold(self.cpu, least, or_more)
    }

    /// A cap must be followed by a new raise. The raises of a clock that cruises are timed instead.
    fn confirm(&mut self, cap: u32) -> bool {
        let was_confirmed = self.confirmed && cap >= self.khz && self.cruise.is_none();
        self.confirmed = was_confirmed || cpufreq::frequency(self.cpu) >= self.khz;
        self.confirmed || self.cruise.is_some()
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
                    cruise: None,
                    former_khz: 0,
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

    /// Lets the clock of `cpu` go down to `cruise`, or holds it at the plan's frequency again.
    pub(super) fn let_cruise(&self, cpu: CpuId, cruise: Option<u32>) {
        let is_new = |hold: &mut Hold| {
            hold.confirmed &= hold.cruise == cruise;
            let is_new = core::mem::replace(&mut hold.cruise, cruise) != cruise;
            is_new && hold.set((hold.khz, hold.is_floor))
        };
        if self.edit(cpu, is_new) == Some(true) {
            cap(cpu);
        }
    }

    /// Asks again if `cpu` has a new policy. Returns `MULTIRSV_LOST_*`, and the cap if there is one.
    pub(super) fn review(&self, cpu: CpuId) -> (u32, u32) {
        let renew = |hold: &mut Hold| (hold.khz, hold.set((hold.khz, hold.is_floor)));
        let Some((khz, held)) = self.edit(cpu, renew) else {
            return (0, 0);
        };
        let Some(cap) = cap(cpu).filter(|_| held) else {
            self.edit(cpu, |hold| hold.confirmed = false);
            return (MULTIRSV_LOST_CPUFREQ, 0);
        };
        match self.edit(cpu, |hold| hold.confirm(cap)) {
            _ if cap < khz => (MULTIRSV_LOST_FREQUENCY_CAP, cap),
            Some(false) => (MULTIRSV_LOST_UNCONFIRMED, 0),
            _ => (0, 0),
        }
    }

    /// The frequency that `cpu` had before the plans that have set it.
    pub(super) fn former_frequency(&self, cpu: CpuId) -> Option<u32> {
        self.edit(cpu, |hold| hold.former_khz)
    }

    /// Calls `edit` with the hold of `cpu`, if the plan sets its frequency.
    fn edit<R>(&self, cpu: CpuId, edit: impl FnOnce(&mut Hold) -> R) -> Option<R> {
        let mut holds = self.holds.lock();
        let hold = holds.get_mut(cpu.number() as usize);
        hold.filter(|hold| hold.khz != 0).map(edit)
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
        for cpu in cpus.iter().filter(|_| changed) {
            // Looking at the cap also makes the policy take up a release.
            let Some((cap, khz)) = cap(cpu.id()).zip(self.edit(cpu.id(), |hold| hold.khz)) else {
                continue;
            };
            // A driver may round up, to a unit of its own.
            let wanted = khz.min(cap)..=cap.saturating_add(cap / 32);
            wait_for_governor(|| {
                // A governor may act only when something runs on that CPU.
                cpu.call(Role::Clock);
                wanted.contains(&cpufreq::frequency(cpu.id()))
            });
            self.edit(cpu.id(), |hold| hold.confirm(cap));
        }
    }
}

/// The highest frequency that all requests so far allow `cpu`, if it has cpufreq.
fn cap(cpu: CpuId) -> Option<u32> {
    let policy = Policy::of(cpu)?;
    policy.settle();
    Some(policy.limit())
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
            entry.flags & !MULTIRSV_CPU_IDLE_LIMIT,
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
