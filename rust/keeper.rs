// SPDX-License-Identifier: GPL-2.0

//! The chores that may sleep, done by an ordinary task: waking pollers, pinning members again, and
//! telling everyone when a guarantee is lost or back.

use crate::cpu::Cpu;
use crate::os::{self, threads::Keeper};
use crate::plan::Plan;
use crate::state::State;
use crate::system::System;
use crate::uapi::*;
use crate::{list::Index, membership};
use core::sync::atomic::Ordering;
use kernel::prelude::*;

pub(crate) fn work(system: &System) {
    os::device::wake_pollers();
    let plan = system.plan.lock();
    review(system, &plan);
    system.cpus().iter().for_each(membership::restore_zombies);
    let mut again = false;
    for entry in plan.entries() {
        let Ok(cpu) = entry.cpu(system) else {
            continue;
        };
        if set_repin(cpu, entry.slot, false) && !membership::pin_all(cpu, entry.slot) {
            set_repin(cpu, entry.slot, true);
            again = true;
        }
    }
    drop(plan);
    if again {
        // The enforcer starts a little before its CPU takes other tasks, and stops a little after.
        os::task::pause(5000);
        Keeper::wake();
    }
}

/// Returns what the flag was. While the CPU is offline it is left for when the CPU is back.
fn set_repin(cpu: &Cpu, slot: Index, repin: bool) -> bool {
    cpu.with(|state| {
        let online = state.is_online();
        let reserve = state.reserve_mut(slot).filter(|_| online || repin);
        reserve.is_some_and(|reserve| core::mem::replace(&mut reserve.repin, repin))
    })
}

/// Finds out whether each CPU's guarantees hold, and announces any change.
pub(crate) fn review(system: &System, plan: &Plan) {
    for cpu in system.cpus() {
        let number = cpu.id.number();
        let (lost, cap_khz) = match plan.clock(number) {
            Some(_) if !cpu.peek(State::is_online) => (MULTIRSV_LOST_OFFLINE, 0),
            _ => system.clocks.review(cpu.id),
        };
        let (changed, rested) = cpu.with(|state| {
            state.cap_khz = cap_khz;
            let changed = core::mem::replace(&mut state.lost, lost) != lost;
            if changed {
                state.announce(MULTIRSV_EVENT_GUARANTEE, lost.into());
            }
            (changed, core::mem::take(&mut state.rested))
        });
        if rested {
            pr_warn!(
                "CPU {number}: reserves paused to let the kernel run: the plan overloads it\n"
            );
        }
        if changed {
            log(number, lost, cap_khz, plan.frequency(number));
            system.guarantee_changes.fetch_add(1, Ordering::SeqCst);
            os::device::wake_pollers();
        }
    }
}

fn log(cpu: u32, lost: u32, cap_khz: u32, khz: u32) {
    match lost {
        0 => pr_info!("CPU {cpu}: guarantees are back\n"),
        MULTIRSV_LOST_OFFLINE => pr_warn!("CPU {cpu}: guarantees lost: it is offline\n"),
        MULTIRSV_LOST_CPUFREQ => pr_warn!("CPU {cpu}: guarantees lost: no cpufreq driver\n"),
        _ => pr_warn!("CPU {cpu}: guarantees lost: capped at {cap_khz} kHz, and needs {khz}\n"),
    }
}
