// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! Each fault in turn, on a made-up machine that is otherwise healthy.

use multirsv_client::{Clock, Cpu, Plan, Reserve};

use super::*;

const POLICY: &str = "sys/devices/system/cpu/cpu0/cpufreq";
const FAIR: &str = "sys/kernel/debug/sched/fair_server/cpu0";

/// A path and its text. Without text, the path is removed.
type Change<'a> = (&'a str, Option<&'a str>);

fn stat(command: &str, flags: u32, priority: u32, policy: i32) -> String {
    let zeros = |count| " 0".repeat(count);
    format!(
        "7 ({command}) S{} {flags}{} {priority} {policy} 0",
        zeros(5),
        zeros(30)
    )
}

fn findings(changes: &[Change], plan: &Plan) -> Vec<Finding> {
    let root = tempfile::tempdir().unwrap();
    let healthy = [
        ("proc/version", "Linux version 6.12.0 #1 SMP PREEMPT_RT Fri"),
        (
            "proc/kallsyms",
            "0 T rust_fmt_argument\n0 T sched_group_set_rt_runtime",
        ),
        ("proc/self/status", "CapEff:\t0000000000800000"),
        ("proc/self/cgroup", "0::/app\n4:cpu,cpuacct:/app"),
        ("proc/sys/kernel/sched_rt_runtime_us", "950000"),
        ("proc/sys/kernel/sched_rt_period_us", "1000000"),
        (
            "proc/7/task/7/stat",
            &stat("irq/9-acpi", 0x20_0000, 50, libc::SCHED_FIFO),
        ),
        ("proc/7/task/7/status", "Cpus_allowed_list:\t0-3"),
        ("dev/multirsv", ""),
        ("sys/module/multirsv/initstate", "live"),
        ("sys/fs/cgroup/cpu,cpuacct/app/cpu.rt_period_us", "1000000"),
        ("sys/devices/system/cpu/online", "0"),
        (&format!("{POLICY}/related_cpus"), "0"),
        (&format!("{POLICY}/affected_cpus"), "0"),
        (
            &format!("{POLICY}/scaling_available_frequencies"),
            "1000000 2000000",
        ),
        (&format!("{POLICY}/cpuinfo_min_freq"), "1000000"),
        (&format!("{POLICY}/cpuinfo_max_freq"), "2000000"),
        (&format!("{POLICY}/scaling_max_freq"), "2000000"),
        (&format!("{FAIR}/runtime"), "50000000"),
        (&format!("{FAIR}/period"), "1000000000"),
    ];
    let healthy = healthy.map(|(path, text)| (path, Some(text)));
    for (path, text) in healthy.iter().chain(changes) {
        let path = root.path().join(path);
        std::fs::create_dir_all(path.parent().unwrap()).unwrap();
        match text {
            Some(text) => std::fs::write(path, text).unwrap(),
            None if path.is_dir() => std::fs::remove_dir_all(path).unwrap(),
            None => std::fs::remove_file(path).unwrap(),
        }
    }
    let system = System {
        root: root.path().into(),
    };
    let subject = Subject::new(&system, plan, None);
    let mut findings = examine(&[&BLOCKING[..], &VOIDING].concat(), &system, &subject);
    findings.retain(|finding| finding.verdict != Verdict::Ok);
    findings
}

fn verdicts(changes: &[Change], plan: &Plan) -> Vec<(&'static str, Verdict)> {
    let findings = findings(changes, plan);
    assert!(findings.iter().all(|finding| finding.fix.is_some()));
    findings.iter().map(|f| (f.check, f.verdict)).collect()
}

#[test]
fn a_healthy_machine_has_no_finding() {
    assert_eq!(verdicts(&[], &Plan::default()), []);
}

