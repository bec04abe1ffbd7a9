// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! Made-up sysfs trees of CPUs that are not what they seem: threads, small cores and rounding drivers.

use tempfile::TempDir;

use super::running_machine::sysfs;
use super::*;

/// Each CPU's files are its row of `values`, under `names`. An empty value is no file.
fn tree(names: &[&str], values: &[&[&str]], more: &[(&str, &str)]) -> TempDir {
    let mut files = vec![("online".to_owned(), format!("0-{}", values.len() - 1))];
    for (cpu, row) in values.iter().enumerate() {
        let present = names
            .iter()
            .zip(*row)
            .filter(|(_, value)| !value.is_empty());
        files.extend(present.map(|(name, &value)| (format!("cpu{cpu}/{name}"), value.into())));
    }
    let files = files
        .iter()
        .map(|(name, text)| (name.as_str(), text.as_str()));
    sysfs(&files.chain(more.iter().copied()).collect::<Vec<_>>())
}

fn pinned(cpus: &[u32]) -> Plan {
    let mut plan = plan_of(&vec![(1.0, 10.0); cpus.len()]);
    plan.tasks
        .iter_mut()
        .zip(cpus)
        .for_each(|(task, &cpu)| task.cpu = Some(cpu));
    plan
}

/// Each usable CPU and its capacity.
fn usable(tree: &TempDir, plan: &Plan) -> Vec<(u32, u32)> {
    let policies = Machine::for_plan(plan, tree.path()).unwrap().policies;
    let cpus = policies
        .iter()
        .flat_map(|p| p.cpus.iter().map(|&cpu| (cpu, p.capacity)));
    cpus.collect()
}

#[test]
fn one_thread_of_a_core_is_planned_unless_a_task_names_the_other() {
    let names = ["topology/thread_siblings_list"];
    let tree = tree(&names, &[&["0,2"], &["1,3"], &["0,2"], &["1,3"]], &[]);
    let cpus = |named| {
        usable(&tree, &pinned(named))
            .iter()
            .map(|cpu| cpu.0)
            .collect::<Vec<_>>()
    };
    assert_eq!(cpus(&[]), [0, 1]);
    assert_eq!(cpus(&[3]), [0, 3]);
    assert_eq!(cpus(&[0, 2]), [0, 1, 2]);

    let three = plan_of(&[(7.0, 10.0); 3]);
    assert!(
        !solve(
            &three,
            &Machine::for_plan(&three, tree.path()).unwrap(),
            REAL
        )
        .schedulable
    );
}

const RATED: [&str; 4] = [
    "cpufreq/base_frequency",
    "cpufreq/cpuinfo_max_freq",
    "acpi_cppc/highest_perf",
    "cpu_capacity",
];
const HYBRID: [(&str, &str); 1] = [("../../cpu_atom/cpus", "1")];

#[test]
fn a_small_core_is_rated_by_what_the_kernel_exposes() {
    // 64 * 2 / 5 = 25.6 against 36 * 1.5 / 3.6 = 15.
    for capacity in ["", "1024"] {
        let rows: [&[&str]; 2] = [
            &["2000000", "5000000", "64", capacity],
            &["1500000", "3600000", "36", capacity],
        ];
        assert_eq!(
            usable(&tree(&RATED, &rows, &HYBRID), &pinned(&[])),
            [(0, 1024), (1, 600)]
        );
        // Among cores of one kind that figure is only a ranking, and the clock decides.
        assert_eq!(
            usable(&tree(&RATED, &rows, &[]), &pinned(&[])),
            [(0, 1024), (1, 768)]
        );
    }
    let rows: [&[&str]; 2] = [
        &["2000000", "5000000", "64", "1024"],
        &["1500000", "3600000", "36", "500"],
    ];
    assert_eq!(
        usable(&tree(&RATED, &rows, &HYBRID), &pinned(&[])),
        [(0, 1024), (1, 500)]
    );
}

#[test]
fn a_small_core_without_a_figure_is_left_out_or_asked_about() {
    for highest in ["", "255"] {
        let rows: [&[&str]; 2] = [
            &["2000000", "5000000", highest],
            &["1500000", "3600000", highest],
        ];
        let tree = tree(&RATED, &rows, &HYBRID);
        assert_eq!(usable(&tree, &pinned(&[])), [(0, 1024)]);
        assert_says(
            Machine::for_plan(&pinned(&[1]), tree.path()).unwrap_err(),
            "each with its `capacity`",
        );
    }
}

#[test]
fn no_step_is_one_that_the_driver_would_round_down() {
    let names = [
        "cpufreq/scaling_driver",
        "cpufreq/cpuinfo_min_freq",
        "cpufreq/cpuinfo_max_freq",
        "cpufreq/boost",
        "cpufreq/amd_pstate_highest_perf",
        "acpi_cppc/nominal_perf",
        "acpi_cppc/nominal_freq",
        "acpi_cppc/lowest_perf",
        "acpi_cppc/lowest_freq",
    ];
    // The units that each driver makes of a request, as kHz per so many.
    let cases: [(&[&str], (u64, u64)); 4] = [
        (
            &["amd-pstate", "400000", "4850000", "1", "166", "120", "3500"],
            (4_850_000, 166),
        ),
        (
            &[
                "amd-pstate-epp",
                "400000",
                "3500000",
                "0",
                "166",
                "120",
                "3500",
            ],
            (3_500_000, 120),
        ),
        (
            &[
                "cppc_cpufreq",
                "1000000",
                "3000000",
                "",
                "",
                "31",
                "2800",
                "10",
                "1000",
            ],
            (1_800_000, 21),
        ),
        (
            &["cppc_cpufreq", "1000000", "3000000", "", "", "70"],
            (3_000_000, 70),
        ),
    ];
    for (row, (khz, units)) in cases {
        let tree = tree(&names, &[row], &[]);
        assert!(Machine::rounds_down(tree.path(), 0));
        let steps = Machine::read(tree.path())
            .unwrap()
            .policies
            .remove(0)
            .frequencies;
        assert!(steps.len() > 10, "{row:?}");
        for step in steps.iter().map(|step| u64::from(step.as_khz())) {
            let granted = (step * units / khz) as f64 * khz as f64 / units as f64;
            assert!(
                step as f64 - granted < 1.0,
                "{step} kHz gives {granted} with {row:?}"
            );
        }
    }
    assert!(!Machine::rounds_down(
        tree(&names, &[&["intel_pstate"]], &[]).path(),
        0
    ));
}

#[test]
fn idle_states_and_a_slow_driver_are_read() {
    let names = [
        "cpuidle/state0/latency",
        "cpuidle/state1/latency",
        "cpufreq/cpuinfo_transition_latency",
    ];
    for (stated, expected) in [("20000", 2.0), ("5000000", 5.0), ("4294967295", 2.0)] {
        let tree = tree(&names, &[&["0", "890", stated]], &[]);
        let mut clocking = Clocking::new(Scaling::Adaptive);
        clocking.read(tree.path(), &one_cpu()).unwrap();
        assert_eq!(clocking.idle_exits[&0], [Time::from_micros(890)]);
        assert_eq!(clocking.change_time(), time(expected));
    }
}
