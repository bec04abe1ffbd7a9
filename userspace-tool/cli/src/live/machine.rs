// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! The running machine.

use multirsv_analysis::{Frequency, Machine, Policy};

use super::snapshot::Snapshot;
use crate::doctor::name_cpus;

pub const SYSFS: &str = "/sys";

/// What the fixed frequencies of the live plan do to the other work on their clocks.
pub fn caps(snapshot: &Snapshot) -> Vec<String> {
    let policies = Machine::read(SYSFS.as_ref()).map_or(Vec::new(), |machine| machine.policies);
    let cap = |policy: &Policy| {
        let mut planned = snapshot
            .cpus
            .iter()
            .filter(|cpu| policy.cpus.contains(&cpu.cpu));
        let khz = planned.find(|cpu| cpu.scaling == "fixed")?.frequency_khz?;
        let top = *policy
            .frequencies
            .iter()
            .max()
            .filter(|top| top.as_khz() > khz)?;
        Some(format!(
            "all work on {} now runs at {} of {top}, up to {:.1} times slower\n  \
             with scaling = \"floor\" under [cpu], the governor may go faster",
            name_cpus(&policy.cpus),
            Frequency::from_khz(khz),
            f64::from(top.as_khz()) / f64::from(khz)
        ))
    };
    policies.iter().filter_map(cap).collect()
}

/// The number in a cpufreq file of `cpu`.
pub fn cpufreq_number(cpu: u32, file: &str) -> Option<u32> {
    let path = format!("{SYSFS}/devices/system/cpu/cpu{cpu}/cpufreq/{file}");
    std::fs::read_to_string(path).ok()?.trim().parse().ok()
}
