// SPDX-License-Identifier: GPL-2.0

//! What the scheduler's events mean for reserves.
//!
//! All but [`on_fork`] run under a run-queue lock, with interrupts off. A member's event may
//! happen on any CPU: a wake-up runs on the waker's, and a member may have strayed.

use super::cpu::{with_member, Cpu};
use super::lookup::may_be_member;
use super::member::{Member, Origin};
use super::standing::Run;
use crate::os::task::{Scheduled, Task};
use crate::os::warn::OrWarn;

/// `cpus` is called only for a member, so that other tasks pay for nothing but the lookup.
#[inline]
pub(crate) fn on_switch<'a>(cpus: impl FnOnce() -> &'a [Cpu], prev: &Task, next: &Task) {
    if may_be_member(prev) || may_be_member(next) {
        switch_members(cpus(), prev, next);
    }
}

#[inline]
pub(crate) fn on_wakeup<'a>(cpus: impl FnOnce() -> &'a [Cpu], task: &Task) {
    if may_be_member(task) {
        wake_member(cpus(), task);
    }
}

/// `waiter` has begun to lend its priority. A requeued futex waiter does so with no switch.
pub(crate) fn on_boost(cpus: &[Cpu], waiter: &Task) {
    with_member(cpus, waiter, |_, state, id| {
        if state.standing(id).or_warn()?.run == Run::Asleep {
            state.edit_standing(id, |standing| standing.run = Run::Blocked);
        }
        Some(())
    });
}

/// Runs in the parent, before the child first does. The child is ordinary, as members reset on
/// fork, and has the parent's affinity.
pub(crate) fn on_fork(cpus: &[Cpu], parent: &Task, child: &Task) {
    let policy = with_member(cpus, parent, |_, state, id| {
        let origin = state.member(id).or_warn()?.origin;
        let policy = origin.policy.inherited();
        state.adopt(id, Member::new(child.into(), Origin { policy, ..origin }));
        Some(origin.policy)
    });
    // Resetting on fork also zeroes the nice value, which is not the module's to change.
    if let Some(policy) = policy {
        child.set_nice(policy.inherited_nice(parent.nice()));
    }
}

#[inline(never)]
fn switch_members(cpus: &[Cpu], prev: &Task, next: &Task) {
    let is_host = |cpu: &&Cpu| cpu.may_host(prev) || cpu.may_host(next);
    for cpu in cpus.iter().filter(is_host) {
        cpu.with(|state| state.switch(prev, next));
    }
}

#[inline(never)]
fn wake_member(cpus: &[Cpu], task: &Task) {
    let is_host = |cpu: &&Cpu| cpu.may_host(task) && !cpu.is_waking(task);
    for cpu in cpus.iter().filter(is_host) {
        cpu.with(|state| {
            if let Some(id) = state.find(task) {
                state.wake(id, task);
            }
        });
    }
}
