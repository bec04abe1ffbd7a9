// SPDX-License-Identifier: GPL-2.0

//! A CPU's timer interrupt. It serves the timers that are due, wakes members, and wakes the threads
//! that do the rest of the deferred work. On a patched kernel it changes policies itself.

use super::cpu::speed::CpuSpeed;
use super::cpu::{Cpu, Locked};
use super::enforcer::{Claim, MOST_STEPS};
use super::entity::member::run_of;
use super::entity::standing::Run;
use super::ids::Slot;
use super::intervals::INTERRUPT_GAP;
use super::reserve::account::Charge;
use super::units::Instant;
use super::{loans, roster};
use crate::abi::uapi::MULTIRSV_EVENT_REST;
use crate::budget::pause::PAUSE_NS;
use crate::os::boost;
use crate::os::task::{self, Scheduled, TaskRef};
use crate::os::threads::{Role, Worker};

/// The most timers that one interrupt serves.
const MOST_TIMERS: u32 = 4;

/// The timers that an interrupt has served.
#[derive(Default)]
struct Service {
    timers: u32,
    /// The reserve that pays for the interrupt.
    payer: Option<Slot>,
}

impl Service {
    /// Only one reserve can be charged the time, so the next that must pay gets its own interrupt.
    fn is_over(&self) -> bool {
        self.timers >= MOST_TIMERS || self.payer.is_some()
    }
}

/// What an interrupt does between dropping the lock and taking it again.
#[must_use]
enum Step {
    Change(Claim),
    /// Wake a waiter. Its reserve counts it as runnable already.
    Release(TaskRef),
    /// The same for a member whose timer is due.
    Wake(TaskRef),
    Call(Role),
    CallWorker,
}

/// The timer has `fired`, or another CPU has called. Hard interrupt context.
pub(crate) fn on_interrupt(cpus: &[Cpu], cpu: &Cpu, fired: bool) {
    let mut state = cpu.lock();
    state.read_clock();
    let (now, start) = (state.now(), state.begin_interrupt(fired));
    roster::check_running(&mut state);
    if state.queue.begin_pause(now) {
        state.notices.add_pause();
        state.events.announce(MULTIRSV_EVENT_REST, PAUSE_NS);
        state.queue.running().inspect(|&slot| state.refresh(slot));
    }
    let contending = state.queue.threshold();
    if (state.queue).take_resched(now, || Role::Enforcer.is_current(cpu.id())) {
        task::preempt_current();
        roster::check_stalled(&mut state, contending);
    }
    let is_here = cpu.id().is_current();
    let mut in_place = task::has_in_place() && is_here;
    let (mut followed, mut service) = (false, Service::default());
    let start = start.min(now);
    let mut spared_until = start;
    for _ in 0..MOST_STEPS {
        let Some(step) = next_step(&mut state, &mut service, in_place) else {
            // A loan can begin or end with no event, as by a change in place.
            let is_boosted = || task::with_current(boost::is_boosted);
            if !is_here || followed || !(state.current.is_borrower() || is_boosted()) {
                break;
            }
            drop(state);
            // Another CPU reports a boost just before it makes it, and may be why this was called.
            boost::with_interrupted(|current| loans::follow_current(cpus, current));
            (state, followed) = (cpu.lock(), true);
            continue;
        };
        drop(state);
        let made = take_step(cpu, &step);
        state = cpu.lock();
        match &step {
            Step::Change(claim) => {
                claim.finish(&mut state, made);
                // Or a run of changes would end the running reserve's budget before it is spared.
                spare_running(&mut state, &mut spared_until);
                // What cannot be changed in place is left to the enforcer.
                (in_place, followed) = (made, false);
            }
            // It has not woken: it is frozen, or blocked.
            Step::Wake(task) if !made => {
                let run = run_of(&state.view(task));
                (state.find(task)).inspect(|&id| state.edit_standing(id, |s| s.run = run));
            }
            _ => {}
        }
    }
    if service.is_over() || paying(&state).is_some() {
        state.read_clock();
    }
    let took = state.now().since(start);
    let running = spare_running(&mut state, &mut spared_until);
    match (service.payer, running) {
        // The running reserve's turn comes at the switch, which has more to spare it.
        (Some(slot), _) => drop(state.edit(slot, |_, r| r.account.charge(Charge::Overhead(took)))),
        (None, Some(slot)) => state.refresh(slot),
        (None, None) => {}
    }
    let not_before = match service.is_over() {
        true => state.now().plus(INTERRUPT_GAP),
        false => Instant::default(),
    };
    state.end_interrupt(not_before);
}

/// The running reserve, if it has budget to lose.
#[inline]
fn paying(state: &Locked<'_>) -> Option<Slot> {
    let slot = state.queue.running()?;
    state.entity(slot)?.promotion.is_permitted().then_some(slot)
}

/// Spares that reserve the time since `from`, which becomes now. The analysis counts an interrupt
/// against the reserve that it was for.
#[inline]
fn spare_running(state: &mut Locked<'_>, from: &mut Instant) -> Option<Slot> {
    let time = state.now().since(core::mem::replace(from, state.now()));
    let slot = paying(state)?;
    state.spare_running(time).map(|()| slot)
}

#[inline]
fn next_step(state: &mut Locked<'_>, service: &mut Service, in_place: bool) -> Option<Step> {
    while !service.is_over() {
        let Some(slot) = state.queue.first_due(state.now()) else {
            break;
        };
        service.timers = service.timers.saturating_add(1);
        let idle = state.queue.threshold() == 0;
        let served = state.edit(slot, |entity, reserve| entity.expire_timer(reserve, idle));
        let (member, pays) = served.unwrap_or_default();
        service.payer = pays.then_some(slot);
        if let Some(member) = member {
            return Some(Step::Wake(member));
        }
    }
    if state.speed().timer(state.now()) <= state.now() && state.edit_speed(CpuSpeed::review) {
        return Some(Step::Call(Role::Clock));
    }
    if in_place && !state.is_enforcer_awake() {
        if let Some(claim) = Claim::next(state) {
            return Some(Step::Change(claim));
        }
    }
    if let Some(id) = state.take_waiter() {
        // It may have fallen asleep only after its period began, and the probe skips this wake-up.
        if state.standing(id)?.run != Run::Runnable {
            state.edit_standing(id, |standing| standing.run = Run::Runnable);
        }
        Some(Step::Release(state.member(id)?.task.clone()))
    } else if core::mem::take(&mut state.deferred.needs_guard) {
        Some(Step::Call(Role::Guard))
    } else if state.needs_enforcer() {
        state.set_enforcer_awake(true);
        Some(Step::Call(Role::Enforcer))
    } else {
        state.take_worker().then_some(Step::CallWorker)
    }
}

/// Returns whether it had its effect.
#[inline]
fn take_step(cpu: &Cpu, step: &Step) -> bool {
    match step {
        Step::Change(claim) => return claim.task.set_policy_in_place(claim.policy).is_ok(),
        Step::Release(waiter) => cpu.wake_member(waiter),
        Step::Wake(member) => {
            cpu.wake_member(member);
            return member.view(cpu.id()).runnable;
        }
        Step::Call(role) => cpu.call(*role),
        Step::CallWorker => Worker::wake(),
    }
    true
}
