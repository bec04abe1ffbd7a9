// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! Which of the running machine's CPUs are whole ones, and how they compare.

use std::path::Path;

use crate::sysfs::{cpu_folder, cpu_list, number};
use crate::{Error, FULL_CAPACITY, Machine, Plan, Policy};

impl Machine {
    /// The other online threads of `cpu`'s core, on the machine whose sysfs is at `sysfs`.
    pub fn siblings(sysfs: &Path, cpu: u32) -> Vec<u32> {
        let list = cpu_list(&cpu_folder(sysfs, cpu).join("topology/thread_siblings_list"));
        let mut siblings = list.ok().flatten().unwrap_or_default();
        siblings.retain(|&sibling| sibling != cpu);
        siblings
    }

    /// The CPUs of the running machine that `plan` may count on.
    ///
    /// That is one thread of each core, and no core whose speed is unknown. A thread that a task
    /// names is kept.
    pub(crate) fn usable(sysfs: &Path, plan: &Plan) -> Result<Vec<Policy>, Error> {
        let mut policies = Self::read(sysfs)?.policies;
        let named = |cpu: u32| plan.tasks.iter().find(|task| task.cpu == Some(cpu));
        let unrated = unrated(sysfs, &policies)?;
        if let Some((task, cpu)) = unrated.iter().find_map(|&cpu| Some((named(cpu)?, cpu))) {
            return Err(Error::Setting(format!(
                "task {:?} has cpu = {cpu}, an efficiency core whose speed the kernel does not \
                 give\n  describe the CPUs in [[policy]] tables, each with its `capacity`",
                task.name
            )));
        }
        let gives_way = |cpu: u32| {
            let mut siblings = Self::siblings(sysfs, cpu).into_iter();
            unrated.contains(&cpu) || siblings.any(|other| other < cpu || named(other).is_some())
        };
        for policy in &mut policies {
            policy
                .cpus
                .retain(|&cpu| named(cpu).is_some() || !gives_way(cpu));
        }
        policies.retain(|policy| !policy.cpus.is_empty());
        Ok(policies)
    }
}

/// The efficiency cores among `policies`, if they are of two kinds. Each kind has its own counters.
fn efficiency_cores(sysfs: &Path, policies: &[Policy]) -> Result<Vec<u32>, Error> {
    let listed = cpu_list(&sysfs.join("devices/cpu_atom/cpus"))?.unwrap_or_default();
    let cpus = policies.iter().flat_map(|policy| &policy.cpus).copied();
    let (small, large): (Vec<_>, Vec<_>) = cpus.partition(|cpu| listed.contains(cpu));
    Ok(if large.is_empty() { Vec::new() } else { small })
}

/// The efficiency cores for which neither the kernel nor the firmware has a figure.
fn unrated(sysfs: &Path, policies: &[Policy]) -> Result<Vec<u32>, Error> {
    let is_rated = kernel_rates(sysfs, policies)? || firmware_ratings(sysfs, policies)?.is_some();
    Ok(if is_rated {
        Vec::new()
    } else {
        efficiency_cores(sysfs, policies)?
    })
}

/// Whether `cpu_capacity` tells CPUs apart. Some kernels give every x86 CPU the same.
fn kernel_rates(sysfs: &Path, policies: &[Policy]) -> Result<bool, Error> {
    let mut capacities = Vec::new();
    for &cpu in policies.iter().flat_map(|policy| &policy.cpus) {
        capacities.push(number(&cpu_folder(sysfs, cpu).join("cpu_capacity"))?);
    }
    Ok(capacities.iter().any(|capacity| *capacity != capacities[0]))
}

/// Each policy's speed at its top step by CPPC, whose unit is the same for every kind of core.
fn firmware_ratings(sysfs: &Path, policies: &[Policy]) -> Result<Option<Vec<f64>>, Error> {
    let (mut ratings, mut per_khz) = (Vec::new(), Vec::new());
    for policy in policies {
        let folder = cpu_folder(sysfs, policy.cpus[0]);
        let highest = number(&folder.join("acpi_cppc/highest_perf"))?;
        let boost_khz = number(&folder.join("cpufreq/cpuinfo_max_freq"))?;
        let Some(((highest, boost_khz), top)) = highest.zip(boost_khz).zip(top_khz(policy)) else {
            return Ok(None);
        };
        per_khz.push(f64::from(highest) / f64::from(boost_khz));
        ratings.push(f64::from(highest) * (top / f64::from(boost_khz)).min(1.0));
    }
    // Some firmware gives every core one figure, which would rate the small ones highest.
    let small = efficiency_cores(sysfs, policies)?;
    let of_kind = |wanted: bool| {
        let kinds = policies
            .iter()
            .map(|policy| small.contains(&policy.cpus[0]));
        let both = kinds
            .zip(&per_khz)
            .filter(|(is_small, _)| *is_small == wanted);
        both.map(|(_, &per_khz)| per_khz).fold(0.0, f64::max)
    };
    Ok((of_kind(true) < of_kind(false)).then_some(ratings))
}

fn top_khz(policy: &Policy) -> Option<f64> {
    Some(policy.frequencies.iter().max()?.as_khz().into())
}

/// Gives `policies` their capacities, where `cpu_capacity` has not.
pub(crate) fn rate(sysfs: &Path, policies: &mut [Policy]) -> Result<(), Error> {
    if kernel_rates(sysfs, policies)? {
        return Ok(());
    }
    // Among cores of one kind CPPC only says which boosts best, and the clock is the measure.
    let by_firmware = match efficiency_cores(sysfs, policies)?[..] {
        [] => None,
        _ => firmware_ratings(sysfs, policies)?,
    };
    let Some(ratings) = by_firmware.or_else(|| policies.iter().map(top_khz).collect()) else {
        return Ok(());
    };
    let best = ratings.iter().copied().fold(0.0, f64::max);
    for (policy, rating) in policies.iter_mut().zip(ratings) {
        policy.capacity = ((f64::from(FULL_CAPACITY) * (rating / best)) as u32).max(1);
    }
    Ok(())
}
