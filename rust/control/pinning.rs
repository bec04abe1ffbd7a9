// SPDX-License-Identifier: GPL-2.0

//! Pins members to their reserve's CPU, and gives them their own affinity back.

use crate::os::affinity::{set_request, Affinity};
use crate::os::identity;
use crate::os::task::Task;
use crate::sched::cpu::Cpu;
use crate::sched::entity::member::Cpus;
use crate::sched::entity::standing::Placement;
use crate::sched::ids::Slot;
use crate::sched::roster;
use core::ffi::CStr;

/// All that decides where `task` may run.
pub(super) fn cpus_of(task: &Task) -> Cpus {
    Cpus {
        affinity: Affinity::of(task),
        request: Affinity::requested_for(task),
        cpuset: Affinity::cpuset_of(task),
    }
}

/// Pins the members of a reserve that need it. Returns false if the CPU would not take one.
pub(super) fn pin_all(cpu: &Cpu, slot: Slot) -> bool {
    let mut pinned = true;
    for (id, task, standing) in cpu.members(slot) {
        let wanted = match standing.placement {
            Placement::Pinned => false,
            Placement::Unpinned => true,
            Placement::Strayed => cpu.peek(|state| {
                let member = state.member(id);
                member.is_some_and(|member| member.may_return(&state.view(&task)))
            }),
        };
        if !wanted && standing.placement == Placement::Strayed {
            let name = cpu.peek(|state| Some(state.reserve(slot)?.identity.name));
            let name = name
                .as_ref()
                .and_then(|n| CStr::from_bytes_until_nul(n).ok());
            identity::log_stray(&task, name.unwrap_or_default(), cpu.id().number());
        }
        pinned &= !wanted || pin(cpu, &task);
    }
    pinned
}

/// Returns false if the CPU takes no tasks.
pub(super) fn pin(cpu: &Cpu, task: &Task) -> bool {
    let chosen = cpus_of(task);
    let only_here = Affinity::only(cpu.id());
    // As a request, the pin outlasts the updates of a cpuset, which any CPU's hotplug causes.
    set_request(task, Some(&only_here));
    if only_here.apply_to(task).is_err() {
        set_request(task, chosen.request.as_ref());
        return false;
    }
    cpu.with(|state| {
        // Hotplug may have moved the task again; the worker pins it when the CPU is back.
        let id = state.find(task).filter(|_| state.is_online())?;
        let has_chosen =
            is_chosen(&chosen, state.standing(id)?.placement) && chosen.affinity != only_here;
        state.edit(id.slot, |entity, _| {
            let saved = &mut entity.members.get_mut(id.index)?.origin.cpus;
            if has_chosen {
                let request = if is_pin(&chosen) { &*saved } else { &chosen }.request;
                *saved = Cpus { request, ..chosen };
            }
            entity
                .members
                .edit(id.index, |s| s.placement = Placement::Pinned);
            Some(())
        });
        // Another thread may have moved it again, to where it runs on with no further event.
        roster::check(state, id, task);
        Some(())
    });
    true
}

/// Gives `task` the affinity that it would have had if it had not been pinned.
pub(super) fn unpin(task: &Task, saved: &Cpus, placement: Placement) {
    let present = cpus_of(task);
    // What someone else has set since is newer than what was saved.
    let is_chosen = is_chosen(&present, placement);
    if !is_chosen || is_pin(&present) {
        set_request(task, saved.request.as_ref());
    }
    if is_chosen {
        return;
    }
    let allowed = present.cpuset.unwrap_or(Affinity::ALL);
    let wanted = match present.cpuset == saved.cpuset {
        true => Some(saved.affinity),
        false => saved.request.and_then(|cpus| cpus.intersection(allowed)),
    };
    if !wanted.is_some_and(|wanted| wanted.apply_to(task).is_ok()) {
        let _ = allowed.apply_to(task);
    }
}

/// Whether someone has given a member these `cpus`. A pin can succeed on a CPU that is going or
/// coming, and Linux then moves the task anywhere. That is no one's choice, and drops its request.
fn is_chosen(cpus: &Cpus, placement: Placement) -> bool {
    placement == Placement::Strayed && cpus.request.is_some()
}

/// Whether a stray's request is still the module's pin, which its cpuset has overruled.
fn is_pin(cpus: &Cpus) -> bool {
    let is_overruled = |request: Affinity| request.intersection(cpus.affinity).is_none();
    cpus.request.is_some_and(is_overruled)
}
