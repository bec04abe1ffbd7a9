// SPDX-License-Identifier: GPL-2.0

//! Decides which clocks the module's governor has, and between which frequencies they move.
//!
//! It has those that adapt. It also takes a fixed one whose frequency the driver has not confirmed,
//! until it has. [`super::frequency`] holds every clock at its plan's frequency until the governor has it,
//! and [`super::transitions`] makes the changes.

use super::frequency::{wait_for_governor, Clocks};
use super::plan::Plan;
use super::transitions::{Clock, Steps, Transitions, EXERCISE_PAUSE};
use crate::abi::uapi::*;
use crate::budget::sprint::Gears;
use crate::os::cpu::CpuId;
use crate::os::cpufreq::{self, Policy};
use crate::os::governor::{self, Governor};
use crate::os::threads::Role;
use crate::sched::cpu::speed::{speed_of, sprinter};
use crate::sched::cpu::state::CpuState;
use crate::sched::cpu::Cpu;
use crate::sched::units::Duration;
use kernel::prelude::*;
use kernel::sync::{new_mutex, Mutex};

pub(crate) struct Scaling {
    pub(crate) transitions: Transitions,
    governor: Pin<KBox<Mutex<Governor>>>,
}

impl Scaling {
    pub(super) fn new(governor: Governor) -> Result<Self> {
        Ok(Self {
            transitions: Transitions::new()?,
            governor: KBox::pin_init(new_mutex!(governor), GFP_KERNEL)?,
        })
    }
}

/// Whether the clock of `entry` is to adapt now.
fn adapts(entry: &multirsv_cpu) -> bool {
    let is_its_turn =
        entry.resting.speed_den == 0 || entry.flags & MULTIRSV_CPU_TRANSIENT_CRUISE != 0;
    entry.cruise.speed_den != 0 && is_its_turn
}

/// All that scaling works with. Its user holds the plan's mutex.
pub(super) struct Scaler<'a> {
    pub(super) scaling: &'a Scaling,
    pub(super) clocks: &'a Clocks,
    pub(super) cpus: &'a [Cpu],
}

