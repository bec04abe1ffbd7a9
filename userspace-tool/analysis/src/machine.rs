// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! The CPUs that a plan is made for.

use std::collections::HashSet;
use std::path::Path;

use crate::limits::*;
use crate::{Error, Frequency, Plan, PowerTable};

/// The capacity of the fastest CPU, on the kernel's scale.
pub const FULL_CAPACITY: u32 = 1024;

/// CPUs that share a clock, as a cpufreq policy's do.
#[derive(Clone, Debug, PartialEq)]
pub struct Policy {
    /// Their numbers.
    pub cpus: Vec<u32>,
    /// How fast each is at its top frequency. Only the ratio to the machine's largest counts.
    pub capacity: u32,
    /// The steps, in any order, up to the highest sustained one. Empty: there is no cpufreq.
    pub frequencies: Vec<Frequency>,
    /// What they draw. `None`: the analytic default.
    pub power: Option<PowerTable>,
}

impl Policy {
    /// CPUs of full capacity, with the default power model.
    pub fn new(cpus: Vec<u32>, frequencies: Vec<Frequency>) -> Self {
        Self {
            cpus,
            capacity: FULL_CAPACITY,
            frequencies,
            power: None,
        }
    }
}

/// The CPUs that a plan is made for.
#[derive(Clone, Debug, PartialEq)]
pub struct Machine {
    /// Each CPU is in one of these.
    pub policies: Vec<Policy>,
}

impl Machine {
    /// CPU 0 alone, with these steps.
    pub fn single(frequencies: Vec<Frequency>) -> Self {
        Self {
            policies: vec![Policy::new(vec![0], frequencies)],
        }
    }

    /// The machine that `plan` describes, or failing that the one under `sysfs` (`/sys`), with
    /// one thread of each core.
    ///
    /// A plan with frequencies and no policies has CPU 0 and every CPU up to the highest that a
    /// task names, each with a clock of its own.
    pub fn for_plan(plan: &Plan, sysfs: &Path) -> Result<Self, Error> {
        let settings = &plan.settings;
        let mut policies = if !settings.policies.is_empty() {
            settings.policies.clone()
        } else if settings.frequencies.is_empty() {
            Self::usable(sysfs, plan)?
        } else {
            let last = plan.tasks.iter().filter_map(|task| task.cpu).max();
            let cpus = 0..=last.unwrap_or(0).min(MAX_CPUS);
            cpus.map(|cpu| Policy::new(vec![cpu], Vec::new())).collect()
        };
        for policy in &mut policies {
            if policy.frequencies.is_empty() {
                policy.frequencies.clone_from(&settings.frequencies);
            }
        }
        Ok(Self { policies })
    }

    /// Checks that it has a CPU, that none is listed twice, and that every number is in range.
    pub fn validate(&self) -> Result<(), Error> {
        Error::unless(!self.policies.is_empty(), || {
            "the machine has no CPU".into()
        })?;
        let mut seen = HashSet::new();
        for policy in &self.policies {
            Error::unless(!policy.cpus.is_empty(), || "a policy has no CPU".into())?;
            for &cpu in &policy.cpus {
                Error::unless(cpu < MAX_CPUS, || {
                    format!("a policy has CPU {cpu}; CPU numbers must be below {MAX_CPUS}")
                })?;
                Error::unless(seen.insert(cpu), || {
                    format!("CPU {cpu} is listed twice; a CPU is in one policy")
                })?;
            }
            let (cpu, steps) = (policy.cpus[0], &policy.frequencies);
            Error::unless(policy.capacity > 0, || {
                format!("the capacity of CPU {cpu} must be above zero")
            })?;
            Error::unless(!steps.contains(&Frequency::from_khz(0)), || {
                format!("the frequencies of CPU {cpu} must be 1kHz or more")
            })?;
            Error::unless(steps.iter().all(|&step| step <= MAX_FREQUENCY), || {
                format!("the frequencies of CPU {cpu} must be {MAX_FREQUENCY} or less")
            })?;
            Error::unless(steps.len() <= MAX_FREQUENCIES, || {
                format!(
                    "CPU {cpu} has {} frequencies; the limit is {MAX_FREQUENCIES}",
                    steps.len()
                )
            })?;
        }
        Ok(())
    }
}
