// SPDX-License-Identifier: GPL-2.0

//! What the scheduler's events mean for reserves.
//!
//! These run under a run-queue lock, with interrupts off. A member's event may happen on any CPU: a
//! wake-up runs on the waker's, and a member may have strayed.

use super::cpu::{cpu_of, Cpu};
use super::deferred::Errand;
use super::loans;
pub(crate) use super::lookup::may_be_member;
use crate::os::cpu::CpuId;
use crate::os::task::Task;

/// `cpus` is called only for a member, so that other tasks pay for nothing but the lookup.
#[inline]
pub(crate) fn on_switch<'a>(cpus: impl Fn() -> &'a [Cpu], prev: &Task, next: &Task, boosted: bool) {
    if may_be_member(prev) || may_be_member(next) {
        switch_members(cpus(), prev, next);
    }
    if boosted || loans::any_borrower() {
        loans::follow_current(cpus(), next);
    }
}

#[inline]
pub(crate) fn on_wakeup<'a>(cpus: impl FnOnce() -> &'a [Cpu], task: &Task) {
    if may_be_member(task) {
        wake_member(cpus(), task);
    }
}

#[inline(never)]
fn switch_members(cpus: &[Cpu], prev: &Task, next: &Task) {
    let is_host = |cpu: &&Cpu| cpu.may_host(prev) || cpu.may_host(next);
    for cpu in cpus.iter().filter(is_host) {
        let trespasser = cpu.with(|state| state.switch(prev, next));
        if let Some((slot, here)) =
            trespasser.and_then(|slot| Some((slot, cpu_of(cpus, CpuId::current())?)))
        {
            here.with(|state| state.deferred().add_errand(Errand::Evict(cpu.id(), slot)));
        }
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
