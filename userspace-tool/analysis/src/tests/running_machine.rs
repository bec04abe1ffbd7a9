// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! Reading a machine from a made-up sysfs.

use std::fs;

use tempfile::TempDir;

use super::*;

/// Paths are below the CPUs' directory.
pub(super) fn sysfs(files: &[(&str, &str)]) -> TempDir {
    let root = TempDir::new().unwrap();
    fs::create_dir_all(root.path().join("devices/system/cpu")).unwrap();
    for (name, text) in files {
        let path = match name.strip_prefix("energy/") {
            Some(name) => root.path().join("kernel/debug/energy_model").join(name),
            None => root.path().join("devices/system/cpu").join(name),
        };
        fs::create_dir_all(path.parent().unwrap()).unwrap();
        fs::write(path, format!("{text}\n")).unwrap();
    }
    root
}

fn read(files: &[(&str, &str)]) -> Vec<Policy> {
    Machine::read(sysfs(files).path()).unwrap().policies
}

const TABLE: &str = "cpu0/cpufreq/scaling_available_frequencies";

#[test]
fn policies_capacities_and_offline_cpus() {
    let policies = read(&[
        ("online", "0-1,3,255-300"),
        ("cpu0/cpufreq/related_cpus", "0 1"),
        (TABLE, "600000 400000 500000 "),
        ("cpu0/cpu_capacity", "450"),
        ("cpu1/cpu_capacity", "446"),
        ("cpu3/cpufreq/related_cpus", "2 3"),
        (
            "cpu3/cpufreq/scaling_available_frequencies",
            "1800000 1900000",
        ),
        ("cpu3/cpufreq/scaling_boost_frequencies", "2000000"),
        ("cpu3/cpufreq/cpuinfo_max_freq", "2000000"),
    ]);
    let little = Policy {
        capacity: 446,
        ..Policy::new(vec![0, 1], steps(400, 600))
    };
    assert_eq!(
        policies,
        [
            little,
            Policy::new(vec![3], steps(1800, 1900)),
            Policy::new(vec![255], vec![])
        ]
    );
}

#[test]
fn boost_is_never_the_top_step() {
    let range = [
        ("cpu0/cpufreq/cpuinfo_min_freq", "800000"),
        ("cpu0/cpufreq/cpuinfo_max_freq", "1500000"),
    ];
    for (file, text, top) in [
        (TABLE, "1001000 1000000 900000 800000", 1000),
        ("cpu0/cpufreq/base_frequency", "1100000", 1100),
        ("cpu0/acpi_cppc/nominal_freq", "1200", 1200),
        ("cpu0/acpi_cppc/nominal_freq", "0", 1500),
        ("cpu0/acpi_cppc/nominal_freq", "1600", 1500),
    ] {
        assert_eq!(
            read(&[range[0], range[1], (file, text)])[0].frequencies,
            steps(800, top),
            "{file}"
        );
    }
    let wide = read(&[range[0], (range[1].0, "4000000000")]);
    assert_eq!(wide[0].frequencies.len(), limits::MAX_FREQUENCIES);
}

#[test]
fn the_energy_model_is_used_if_it_covers_every_step() {
    let power = |frequencies| {
        let mut policies = read(&[
            ("online", "1"),
            ("cpu1/cpufreq/related_cpus", "0 1"),
            ("cpu1/cpufreq/scaling_available_frequencies", frequencies),
            ("energy/cpu0/cpus", "0-1"),
            ("energy/cpu0/ps:500000/frequency", "500000"),
            ("energy/cpu0/ps:500000/power", "250000"),
            ("energy/cpu0/ps:900000/frequency", "900000"),
            ("energy/cpu0/ps:900000/power", "1500000"),
        ]);
        policies.remove(0).power
    };
    let table = power("500000 900000").unwrap();
    let watts: Vec<_> = table
        .points()
        .iter()
        .map(|point| point.busy_watts)
        .collect();
    assert_eq!(
        (table.source(), watts),
        (PowerSource::EnergyModel, vec![0.25, 1.5])
    );
    assert_eq!(power("500000 1000000"), None);
}

#[test]
fn nothing_is_one_plain_cpu_and_nonsense_is_an_error() {
    assert_eq!(read(&[]), Machine::single(vec![]).policies);
    let error = Machine::read(sysfs(&[(TABLE, "800000 fast")]).path()).unwrap_err();
    assert_says(
        error,
        "scaling_available_frequencies\": \"fast\" is not a number",
    );
}

#[test]
fn a_plan_that_lists_frequencies_does_not_depend_on_the_host() {
    let host = sysfs(&[("online", "0-7"), (TABLE, "300000")]);
    let policies = |plan: &Plan| Machine::for_plan(plan, host.path()).unwrap().policies;
    let mut plan = plan_of(&[(1.0, 10.0)]);
    assert_eq!(
        (policies(&plan).len(), &policies(&plan)[0].frequencies),
        (8, &steps(300, 300))
    );

    plan.settings.frequencies = steps(800, 900);
    let cpu = |cpu| Policy::new(vec![cpu], steps(800, 900));
    assert_eq!(policies(&plan), [cpu(0)]);
    plan.tasks[0].cpu = Some(2);
    assert_eq!(policies(&plan), [0, 1, 2].map(cpu));

    let own = Policy::new(vec![4, 5], steps(100, 200));
    plan.settings.policies = vec![Policy::new(vec![2], vec![]), own.clone()];
    assert_eq!(policies(&plan), [cpu(2), own]);
}
