// SPDX-License-Identifier: GPL-2.0

//! Has cpufreq go wrong for a time. The module must say so, keep to the limits, and recover.

use crate::device::device;
use crate::judge::ensure;
use crate::linux::cpufreq::{Fault, STEP_KHZ};
use crate::linux::{kernel, now, syscalls, MS, US};
use multirsv_client::sys::*;

/// Longer than a retry, or a change at its slowest.
const SETTLING: u64 = 60 * MS;
/// Longer than the wait for a trial, after the few that a script's faults can spoil.
const RECOVERY: u64 = 9000 * MS;

fn states() -> impl Iterator<Item = multirsv_cpu_state> {
    (0..kernel().cpus.len()).map(|cpu| device().cpu_state(cpu).expect("the CPU exists"))
}

pub fn suffer(fault: Fault, micros: u64) {
    let (cpufreq, judge) = (&kernel().cpufreq, &kernel().judge);
    let late_raises = || states().map(|state| state.late_raises).sum::<u64>();
    let before = late_raises();
    judge.set_faulty(true);
    cpufreq.longest_raise.set(0);
    cpufreq.set_fault(Some(fault));
    syscalls::sleep(micros * US);
    if matches!(fault, Fault::Cap(_) | Fault::Floor(_)) {
        syscalls::sleep(SETTLING);
        check_limits(fault);
    }
    cpufreq.set_fault(None);
    syscalls::sleep(SETTLING);

    let plan = judge.plan();
    let allowed = plan.cpus.iter().map(|cpu| u64::from(cpu.change_ns)).max();
    let longest = cpufreq.longest_raise.get();
    ensure!(
        allowed.is_none_or(|allowed| allowed == 0 || longest <= allowed) || late_raises() > before,
        "a raise has taken {longest} ns, and nothing is reported"
    );
    let give_up = now() + RECOVERY;
    let is_slow = |cpu: &multirsv_cpu| {
        let is_lost = device()
            .cpu_state(cpu.cpu as usize)
            .is_ok_and(|state| state.lost != 0);
        is_lost && kernel().cpus[cpu.cpu as usize].khz.get() < plan.khz(cpu.cpu)
    };
    let mut slow_looks = 0;
    while states().any(|state| state.lost != 0) {
        // One look may meet a trial.
        slow_looks = if plan.cpus.iter().any(is_slow) {
            slow_looks + 1
        } else {
            0
        };
        ensure!(slow_looks < 3, "a clock stays slow after {fault:?}");
        ensure!(now() < give_up, "the guarantee is not back after {fault:?}");
        syscalls::sleep(SETTLING);
    }
    judge.set_faulty(false);
}

fn check_limits(fault: Fault) {
    // The worker, which has a fixed frequency yield to a floor, may not have run yet.
    states().for_each(drop);
    syscalls::sleep(MS);
    for cpu in &kernel().cpus {
        let (least, most) = fault.limits();
        // A driver may round up.
        ensure!(
            (least..most + STEP_KHZ).contains(&cpu.khz.get()),
            "CPU {} runs at {} kHz under {fault:?}",
            cpu.id,
            cpu.khz.get()
        );
    }
}
