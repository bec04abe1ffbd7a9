// SPDX-License-Identifier: GPL-2.0

//! The chores that may sleep, done by an ordinary task: waking pollers, moving selected threads,
//! pinning members again, and reviewing guarantees.

use super::system::System;
use super::{guarantee, membership, pinning, scaling, selection};
use crate::os::{self, threads::Worker};
use crate::sched::reserve::Reserve;

pub(crate) fn work(system: &System) {
    os::device::wake_pollers();
    selection::follow_candidates(system);
    let plan = system.plan.lock();
    guarantee::review(system, &plan);
    scaling::review(system);
    system.cpus().iter().for_each(membership::restore_zombies);
    if !Reserve::take_any_pinning_request() {
        return;
    }
    let mut again = false;
    for entry in plan.entries() {
        let Some(cpu) = system.home(entry) else {
            continue;
        };
        // While the CPU is offline, the request is left. It is made again when the CPU is back.
        let wanted = cpu.with(|state| state.is_online() && state.take_pinning_request(entry.slot));
        if wanted && !pinning::pin_all(cpu, entry.slot) {
            cpu.with(|state| state.edit(entry.slot, Reserve::request_pinning));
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
