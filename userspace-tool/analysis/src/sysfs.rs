// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! The running machine, as sysfs describes it.

use std::fs;
use std::path::{Path, PathBuf};

use crate::limits::{MAX_CPUS, MAX_FREQUENCIES};
use crate::{
    Clocking, Error, FULL_CAPACITY, Frequency, Machine, Policy, PowerPoint, PowerSource,
    PowerTable, Scaling, Time,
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
        let online = cpu_list(&sysfs.join("devices/system/cpu/online"))?.unwrap_or_else(|| vec![0]);
        let mut policies: Vec<Policy> = Vec::new();
        for &cpu in &online {
            if policies.iter().any(|policy| policy.cpus.contains(&cpu)) {
                continue;
            }
            let directory = |cpu| cpu_folder(sysfs, cpu);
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
        crate::topology::rate(sysfs, &mut policies)?;
        Ok(Self { policies })
    }

    /// Whether the driver of `cpu` rounds a frequency down to one of the steps of [`Self::read`].
    pub fn rounds_down(sysfs: &Path, cpu: u32) -> bool {
        matches!(Scale::of(&cpu_folder(sysfs, cpu)), Ok(Some(_)))
    }
}

impl Clocking {
    /// Adds what the machine under `sysfs` says of the CPUs of `machine`: their idle states, and
    /// any change of frequency that is slower than usual, unless one has been stated.
    pub fn read(&mut self, sysfs: &Path, machine: &Machine) -> Result<(), Error> {
        let mut slowest = Self::USUAL_CHANGE;
        for policy in &machine.policies {
            for &cpu in &policy.cpus {
                self.idle_exits
                    .insert(cpu, idle_exits(&cpu_folder(sysfs, cpu))?);
            }
            if let (Some(&cpu), Scaling::Adaptive) =
                (policy.cpus.first(), self.scaling_of(&policy.cpus)?)
            {
                let stated = cpu_folder(sysfs, cpu).join("cpufreq/cpuinfo_transition_latency");
                // The highest number stands for unknown.
                let nanos = number(&stated)?.filter(|&nanos| nanos != u32::MAX);
                slowest = slowest.max(Time::from_nanos(nanos.unwrap_or(0).into()));
            }
        }
        self.frequency_change.get_or_insert(slowest);
        Ok(())
    }
}

pub(crate) fn cpu_folder(sysfs: &Path, cpu: u32) -> PathBuf {
    sysfs.join(format!("devices/system/cpu/cpu{cpu}"))
}

/// A state that is disabled counts too, as it can be enabled while the plan is live.
fn idle_exits(cpu: &Path) -> Result<Vec<Time>, Error> {
    let states = fs::read_dir(cpu.join("cpuidle"))
        .into_iter()
        .flatten()
        .flatten();
    let micros = states.filter_map(|state| number(&state.path().join("latency")).transpose());
    micros
        .map(|micros| Ok(Time::from_micros(micros?.into())))
        .collect()
}

/// How amd-pstate and CPPC turn kHz into whole units of performance: they round down.
struct Scale {
    units: u64,
    per_khz: u64,
}

impl Scale {
    fn of(cpu: &Path) -> Result<Option<Self>, Error> {
        let driver = fs::read_to_string(cpu.join("cpufreq/scaling_driver")).unwrap_or_default();
        let cppc = |name| number(&cpu.join("acpi_cppc").join(name));
        let own = |name| number(&cpu.join("cpufreq").join(name));
        let kilo = |mhz: u32| mhz.saturating_mul(1_000);
        let (units, per_khz) = if driver.starts_with("amd-pstate") {
            // With boost off, whose 0 reads as none, it scales by the nominal point.
            match own("boost")?.or(number(&cpu.join("../cpufreq/boost"))?) {
                Some(_) => (own("amd_pstate_highest_perf")?, own("cpuinfo_max_freq")?),
                None => (cppc("nominal_perf")?, own("cpuinfo_max_freq")?),
            }
        } else if driver.starts_with("cppc") {
            let span = |high: Option<u32>, low: Option<u32>| {
                high?.checked_sub(low?).filter(|&span| span > 0)
            };
            let units = span(cppc("nominal_perf")?, cppc("lowest_perf")?);
            match units.zip(span(cppc("nominal_freq")?, cppc("lowest_freq")?)) {
                Some((units, mhz)) => (Some(units), Some(kilo(mhz))),
                None => (cppc("nominal_perf")?, own("cpuinfo_max_freq")?),
            }
        } else {
            (None, None)
        };
        Ok(units.zip(per_khz).map(|(units, per_khz)| Self {
            units: units.into(),
            per_khz: per_khz.into(),
        }))
    }

    /// The least request for each whole unit, from `least` to `top` kHz.
    fn steps(&self, least: u32, top: u32) -> Vec<u32> {
        let unit = |khz: u32| u64::from(khz) * self.units / self.per_khz;
        let units = (unit(least)..=unit(top)).rev().take(MAX_FREQUENCIES);
        let requests = units.map(|unit| (unit * self.per_khz).div_ceil(self.units) as u32);
        let mut steps: Vec<_> = requests.filter(|&khz| khz >= least).collect();
        steps.reverse();
        steps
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
            steps = Scale::of(cpu)?.map_or(Vec::new(), |scale| scale.steps(least, top));
            if steps.is_empty() {
                let below = (least..top).step_by(STEP_KHZ as usize);
                steps.extend(below.take(MAX_FREQUENCIES - 1).chain([top]));
            }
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
pub(crate) fn number(path: &Path) -> Result<Option<u32>, Error> {
    Ok(numbers(path)?
        .first()
        .copied()
        .filter(|&number| number != 0))
}

/// A list such as `0-3,6` or `0 1`, without the CPUs that a plan cannot name.
pub(crate) fn cpu_list(path: &Path) -> Result<Option<Vec<u32>>, Error> {
    let ranges = words(path, |word| {
        let (first, last) = word.split_once('-').unwrap_or((word, word));
        Some(first.parse().ok()?..=last.parse::<u32>().ok()?.min(MAX_CPUS - 1))
    })?;
    Ok(ranges.map(|ranges| ranges.into_iter().flatten().collect()))
}
