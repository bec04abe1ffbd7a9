// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! Budgets are stated at the highest sustained frequency: warns of measuring at another.

use std::fs;
use std::path::Path;

use crate::terminal;

/// `cpus` is sysfs's folder of CPUs.
pub(super) fn warn(cpus: &Path) {
    for doubt in doubts(cpus) {
        terminal::message("warning", doubt);
    }
}

fn read(folder: &Path, name: &str) -> String {
    fs::read_to_string(folder.join(name))
        .unwrap_or_default()
        .trim()
        .into()
}

fn doubts(cpus: &Path) -> Vec<&'static str> {
    let boosts = read(cpus, "cpufreq/boost") == "1" || read(cpus, "intel_pstate/no_turbo") == "0";
    let may_be_slow = |policy: &Path| {
        read(policy, "scaling_max_freq") != read(policy, "cpuinfo_max_freq")
            || !["", "performance"].contains(&read(policy, "scaling_governor").as_str())
    };
    let mut policies = fs::read_dir(cpus.join("cpufreq"))
        .into_iter()
        .flatten()
        .flatten();
    let slow = policies.any(|policy| may_be_slow(&policy.path()));
    let doubts = [
        (
            boosts,
            "boost is on, so these budgets may be too small; turn it off and measure again",
        ),
        (
            slow,
            "the CPU may have run below its top frequency, so these budgets may be too large; \
             measure under the performance governor, after `multirsv clear`",
        ),
    ];
    doubts
        .into_iter()
        .filter_map(|(holds, text)| holds.then_some(text))
        .collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_cap_and_boost_each_raise_a_doubt() {
        let cpus = tempfile::tempdir().unwrap();
        fs::create_dir_all(cpus.path().join("cpufreq/policy0")).unwrap();
        let count_after = |name: &str, text: &str| {
            fs::write(cpus.path().join("cpufreq").join(name), text).unwrap();
            doubts(cpus.path()).len()
        };
        assert_eq!(count_after("policy0/scaling_governor", "performance\n"), 0);
        assert_eq!(count_after("policy0/cpuinfo_max_freq", "2000000\n"), 1);
        assert_eq!(count_after("boost", "1\n"), 2);
        assert_eq!(count_after("policy0/scaling_max_freq", "2000000\n"), 1);
        assert_eq!(count_after("policy0/scaling_governor", "schedutil\n"), 2);
    }
}
