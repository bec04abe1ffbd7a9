// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! The running machine, as sysfs describes it.

use std::fs;
use std::path::Path;

use crate::limits::{MAX_CPUS, MAX_FREQUENCIES};
use crate::{
    Error, FULL_CAPACITY, Frequency, Machine, Policy, PowerPoint, PowerSource, PowerTable,
};

/// The spacing of the steps made up for a driver that takes any frequency in a range.
const STEP_KHZ: u32 = 100_000;
/// acpi-cpufreq lists turbo as a step this far above the highest sustained one.
const TURBO_MARK_KHZ: u32 = 1_000;

impl Machine {
    /// The online CPUs of the machine whose sysfs is mounted at `sysfs`.
    ///
    /// Where sysfs lists no CPU, as in some containers, that is one CPU without cpufreq.
    pub fn read(sysfs: &Path) -> Result<Self, Error> {
        let root = sysfs.join("devices/system/cpu");
        let online = cpu_list(&root.join("online"))?.unwrap_or_else(|| vec![0]);
        let mut policies: Vec<Policy> = Vec::new();
        for &cpu in &online {
            if policies.iter().any(|policy| policy.cpus.contains(&cpu)) {
                continue;
            }
            let directory = |cpu| root.join(format!("cpu{cpu}"));
            let related = cpu_list(&directory(cpu).join("cpufreq/related_cpus"))?
                .unwrap_or_else(|| vec![cpu]);
            let cpus: Vec<_> = related
                .iter()
                .copied()
                .filter(|cpu| online.contains(cpu))
                .collect();
            let mut capacities = Vec::new();
            for &cpu in &cpus {
                capacities.extend(number(&directory(cpu).join("cpu_capacity"))?);
            }
            let frequencies = frequencies(&directory(cpu))?;
            policies.push(Policy {
                cpus,
                capacity: capacities.into_iter().min().unwrap_or(FULL_CAPACITY),
                power: energy_model(sysfs, &related, &frequencies),
                frequencies,
            });
        }
        Ok(Self { policies })
    }
}

/// The steps of one CPU up to its highest sustained one. Empty without cpufreq.
fn frequencies(cpu: &Path) -> Result<Vec<Frequency>, Error> {
    let file = |name| cpu.join("cpufreq").join(name);
    // The kernel lists boost steps in another file.
    let mut steps = numbers(&file("scaling_available_frequencies"))?;
    steps.sort_unstable();
    if matches!(steps[..], [.., below, top] if top - below == TURBO_MARK_KHZ) {
        steps.pop();
    }
    if steps.is_empty() {
        let nominal_mhz = number(&cpu.join("acpi_cppc/nominal_freq"))?;
        let sustained =
            number(&file("base_frequency"))?.or(nominal_mhz.map(|mhz| mhz.saturating_mul(1_000)));
        if let Some(most) = number(&file("cpuinfo_max_freq"))? {
            let top = sustained.unwrap_or(most).min(most);
            let least = number(&file("cpuinfo_min_freq"))?.unwrap_or(top);
            steps.extend(
                (least..top)
                    .step_by(STEP_KHZ as usize)
                    .take(MAX_FREQUENCIES - 1),
            );
            steps.push(top);
        }
    }
    Ok(steps.into_iter().map(Frequency::from_khz).collect())
}

/// The kernel's power figures for the domain of `cpus`, if they can be read and cover `steps`.
/// Debugfs is for root, so to be refused is usual.
fn energy_model(sysfs: &Path, cpus: &[u32], steps: &[Frequency]) -> Option<PowerTable> {
    let domain = |cpu| fs::read_dir(sysfs.join(format!("kernel/debug/energy_model/cpu{cpu}"))).ok();
    let point = |state: &Path| {
        let field = |name| number(&state.join(name)).ok().flatten();
        Some(PowerPoint {
            frequency: Frequency::from_khz(field("frequency")?),
            idle_watts: 0.0,
            busy_watts: f64::from(field("power")?) / 1e6,
        })
    };
    let states = cpus.iter().find_map(domain)?.flatten();
    let points = states.filter_map(|state| point(&state.path())).collect();
    let table = PowerTable::with_source(points, PowerSource::EnergyModel).ok()?;
    steps
        .iter()
        .all(|&step| table.at(step).is_some())
        .then_some(table)
}

/// The parsed words of a file. `None` if it cannot be read: each attribute is optional.
fn words<T>(path: &Path, parse: impl Fn(&str) -> Option<T>) -> Result<Option<Vec<T>>, Error> {
    let Ok(text) = fs::read_to_string(path) else {
        return Ok(None);
    };
    let words = text.split([' ', ',', '\n']).filter(|word| !word.is_empty());
    let parsed = words.map(|word| {
        parse(word).ok_or_else(|| Error::Sysfs {
            path: path.into(),
            problem: format!("{word:?} is not a number"),
        })
    });
    parsed.collect::<Result<_, _>>().map(Some)
}

fn numbers(path: &Path) -> Result<Vec<u32>, Error> {
    Ok(words(path, |word| word.parse().ok())?.unwrap_or_default())
}

/// Firmware writes 0 for a figure that it does not know.
fn number(path: &Path) -> Result<Option<u32>, Error> {
    Ok(numbers(path)?
        .first()
        .copied()
        .filter(|&number| number != 0))
}

/// A list such as `0-3,6` or `0 1`, without the CPUs that a plan cannot name.
fn cpu_list(path: &Path) -> Result<Option<Vec<u32>>, Error> {
    let ranges = words(path, |word| {
        let (first, last) = word.split_once('-').unwrap_or((word, word));
        Some(first.parse().ok()?..=last.parse::<u32>().ok()?.min(MAX_CPUS - 1))
    })?;
    Ok(ranges.map(|ranges| ranges.into_iter().flatten().collect()))
}
