// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! cpufreq as sysfs shows it. Frequencies are in kHz.

use std::collections::BTreeMap;
use std::path::PathBuf;

use anyhow::{Context, Result};

use crate::clock::{eventually, ms, secs};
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

/// The governor of `cpu`.
pub fn governor(cpu: u32) -> Result<String> {
    kernel::read(file(cpu, "scaling_governor"))
}

/// All that an administrator can set for `cpu`, and choose from.
pub fn settings(cpu: u32) -> Result<(String, String, (u32, u32))> {
    let offered = kernel::read(file(cpu, "scaling_available_governors"))?;
    Ok((governor(cpu)?, offered, limits(cpu)?))
}

/// How long the CPUs on `cpu`'s clock have been busy at each step, by the emulated driver's count.
pub fn busy_times(cpu: u32) -> Result<BTreeMap<u32, u64>> {
    by_step(cpu, "busy_time_in_state", 1)
}

/// How long that clock has been at each step, to 10 ms.
pub fn times(cpu: u32) -> Result<BTreeMap<u32, u64>> {
    by_step(cpu, "stats/time_in_state", ms(10))
}

fn by_step(cpu: u32, name: &str, unit: u64) -> Result<BTreeMap<u32, u64>> {
    let entry = |line: &str| {
        let (khz, time) = line.split_once(' ').context("a line has no time")?;
        Ok((khz.parse()?, time.parse::<u64>()? * unit))
    };
    kernel::read(file(cpu, name))?.lines().map(entry).collect()
}

/// An emulated driver that is slow or faulty, until this is dropped.
pub struct Driver(());

impl Driver {
    /// It sleeps for `time` in each change, and says so.
    pub fn changing_in(time: u64) -> Result<Self> {
        write_parameter("change_us", time / 1000)?;
        Self::stating(time)
    }

    /// It says that a change takes `time`.
    pub fn stating(time: u64) -> Result<Self> {
        Self::set("stated_us", time / 1000)
    }

    /// It fails to go above `khz`.
    pub fn reaching(khz: u32) -> Result<Self> {
        Self::set("reach_khz", khz.into())
    }

    fn set(parameter: &str, value: u64) -> Result<Self> {
        write_parameter(parameter, value).map(|()| Self(()))
    }
}

/// The emulated driver as a real board's, until this is dropped.
pub struct Board(());

impl Board {
    /// `test-vm/modules/boards.c` has the names.
    pub fn imitate(name: &str) -> Result<Self> {
        write_parameter("board", name).map(|()| Self(()))
    }

    /// Its bus or its firmware takes `time` over each request.
    pub fn answer_in(&self, time: u64) -> Result<()> {
        write_parameter("device_us", time / 1000)
    }
}

impl Drop for Board {
    fn drop(&mut self) {
        let _ = write_parameter("device_us", 100);
        let _ = write_parameter("board", "emulated");
    }
}

fn write_parameter(name: &str, value: impl ToString) -> Result<()> {
    kernel::write(
        format!("/sys/module/emulated_cpufreq/parameters/{name}"),
        value,
    )
}

impl Drop for Driver {
    fn drop(&mut self) {
        for (name, value) in [
            ("change_us", 0),
            ("stated_us", 0),
            ("reach_khz", FASTEST_KHZ),
        ] {
            let _ = write_parameter(name, value);
        }
    }
}
