// SPDX-License-Identifier: GPL-2.0

//! Tells everyone when a CPU's guarantee is lost, and when it is back.

use super::plan::Plan;
use super::system::System;
use crate::abi::uapi::*;
use crate::os;
use crate::sched::cpu::state::CpuState;
use core::sync::atomic::Ordering;
use kernel::prelude::*;

/// Finds out whether each CPU's guarantees hold, and announces any change.
pub(super) fn review(system: &System, plan: &Plan) {
    for cpu in system.cpus() {
        let number = cpu.id().number();
        let (late, raises) = cpu.peek(|s| (s.speed().was_late(), s.speed().late_raises()));
        let (lost, cap_khz) = match plan.cpu(number) {
            Some(_) if !cpu.peek(CpuState::is_online) => (MULTIRSV_LOST_OFFLINE, 0),
            _ => system.clocks.review(cpu.id()),
        };
        let lost = lost | if late { MULTIRSV_LOST_LATE_CHANGE } else { 0 };
        let (changed, logged, paused) = cpu.with(|state| {
            let guarantee = &mut state.notices.guarantee;
            let logged = core::mem::replace(&mut guarantee.late_raises, raises);
            guarantee.cap_khz = cap_khz;
            let changed = core::mem::replace(&mut guarantee.lost, lost) != lost;
            if changed {
                state.events.announce(MULTIRSV_EVENT_GUARANTEE, lost.into());
            }
            (changed, logged, state.notices.take_pause())
        });
        if paused {
            pr_warn!(
                "CPU {number}: reserves paused to let the kernel run: the plan overloads it\n"
            );
        }
        if raises > logged {
            pr_warn!("CPU {number}: a raise came late or was refused; {raises} under this plan\n");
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
        MULTIRSV_LOST_UNCONFIRMED => {
            pr_warn!("CPU {cpu}: guarantees lost: the driver has not reached {khz} kHz\n")
        }
        _ if lost & MULTIRSV_LOST_LATE_CHANGE != 0 => {
            pr_warn!("CPU {cpu}: guarantees lost: held at {khz} kHz until a raise is in time\n")
        }
        _ => pr_warn!("CPU {cpu}: guarantees lost: capped at {cap_khz} kHz, and needs {khz}\n"),
    }
}
