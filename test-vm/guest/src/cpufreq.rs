// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! cpufreq as sysfs shows it. Frequencies are in kHz.

use std::path::PathBuf;

use anyhow::Result;

use crate::clock::{eventually, secs};
use crate::kernel;

/// The emulated driver's lowest step.
pub const SLOWEST_KHZ: u32 = 800_000;
/// Its highest, at which budgets are stated.
pub const FASTEST_KHZ: u32 = 2_000_000;

/// A file of the policy that governs `cpu`.
pub fn file(cpu: u32, name: &str) -> PathBuf {
    format!("/sys/devices/system/cpu/cpu{cpu}/cpufreq/{name}").into()
}

/// The frequency of `cpu`.
pub fn current(cpu: u32) -> Result<u32> {
    Ok(kernel::read_number(file(cpu, "scaling_cur_freq"))?.try_into()?)
}

/// The lowest and highest frequency that the governor may now choose for `cpu`.
pub fn limits(cpu: u32) -> Result<(u32, u32)> {
    let limit = |name| anyhow::Ok(u32::try_from(kernel::read_number(file(cpu, name))?)?);
    Ok((limit("scaling_min_freq")?, limit("scaling_max_freq")?))
}

/// How often the frequency of `cpu` has changed.
pub fn transitions(cpu: u32) -> Result<u64> {
    kernel::read_number(file(cpu, "stats/total_trans"))
}

/// Caps `cpu`, as an administrator or a thermal driver would.
pub fn set_cap(cpu: u32, khz: u32) -> Result<()> {
    kernel::write(file(cpu, "scaling_max_freq"), khz)?;
    eventually("the cap holds", secs(5), || Ok(limits(cpu)?.1 <= khz))
}

/// Changes the governor of `cpu`.
pub fn set_governor(cpu: u32, governor: &str) -> Result<()> {
    kernel::write(file(cpu, "scaling_governor"), governor)
}
