// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! The machine that a plan describes, held against the one that is running.

use std::path::Path;

use multirsv_analysis::{Frequency, Machine, Plan, Policy};

use crate::{Error, Result};

/// The machine to plan for, and what the user should know of how it differs from the plan's.
///
/// `sysfs` is where the running machine is described: `/sys`, but for a test.
pub fn machine_for(plan: &Plan, sysfs: &Path) -> Result<(Machine, Vec<String>)> {
    let lists_steps = |cpu| {
        let steps = format!("devices/system/cpu/cpu{cpu}/cpufreq/scaling_available_frequencies");
        sysfs.join(steps).exists()
    };
    let (mut described, running) = (Machine::for_plan(plan, sysfs)?, Machine::read(sysfs)?);
    described.validate()?;
    for real in (running.policies.iter()).filter(|real| Machine::rounds_down(sysfs, real.cpus[0])) {
        round_up(&mut described, real);
    }
    reconcile(described, &running, lists_steps)
}

/// Moves each described step of `real`'s CPUs up to one that its driver would not round down.
fn round_up(described: &mut Machine, real: &Policy) {
    let shares = |policy: &&mut Policy| policy.cpus.iter().any(|cpu| real.cpus.contains(cpu));
    for step in described
        .policies
        .iter_mut()
        .filter(shares)
        .flat_map(|p| &mut p.frequencies)
    {
        let above = real
            .frequencies
            .iter()
            .filter(|offered| *offered >= step)
            .min();
        *step = above.copied().unwrap_or(*step);
    }
}

/// Keeps the described CPUs and steps, and takes from `running` which of them have or share a clock.
///
/// A driver that lists no steps takes any frequency in its range.
fn reconcile(
    described: Machine,
    running: &Machine,
    lists_steps: impl Fn(u32) -> bool,
) -> Result<(Machine, Vec<String>)> {
    let (mut policies, mut remarks) = (described.policies, Vec::new());
    for &cpu in policies.iter().flat_map(|policy| &policy.cpus) {
        if !running.policies.iter().any(|real| real.cpus.contains(&cpu)) {
            return Err(Error::Machine(format!(
                "the plan has CPU {cpu}, which is offline or missing on this machine"
            )));
        }
    }
    for real in &running.policies {
        let shares = |policy: &Policy| policy.cpus.iter().any(|cpu| real.cpus.contains(cpu));
        let Some(position) = policies.iter().position(shares) else {
            continue;
        };
        let (sharing, others) = policies.into_iter().partition(shares);
        let mut policy = merge(sharing)?;
        if real.frequencies.is_empty() {
            policy.frequencies.clear();
        } else if !policy.frequencies.is_empty() {
            remarks.extend(check_steps(&policy, real, lists_steps(real.cpus[0]))?);
        }
        policies = others;
        policies.insert(position, policy);
    }
    Ok((Machine { policies }, remarks))
}

/// One policy for `sharing`, which is not empty and whose CPUs have one clock.
fn merge(mut sharing: Vec<Policy>) -> Result<Policy> {
    let mut merged = sharing.remove(0);
    let steps = |policy: &Policy| {
        let mut steps = policy.frequencies.clone();
        steps.sort();
        steps
    };
    for policy in sharing {
        if steps(&policy) != steps(&merged) || policy.capacity != merged.capacity {
            return Err(Error::Machine(format!(
                "CPUs {} and {} share a clock on this machine; put them in one [[policy]]",
                merged.cpus[0], policy.cpus[0]
            )));
        }
        merged.cpus.extend(policy.cpus);
    }
    Ok(merged)
}

/// Refuses a step that the CPU lacks, as cpufreq would round it to a slower one.
fn check_steps(policy: &Policy, real: &Policy, listed: bool) -> Result<Option<String>> {
    let cpu = real.cpus[0];
    let (slowest, fastest) = (real.frequencies.iter().min(), real.frequencies.iter().max());
    let offered = |step: &Frequency| match listed {
        true => real.frequencies.contains(step),
        false => (slowest..=fastest).contains(&Some(step)),
    };
    if let Some(step) = policy.frequencies.iter().find(|step| !offered(step)) {
        let steps: Vec<_> = real.frequencies.iter().map(|f| f.to_string()).collect();
        return Err(Error::Machine(format!(
            "the plan lists {step}, which CPU {cpu} does not offer\n  \
             it has {}; leave `frequencies` out to use them all",
            steps.join(", ")
        )));
    }
    let tops = policy.frequencies.iter().max().zip(fastest);
    Ok(tops
        .filter(|(top, fastest)| top < fastest)
        .map(|(top, fastest)| {
            format!(
                "budgets are taken as measured at {top}, the plan's highest frequency, \
             though CPU {cpu} reaches {fastest}"
            )
        }))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn machine(policies: &[(&[u32], &[u32])]) -> Machine {
        let policy = |&(cpus, mhz): &(&[u32], &[u32])| {
            let steps = mhz.iter().copied().map(Frequency::from_mhz);
            Policy::new(cpus.to_vec(), steps.collect())
        };
        Machine {
            policies: policies.iter().map(policy).collect(),
        }
    }

    fn on_board(described: &[(&[u32], &[u32])]) -> Result<(Machine, Vec<String>)> {
        let board = machine(&[(&[0, 1], &[800, 1000, 2000]), (&[2], &[])]);
        reconcile(machine(described), &board, |_| true)
    }

    #[test]
    fn the_running_machine_says_which_cpus_have_and_share_a_clock() {
        let steps: &[u32] = &[1000, 2000];
        let (found, remarks) = on_board(&[(&[0], steps), (&[1], steps), (&[2], steps)]).unwrap();
        assert_eq!(found, machine(&[(&[0, 1], steps), (&[2], &[])]));
        assert!(remarks.is_empty());
    }

    #[test]
    fn what_the_machine_lacks_is_refused() {
        let refusal = |described| on_board(described).unwrap_err().to_string();
        assert!(refusal(&[(&[3], &[2000])]).contains("CPU 3"));
        assert!(refusal(&[(&[0], &[900, 2000])]).contains("900MHz"));
        assert!(refusal(&[(&[0], &[2000]), (&[1], &[800])]).contains("share a clock"));
    }

    #[test]
    fn a_driver_without_steps_takes_its_whole_range() {
        let board = machine(&[(&[0], &[800, 2000])]);
        let accepts = |mhz| reconcile(machine(&[(&[0], &[mhz])]), &board, |_| false).is_ok();
        assert_eq!([700, 900, 2100].map(accepts), [false, true, false]);
    }

    #[test]
    fn a_step_that_the_driver_would_round_down_is_raised() {
        let mut described = machine(&[(&[0], &[1000, 1500, 3000]), (&[1], &[1000])]);
        round_up(
            &mut described,
            &machine(&[(&[0], &[990, 1020, 1500, 2000])]).policies[0],
        );
        assert_eq!(
            described,
            machine(&[(&[0], &[1020, 1500, 3000]), (&[1], &[1000])])
        );
    }

    #[test]
    fn a_lower_top_frequency_is_pointed_out() {
        let (_, remarks) = on_board(&[(&[0], &[800, 1000])]).unwrap();
        assert!(remarks[0].contains("measured at 1GHz"), "{remarks:?}");
    }
}