#[test]
fn each_fault_is_found_by_its_own_check() {
    use Verdict::{Problem, Unknown, Warning};
    let rival = stat("a) S (b", 0, 51, libc::SCHED_RR);
    let deadline = stat("player", 0, 0, libc::SCHED_DEADLINE);
    let impostor = stat("migration/0", 0, 99, libc::SCHED_FIFO);
    #[rustfmt::skip]
    let cases: [(Change, _, _); 18] = [
        (("proc/version", Some("Linux 6.12 #1 SMP PREEMPT_DYNAMIC Fri")), "preempt_rt", Problem),
        (("sys/module/multirsv", None), "module", Problem),
        (("dev/multirsv", None), "module", Problem),
        (("proc/self/status", Some("CapEff:\t00000000ff7fffff")), "permissions", Warning),
        ((POLICY, None), "cpufreq", Warning),
        (("sys/devices/system/cpu/cpufreq/boost", Some("1")), "boost", Problem),
        (("sys/devices/system/cpu/intel_pstate/no_turbo", Some("0")), "boost", Problem),
        ((&format!("{POLICY}/scaling_max_freq"), Some("1000000")), "frequency_cap", Problem),
        ((&format!("{FAIR}/runtime"), Some("60000000")), "fair_server", Problem),
        ((&format!("{FAIR}/period"), Some("100000000")), "fair_server", Problem),
        ((FAIR, None), "fair_server", Unknown),
        (("proc/sys/kernel/sched_rt_runtime_us", Some("500000")), "rt_throttling", Problem),
        (("sys/fs/cgroup/cpu,cpuacct/app/cpu.rt_runtime_us", Some("0")), "cgroup", Problem),
        (("sys/fs/cgroup/app/cpuset.cpus.effective", Some("1-3")), "cgroup", Problem),
        (("sys/fs/cgroup/app/cpu.max", Some("5000 100000")), "cgroup", Warning),
        (("proc/7/task/7/stat", Some(&rival)), "other_tasks", Problem),
        (("proc/7/task/7/stat", Some(&deadline)), "other_tasks", Problem),
        (("proc/7/task/7/stat", Some(&impostor)), "other_tasks", Problem),
    ];
    for (change, check, verdict) in cases {
        let found = verdicts(&[change], &Plan::default());
        assert_eq!(found, [(check, verdict)], "{change:?}");
    }
}

#[test]
fn throttling_behind_cpufreq_is_found_wherever_the_board_shows_it() {
    use Verdict::{Problem, Warning};
    let found = |changes: &[Change]| {
        let found = verdicts(changes, &Plan::default());
        assert!(found.iter().all(|found| found.0 == "firmware_throttling"));
        found.iter().map(|found| found.1).collect::<Vec<_>>()
    };
    let flags = |text| {
        found(&[(
            "sys/devices/platform/soc/soc:firmware/get_throttled",
            Some(text),
        )])
    };
    assert_eq!(flags("0"), []);
    assert_eq!(flags("50005"), [Problem, Problem]);
    assert_eq!(flags("throttled=0x80000"), [Warning]);
    let alarm = |name| {
        let alarm = ("sys/class/hwmon/hwmon1/in0_lcrit_alarm", Some("1"));
        found(&[("sys/class/hwmon/hwmon1/name", Some(name)), alarm])
    };
    assert_eq!(
        [alarm("rpi_volt"), alarm("ina226")],
        [vec![Problem], vec![]]
    );
    let count = "sys/devices/system/cpu/cpu0/thermal_throttle/package_throttle_count";
    assert_eq!(found(&[(count, Some("0"))]), []);
    assert_eq!(found(&[(count, Some("12"))]), [Warning]);
}

#[test]
fn the_second_deadline_server_matters_while_it_has_tasks_and_runtime() {
    let found = |state, runtime| {
        let changes = [
            ("sys/kernel/sched_ext/state", Some(state)),
            (
                "sys/kernel/debug/sched/ext_server/cpu0/runtime",
                Some(runtime),
            ),
            (
                "sys/kernel/debug/sched/ext_server/cpu0/period",
                Some("1000000000"),
            ),
        ];
        verdicts(&changes, &Plan::default())
    };
    assert_eq!(
        found("enabled", "50000000"),
        [("ext_server", Verdict::Problem)]
    );
    assert_eq!(found("disabled", "50000000"), []);
    assert_eq!(found("enabled", "0"), []);
}

