// SPDX-License-Identifier: GPL-2.0

//! What the scheduler's events mean for reserves.
//!
//! All but [`on_fork`] run under a run-queue lock, with interrupts off. A member's event may
//! happen on any CPU: a wake-up runs on the waker's, and a member may have strayed.

use crate::cpu::Cpu;
use crate::directory::{may_be_member, MemberId};
use crate::member::{Member, Origin, Placement, Run};
use crate::os::task::{Scheduled, Task};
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
    let policy = system.with_member(parent, |_, state, id| {
        let origin = state.member(id)?.origin;
        adopt(state, id, child, origin);
        Some(origin.policy)
    });
    // Resetting on fork also zeroes the nice value, which is not the module's to change.
    if let Some(policy) = policy {
        child.set_nice(policy.inherited_nice(parent.nice()));
    }
}

fn adopt(state: &mut State, parent: MemberId, child: &Task, origin: Origin) -> Option<()> {
    let slot = parent.slot;
    state.reserve(slot).filter(|reserve| !reserve.sealed)?;
    let placement = state.standing(parent)?.placement;
    let origin = Origin {
        policy: origin.policy.inherited(),
        ..origin
    };
    match state.enroll(slot, Member::new(child.into(), origin), placement) {
        Ok(child) => state.edit(child, |standing| standing.run = Run::Runnable),
        Err(_) => bump(&mut state.reserve_mut(slot)?.counters.overflows),
    }
    if placement == Placement::Unpinned {
        state.reserve_mut(slot)?.repin = true;
        state.journal.keeper_due = true;
    }
    Some(())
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

/// Spares the running reserve what it cost to start the `incoming` one, which has paid for that.
fn refund_preempted(state: &mut State, incoming: MemberId) -> Option<()> {
    let reserve = state.reserve_mut(incoming.slot)?;
    let start = reserve.start.take()?;
    let priority = reserve.priority();
    if state.reserve(state.running?.slot)?.priority() < priority {
        let cost = state.reserve(incoming.slot)?.start_cost(start);
        state.excuse_running(cost);
    }
    Some(())
}

fn switch_out(state: &mut State, id: MemberId, task: &Task) {
    let view = state.view(task);
    if view.runnable && state.running == Some(id) && !state.changes.is_empty() {
        // It has only held the CPU until the enforcer came.
        state.excuse_running(state.now.saturating_sub(state.changes_since));
    }
    state.running = state.running.filter(|&running| running != id);
    if view.dead {
        // The scheduler holds the task until this switch is over, so ours is not the last
        // reference. Waiting for the last switch means that all of an exit is charged.
        state.trace(id, MULTIRSV_EVENT_STOP, false);
        let member = state.remove(id).filter(|_| view.zombie);
        if let Some(place) = state.zombies.iter_mut().find(|place| place.is_none()) {
            state.journal.keeper_due |= member.is_some();
            *place = member.map(|member| (member.task, member.origin));
        }
        return;
    }
    state.check(id, &view, true);
    switched(state, id, Run::of(&view));
    state.trace(id, MULTIRSV_EVENT_STOP, view.runnable);
}

fn switch_in(cpu: &Cpu, state: &mut State, id: MemberId, task: &Task) {
    if cpu.id.is_current() {
        state.running = Some(id);
    }
    state.check(id, &state.view(task), true);
    let promoted = switched(state, id, Run::Runnable);
    state.trace(id, MULTIRSV_EVENT_RUN, promoted);
}

/// Accounts for a member's switch, and returns whether it is promoted.
#[inline]
fn switched(state: &mut State, id: MemberId, run: Run) -> bool {
    let Some(standing) = state.standing(id) else {
        return false;
    };
    let promoted = standing.priority.is_some();
    if standing.run != run {
        state.edit(id, |standing| standing.run = run);
    } else if promoted {
        state.refresh(id.slot);
    }
    promoted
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
