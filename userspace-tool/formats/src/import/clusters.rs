// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! From the clusters of a power table to a plan's `[cpu]`, or to its policies.

use multirsv_analysis::{FULL_CAPACITY, Policy, Settings};

use crate::choice::ClusterChoice;
use crate::error::quoted;
use crate::power::clusters::{Cluster, listed};
use crate::power::{self, Column};
use crate::table::Table;
use crate::{Error, Note, Result};

/// The settings that `table` gives for the `chosen` clusters, or for all if none is chosen.
pub(super) fn settings(
    table: &Table<Column>,
    chosen: &[ClusterChoice],
    notes: &mut Vec<Note>,
) -> Result<Settings> {
    let mut all = power::clusters(table)?;
    // "4" and "2" are likelier counts of CPUs than their numbers.
    if !(all.iter().flat_map(|cluster| &cluster.cpus)).any(|cpus| cpus.len() > 1) {
        all.iter_mut().for_each(|cluster| cluster.cpus = None);
    }
    let used = match chosen {
        [] => Ok(all.clone()),
        _ => chosen.iter().map(|choice| choose(&all, choice)).collect(),
    };
    let used: Vec<Cluster> = used.map_err(|error| error.at(table.header_line))?;
    for cluster in (all.iter()).filter(|cluster| !used.iter().any(|u| u.name == cluster.name)) {
        let text = format!("not carried over: cluster {}", quoted(&cluster.name));
        notes.push(Note::new(None, text));
    }
    let mut settings = Settings::default();
    match &used[..] {
        [only] if chosen.iter().all(|choice| choice.cpus.is_none()) => {
            if only.cpus.is_some() {
                notes.push(Note::new(None, "not carried over: the cluster's CPUs"));
            }
            settings.frequencies = only.frequencies();
            settings.power = Some(only.table()?);
        }
        _ => settings.policies = policies(&used, notes).map_err(|e| e.at(table.header_line))?,
    }
    Ok(settings)
}

fn choose(all: &[Cluster], choice: &ClusterChoice) -> Result<Cluster> {
    let Some(cluster) = all.iter().find(|cluster| cluster.is_called(&choice.name)) else {
        let hint = match all {
            [only] if only.name.is_empty() => "the power table has no column \"cluster\"".into(),
            _ => listed(all),
        };
        return Err(Error::new(format!("there is no cluster {}", quoted(&choice.name))).hint(hint));
    };
    Ok(Cluster {
        cpus: choice.cpus.clone().or(cluster.cpus.clone()),
        ..cluster.clone()
    })
}

fn policies(clusters: &[Cluster], notes: &mut Vec<Note>) -> Result<Vec<Policy>> {
    let stated: Option<Vec<u64>> = clusters.iter().map(|cluster| cluster.capacity).collect();
    let speeds = stated.unwrap_or_else(|| {
        if clusters.len() > 1 {
            let text = "the table has no capacities, so each cluster's is assumed from its top \
                        frequency; a small core is slower than that, so set capacity from \
                        /sys/devices/system/cpu/cpuN/cpu_capacity";
            notes.push(Note::new(None, text));
        }
        let top = |cluster: &Cluster| cluster.frequencies().last().map_or(1, |top| top.as_khz());
        clusters.iter().map(|cluster| top(cluster).into()).collect()
    });
    let fastest = speeds.iter().copied().max().unwrap_or(1);
    let mut policies: Vec<Policy> = Vec::new();
    for (cluster, speed) in clusters.iter().zip(speeds) {
        let cpus = cluster.cpus.clone().ok_or_else(|| {
            let name = &cluster.name;
            Error::new(format!("{}, but not their CPUs", listed(clusters))).hint(format!(
                "give each one's CPUs, as in --cluster {}, or use one alone with --cluster {}",
                quoted(&format!("{name}=0-3")),
                quoted(name)
            ))
        })?;
        let is_taken = |cpu: &&u32| policies.iter().any(|policy| policy.cpus.contains(cpu));
        if let Some(cpu) = cpus.iter().find(is_taken) {
            return Err(Error::new(format!("CPU {cpu} is in two clusters"))
                .hint("give each cluster its own CPUs, with --cluster NAME=CPUS"));
        }
        let share = u128::from(speed) * u128::from(FULL_CAPACITY) / u128::from(fastest);
        policies.push(Policy {
            capacity: (share as u32).max(1),
            power: Some(cluster.table()?),
            ..Policy::new(cpus, cluster.frequencies())
        });
    }
    Ok(policies)
}
