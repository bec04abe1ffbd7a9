// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! Calibrated work: runs of NOPs, which the virtual clock counts and the host barely pays for.

use std::arch::asm;
use std::sync::OnceLock;

use anyhow::Result;

use crate::clock::{self, ms, secs, us};
use crate::process::Process;
use crate::sched::{self, Policy};

static LAPS_PER_SECOND: OnceLock<u64> = OnceLock::new();
static NAP_COST: OnceLock<u64> = OnceLock::new();

/// The CPU time of a short sleep on our own 6.12, for which the tests' allowances are stated.
const USUAL_NAP_COST: u64 = us(8);

/// Runs `count` laps of 500 instructions. A lap is one of QEMU's translation blocks, and lies
/// within one page so that it can be chained to itself.
#[inline(never)]
fn laps(count: u64) {
    if count == 0 {
        return;
    }
    #[cfg(target_arch = "x86_64")]
    // SAFETY: the loop changes only its counter and the flags.
    unsafe {
        asm!(
            "jmp 2f", ".balign 512", "2:", ".rept 498", "nop", ".endr", "dec {0}", "jnz 2b",
            inout(reg) count => _,
            options(nomem, nostack),
        );
    }
    #[cfg(target_arch = "aarch64")]
    // SAFETY: the loop changes only its counter and the flags.
    unsafe {
        asm!(
            "b 2f", ".balign 2048", "2:", ".rept 498", "nop", ".endr", "subs {0}, {0}, #1", "b.ne 2b",
            inout(reg) count => _,
            options(nomem, nostack),
        );
    }
}

/// Measures a lap. The harness calls this at full speed, before any test.
pub fn calibrate() {
    let time_of = |count| {
        let sample = || {
            let start = clock::now();
            laps(count);
            clock::now() - start
        };
        // The shortest sample is one that no interrupt hit.
        (0..16).map(|_| sample()).min().unwrap_or(0)
    };
    LAPS_PER_SECOND.get_or_init(|| {
        let mut count = 64;
        while time_of(2 * count) < ms(1) {
            count *= 2;
        }
        // The difference leaves out the cost of reading the clock.
        secs(count) / time_of(2 * count).saturating_sub(time_of(count)).max(1)
    });
}

/// Measures how slow the kernel's own code is. Only on the virtual clock, at full speed.
pub fn calibrate_kernel() {
    let nap = |_| {
        let start = clock::cpu_time();
        clock::sleep(us(200));
        clock::cpu_time() - start
    };
    NAP_COST.get_or_init(|| (0..16).map(nap).fold(u64::MAX, u64::min));
}

/// What system calls and interrupts take here, if they take `usual` on our own 6.12. A
/// distribution's kernel has more checks in them.
pub fn kernel_time(usual: u64) -> u64 {
    let slower = NAP_COST.get().filter(|&&cost| cost > USUAL_NAP_COST);
    slower.map_or(usual, |cost| usual * cost / USUAL_NAP_COST)
}

/// Does what takes `work` at full speed, with no system call. On the host's clock it is rough.
pub fn burn(work: u64) {
    let rate = *LAPS_PER_SECOND.get().expect("calibrate() comes first");
    // To the nearest, or a rate that is a hair low would cost short work a whole lap.
    let second = u128::from(secs(1));
    laps(((u128::from(work) * u128::from(rate) + second / 2) / second) as u64);
}

/// Uses all the CPU time that it is given.
pub fn spin() -> ! {
    loop {
        laps(u64::MAX);
    }
}

/// Starts a process that spins on `cpu` under `policy` until it is dropped.
pub fn hog(cpu: u32, policy: Policy) -> Result<Process> {
    let hog = Process::spawn(|| spin())?;
    sched::set_affinity(hog.pid(), &[cpu])?;
    sched::set_policy(hog.pid(), policy)?;
    Ok(hog)
}

/// Starts a process that sleeps until it is dropped.
pub fn sleeper() -> Result<Process> {
    Process::spawn(|| doze())
}

/// Sleeps for good.
pub fn doze() -> ! {
    loop {
        // SAFETY: no arguments.
        unsafe { libc::pause() };
    }
}