impl Scaler<'_> {
    /// Finds the threads that the drivers of `plan` may wait for.
    pub(super) fn prepare(&self, plan: &Plan) -> Result {
        if plan.cpus.iter().any(|entry| entry.cruise.speed_den != 0) {
            self.scaling.transitions.driver_threads.survey()?;
        }
        Ok(())
    }

    /// Lets the clocks of `plan`, which are at their sprint frequencies, adapt.
    pub(super) fn engage(&self, plan: &Plan) {
        for cpu in self.cpus {
            let number = cpu.id().number();
            let (entry, planned) = (plan.cpu(number).filter(|e| adapts(e)), plan.speed(number));
            let gears = entry.and_then(|entry| {
                let cruise = speed_of(&entry.cruise)?;
                Some((Gears::new(cruise, planned, entry.change_ns.into())?, cruise))
            });
            for reserve in plan.entries().filter(|entry| entry.spec.cpu == number) {
                let sprinter = gears.and_then(|(gears, _)| sprinter(&reserve.spec, gears, planned));
                cpu.with(|state| state.edit(reserve.slot, |entity, _| entity.sprinter = sprinter));
            }
            cpu.with(|state| state.edit_speed(|speed, now| speed.set_gears(now, gears)));
            if entry.is_some_and(|entry| entry.flags & MULTIRSV_CPU_EXERCISE != 0) {
                self.scaling.transitions.driver_threads.start_over();
            }
        }
        // Only now, when every CPU on a clock can object to its slowing down.
        self.review(plan);
    }

    /// Has every adaptive clock sprint, and go on doing so.
    pub(super) fn hold(&self) {
        for cpu in self.adapting() {
            cpu.with(|state| state.edit_speed(|speed, _| speed.hold()));
            if let Some(clock) = self.scaling.transitions.clock(cpu.id()) {
                self.call_thread_until(clock, || {
                    clock.wait_for_change();
                    !cpu.peek(|state| state.speed().is_cruising())
                });
            }
            self.clocks.let_cruise(cpu.id(), None);
        }
    }

    /// Leaves the clocks, which [`Self::hold`] has made fast, to the plan's frequencies alone. The
    /// governor keeps them until the next [`Self::engage`], which may need it again.
    pub(super) fn release(&self) {
        let transitions = &self.scaling.transitions;
        let is_exercised =
            |cpu: &&Cpu| transitions.clock(cpu.id()).is_some_and(Clock::is_exercised);
        for cpu in self.adapting().filter(is_exercised) {
            cpu.with(|state| state.edit_speed(|speed, _| speed.discount_changes()));
        }
        transitions.clocks().for_each(Clock::reset);
        for cpu in self.adapting() {
            cpu.with(|state| state.edit_speed(|speed, now| speed.set_gears(now, None)));
        }
    }

    /// Takes the clocks that need the governor and gives back the others. A policy may be new, or the
    /// administrator may have chosen another governor, which is then the one to give back.
    pub(super) fn review(&self, plan: &Plan) {
        let is_missing = |cpu: CpuId| cpu.is_online() && Policy::of(cpu).is_none();
        if self.adapting().any(|cpu| is_missing(cpu.id())) {
            // A CPU that is coming online gets its policy back last, and nothing announces that.
            cpufreq::wait_for_hotplug();
        }
        self.scaling.transitions.regroup();
        let (mut governor, mut is_needed) = (self.scaling.governor.lock(), false);
        for clock in self.scaling.transitions.clocks() {
            is_needed |= self.govern(plan, clock, &mut governor);
        }
        if !is_needed {
            governor.withdraw();
        }
    }

    /// Returns whether the governor has `clock` afterwards.
    fn govern(&self, plan: &Plan, clock: &Clock, governor: &mut Governor) -> bool {
        let cpus = || {
            self.scaling
                .transitions
                .cpus_on(self.cpus, clock)
                .map(Cpu::id)
        };
        let is_confirmed =
            || cpus().all(|cpu| self.clocks.review(cpu).0 != MULTIRSV_LOST_UNCONFIRMED);
        let let_cruise = |khz| cpus().for_each(|cpu| self.clocks.let_cruise(cpu, khz));
        let entry = cpus().find_map(|cpu| plan.cpu(cpu.number()));
        let adaptive = entry.filter(|entry| adapts(entry));
        let policy = cpus().find_map(Policy::of);
        let has_it = policy.as_ref().is_some_and(governor::has);
        if !has_it {
            clock.set_steps(Steps::default());
            let_cruise(None);
        }
        let Some(policy) = policy.filter(|policy| has_it || policy.has_governor()) else {
            return false;
        };
        let mut steps = Steps {
            fast: entry.map_or(0, |entry| entry.clock.frequency_khz),
            ..Steps::default()
        };
        if !has_it && (adaptive.is_some() || !is_confirmed()) {
            // Without memory for this, a change may be late, which is reported.
            let _ = self.scaling.transitions.driver_threads.survey();
            let former = cpus().find_map(|cpu| self.clocks.former_frequency(cpu));
            if !governor.take(&policy, former.unwrap_or(steps.fast)) {
                return false;
            }
            clock.set_steps(steps);
            self.call_thread_until(clock, is_confirmed);
        }
        match (is_confirmed(), adaptive) {
            (false, _) => {}
            (true, Some(entry)) => {
                steps.slow = Some(entry.cruise.frequency_khz);
                steps.is_exercise = entry.flags & MULTIRSV_CPU_EXERCISE != 0;
                let longest = match steps.is_exercise {
                    true => EXERCISE_PAUSE,
                    false => Duration::from_nanos(entry.change_ns.into()),
                };
                steps.lag = Duration::from_nanos(policy.latency().into()).min(longest);
                let_cruise(steps.slow);
            }
            (true, None) => {
                governor.give_back(&policy);
                steps = Steps::default();
            }
        }
        if clock.set_steps(steps) {
            self.call_thread_until(clock, || true);
        }
        governor::has(&policy)
    }

    fn adapting(&self) -> impl Iterator<Item = &Cpu> {
        (self.cpus.iter()).filter(|cpu| cpu.peek(|state| state.speed().adapts()))
    }

    /// Has a clock thread see to `clock`, and waits for a while until it is `done`. The caller may be
    /// an ordinary task, which a reserve could stop half-way through a change.
    fn call_thread_until(&self, clock: &Clock, done: impl Fn() -> bool) {
        let mut cpus = self.scaling.transitions.cpus_on(self.cpus, clock);
        if let Some(cpu) = cpus.find(|cpu| cpu.peek(CpuState::is_online)) {
            cpu.call(Role::Clock);
        }
        wait_for_governor(done);
    }
}