#[test]
fn a_kernel_without_rust_is_no_problem() {
    let changes = [("proc/kallsyms", Some("0 T schedule"))];
    assert_eq!(verdicts(&changes, &Plan::default()), []);
}

#[test]
fn a_missing_module_has_its_cause_named() {
    let fix = |path, text| {
        let changes = [("sys/module/multirsv", None), (path, Some(text))];
        findings(&changes, &Plan::default()).remove(0).fix.unwrap()
    };
    let (release, lockdown) = ("proc/sys/kernel/osrelease", "sys/kernel/security/lockdown");
    assert!(fix(release, "6.1.0-59-rt-amd64").starts_with("boot a PREEMPT_RT kernel"));
    assert!(fix(release, "6.12.1+deb12-rt-amd64").starts_with("sudo modprobe"));
    assert!(fix(lockdown, "none [integrity] confidentiality").contains("mokutil"));
    assert!(fix(lockdown, "[none] integrity confidentiality").starts_with("sudo modprobe"));
    assert!(fix("sys/module/module/parameters/sig_enforce", "Y").contains("mokutil"));
}

#[test]
fn what_cannot_touch_the_live_plan_is_no_problem() {
    let plan = Plan {
        cpus: vec![Cpu::new(0, Clock::at(1_000_000, 2_000_000))],
        reserves: vec![Reserve {
            priority: 90,
            ..Reserve::new("video", 1_000_000, 10_000_000).unwrap()
        }],
        ..Plan::default()
    };
    let (below, above) = (
        stat("a", 0, 89, libc::SCHED_FIFO),
        stat("a", 0, 95, libc::SCHED_FIFO),
    );
    let harmless: [&[Change]; 5] = [
        &[(&format!("{POLICY}/scaling_max_freq"), Some("1000000"))],
        &[("proc/7/task/7/stat", Some(&below))],
        &[
            ("proc/7/task/7/stat", Some(&above)),
            ("proc/7/task/7/status", Some("Cpus_allowed_list:\t1,3")),
        ],
        &[("proc/sys/kernel/sched_rt_runtime_us", Some("-1"))],
        &[
            ("proc/sys/kernel/sched_rt_runtime_us", Some("100000")),
            ("proc/kallsyms", Some("0 T schedule")),
        ],
    ];
    for changes in harmless {
        assert_eq!(verdicts(changes, &plan), [], "{changes:?}");
    }
}

#[test]
fn a_sibling_is_explained_and_reserves_on_both_are_a_problem() {
    let threads = [
        (
            "sys/devices/system/cpu/cpu0/topology/thread_siblings_list",
            Some("0-1"),
        ),
        (
            "sys/devices/system/cpu/cpu1/topology/thread_siblings_list",
            Some("0-1"),
        ),
    ];
    let on = |cpus: &[u32]| {
        let reserve = |&cpu| Reserve {
            cpu,
            priority: 60,
            ..Reserve::new("a", 1, 10).unwrap()
        };
        let plan = Plan {
            cpus: cpus
                .iter()
                .map(|&cpu| Cpu::new(cpu, Clock::UNMANAGED))
                .collect(),
            reserves: cpus.iter().map(reserve).collect(),
            ..Plan::default()
        };
        let mut findings = findings(&threads, &plan);
        findings.retain(|finding| finding.check == "siblings");
        let [finding] = &findings[..] else {
            panic!("{findings:?}")
        };
        (
            finding.verdict,
            finding.fix.clone().unwrap().contains("cpu1/online"),
        )
    };
    assert_eq!(on(&[]), (Verdict::Warning, true));
    assert_eq!(on(&[0]), (Verdict::Warning, true));
    assert_eq!(on(&[0, 1]), (Verdict::Problem, false));
}
