// SPDX-License-Identifier: GPL-2.0

//! What the scheduler's events mean for reserves.
//!
//! All but [`on_fork`] run under a run-queue lock, with interrupts off. A member's event may
//! happen on any CPU: a wake-up runs on the waker's, and a member may have strayed.

use crate::cpu::Cpu;
use crate::directory::{may_be_member, MemberId};
use crate::member::{Member, Origin, Placement, Run};
use crate::os::task::Task;
use crate::reserve::bump;
use crate::state::State;
use crate::system::System;
use crate::uapi::*;

#[inline]
pub(crate) fn on_switch<'a>(system: impl FnOnce() -> &'a System, prev: &Task, next: &Task) {
    if may_be_member(prev) || may_be_member(next) {
        switch_members(system(), prev, next);
    }
}

#[inline]
pub(crate) fn on_wakeup<'a>(system: impl FnOnce() -> &'a System, task: &Task) {
    if may_be_member(task) {
        wake_member(system(), task);
    }
}

/// `waiter` has begun to lend its priority. A requeued futex waiter does so with no switch.
pub(crate) fn on_boost(system: &System, waiter: &Task) {
    system.with_member(waiter, |_, state, id| {
        if state.standing(id)?.run == Run::Asleep {
            state.edit(id, |standing| standing.run = Run::Blocked);
        }
        Some(())
    });
}

/// Runs in the parent, before the child first does. The child is ordinary, as members reset on
/// fork, and has the parent's affinity.
pub(crate) fn on_fork(system: &System, parent: &Task, child: &Task) {
    system.with_member(parent, |_, state, id| {
        let placement = state.standing(id)?.placement;
        let origin = state.member(id)?.origin;
        let origin = Origin {
            policy: origin.policy.inherited(),
            ..origin
        };
        if state.reserve(id.slot)?.sealed {
            return Some(());
        }
        match state.enroll(id.slot, Member::new(child.into(), origin), placement) {
            Ok(child) => state.edit(child, |standing| standing.run = Run::Runnable),
            Err(_) => bump(&mut state.reserve_mut(id.slot)?.counters.overflows),
        }
        if placement == Placement::Unpinned {
            state.reserve_mut(id.slot)?.repin = true;
            state.journal.keeper_due = true;
        }
        Some(())
    });
}

#[inline(never)]
fn switch_members(system: &System, prev: &Task, next: &Task) {
    let hosts = system.cpus().iter();
    for cpu in hosts.filter(|cpu| cpu.may_host(prev) || cpu.may_host(next)) {
        cpu.with(|state| {
            let (outgoing, incoming) = (state.find(prev), state.find(next));
            if let Some(id) = incoming {
                refund_preempted(state, id);
            }
            if let Some(id) = outgoing {
                switch_out(state, id, prev);
            }
            if let Some(id) = incoming {
                switch_in(cpu, state, id, next);
            }
            state.unshadow();
        });
    }
}

/// The interrupt that woke a reserve was charged to the one that it then preempts.
fn refund_preempted(state: &mut State, incoming: MemberId) -> Option<()> {
    let reserve = state.reserve_mut(incoming.slot)?;
    if core::mem::take(&mut reserve.just_woke) {
        let (priority, cost) = (reserve.priority(), reserve.wakeup_cost());
        if state.reserve(state.running?.slot)?.priority() < priority {
            state.excuse_running(cost);
        }
    }
    Some(())
}

fn switch_out(state: &mut State, id: MemberId, task: &Task) {
    let view = state.view(task);
    state.running = state.running.filter(|&running| running != id);
    if view.dead {
        // The scheduler holds the task until this switch is over, so ours is not the last
        // reference. Waiting for the last switch means that all of an exit is charged.
        trace(state, id, MULTIRSV_EVENT_STOP, false);
        let member = state.remove(id).filter(|_| view.zombie);
        if let Some(place) = state.zombies.iter_mut().find(|place| place.is_none()) {
            state.journal.keeper_due |= member.is_some();
            *place = member.map(|member| (member.task, member.origin));
        }
        return;
    }
    state.check(id, &view, true);
    state.edit(id, |standing| standing.run = Run::of(&view));
    trace(state, id, MULTIRSV_EVENT_STOP, view.runnable);
}

fn switch_in(cpu: &Cpu, state: &mut State, id: MemberId, task: &Task) {
    if cpu.id.is_current() {
        state.running = Some(id);
    }
    state.check(id, &state.view(task), true);
    state.edit(id, |standing| standing.run = Run::Runnable);
    let promoted = state.standing(id).is_some_and(|s| s.priority.is_some());
    trace(state, id, MULTIRSV_EVENT_RUN, promoted);
}

#[inline(never)]
fn wake_member(system: &System, task: &Task) {
    let hosts = system.cpus().iter();
    for cpu in hosts.filter(|cpu| cpu.may_host(task) && !cpu.is_waking(task)) {
        cpu.with(|state| {
            if let Some(id) = state.find(task) {
                state.check_running();
                state.check(id, &state.view(task), false);
                state.edit(id, |standing| standing.run = Run::Runnable);
            }
        });
    }
}

#[inline]
pub(crate) fn trace(state: &mut State, id: MemberId, kind: multirsv_event_kind, value: bool) {
    let now = state.now;
    if let Some((reserve, journal)) = state.reserve_and_journal(id.slot) {
        reserve.trace(journal, now, kind, value.into());
    }
}
