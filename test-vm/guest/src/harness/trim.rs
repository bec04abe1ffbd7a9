// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! Trims the emulated clock, so that work at speed S takes 1/S as long.
//!
//! The driver times its own interrupt in kernel mode. One that interrupts a program costs more,
//! which would slow the program by a further 0.3%, or 0.5% on a hardened kernel.

use anyhow::{Result, bail};

use crate::clock::{self, ms};
use crate::cpufreq::{self, FASTEST_KHZ};
use crate::{kernel, work};

const PARAMETERS: &str = "/sys/module/emulated_cpufreq/parameters";
const TRIAL_KHZ: u32 = 1_200_000;
const MOST_ROUNDS: u32 = 30;

/// The time of some work with the clock of all `cpus` at `khz`.
fn time_at(cpus: &[u32], khz: u32) -> Result<u64> {
    for &cpu in cpus {
        cpufreq::set_cap(cpu, khz)?;
    }
    let sample = |_| {
        let start = clock::now();
        work::burn(ms(60));
        clock::now() - start
    };
    // The shortest is one that no other task shared.
    Ok((0..4).map(sample).fold(u64::MAX, u64::min))
}

/// Finds what each interrupt costs beyond the driver's figure. Only on the virtual clock.
pub(super) fn measure(cpus: &[u32]) -> Result<u64> {
    let slice = kernel::read_number(format!("{PARAMETERS}/slice_ns"))?;
    let (mut slow, mut full, mut cost) = (u64::MAX, u64::MAX, u64::MAX);
    // What other CPUs do adds to every sample, and they are busy after the boot.
    for _ in 0..MOST_ROUNDS {
        slow = slow.min(time_at(cpus, TRIAL_KHZ)?);
        full = full.min(time_at(cpus, FASTEST_KHZ)?);
        let slow_work = slow * u64::from(TRIAL_KHZ) / u64::from(FASTEST_KHZ);
        let earlier = std::mem::replace(&mut cost, slow_work.saturating_sub(full) / (slow / slice));
        if cost < 1000 && cost.abs_diff(earlier) < 50 {
            return Ok(cost);
        }
    }
    bail!("the emulated clock is too far off to trim: {cost} ns an interrupt")
}

pub(super) fn apply(cost: u64) -> Result<()> {
    kernel::write(format!("{PARAMETERS}/trim_ns"), cost)
}
