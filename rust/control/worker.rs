// SPDX-License-Identifier: GPL-2.0

//! The work that may sleep, done by an ordinary task: waking pollers, moving selected threads,
//! pinning members again, and reviewing guarantees.

use super::system::System;
use super::{guarantee, membership, pinning, selection};
use crate::os::{self, threads::Worker};
use crate::sched::roster;

pub(crate) fn work(system: &System) {
    os::device::wake_pollers();
    selection::follow_candidates(system);
    let plan = system.plan.lock();
    system.scaler().review(&plan);
    guarantee::review(system, &plan);
    system.cpus().iter().for_each(membership::restore_zombies);
    if !roster::take_any_pinning_request() {
        return;
    }
    let mut again = false;
    for entry in plan.entries() {
        let Some(cpu) = system.home(entry) else {
            continue;
        };
        // While the CPU is offline, the request is left. It is made again when the CPU is back.
        let wanted = cpu.with(|state| {
            (state.entity(entry.slot))
                .filter(|entity| entity.needs_pinning && state.is_online())?;
            state.edit(entry.slot, |entity, _| entity.needs_pinning = false)
        });
        if wanted.is_some() && !pinning::pin_all(cpu, entry.slot) {
            cpu.with(|state| roster::request_pinning(state, entry.slot));
            again = true;
        }
    }
    drop(plan);
    if again {
        // The enforcer starts a little before its CPU takes other tasks, and stops a little after.
        os::task::sleep_micros(5000);
        Worker::wake();
    }
}
