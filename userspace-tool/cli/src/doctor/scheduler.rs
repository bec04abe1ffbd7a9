// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! Checks of the limits that the scheduler puts on real-time tasks.

use multirsv_analysis::Time;

use super::system::{list_has, name_cpus};
use super::{Finding, Subject, System, Verdict, or_ok};

const FAIR_SERVER: &str = "/sys/kernel/debug/sched/fair_server";
const EXT_SERVER: &str = "/sys/kernel/debug/sched/ext_server";
const EXT_STATE: &str = "/sys/kernel/sched_ext/state";
const RT_RUNTIME: &str = "/proc/sys/kernel/sched_rt_runtime_us";
const CGROUPS: &str = "/sys/fs/cgroup";

/// What Linux leaves to real-time tasks by default, and so what a plan yet to be made may need.
const DEFAULT_SHARE: f64 = 0.95;

pub fn fair_server(system: &System, subject: &Subject) -> Vec<Finding> {
    let assumed = subject.fair_server;
    let mut findings = Vec::new();
    for cpu in &subject.cpus {
        let folder = format!("{FAIR_SERVER}/cpu{}", cpu.number);
        let read = |name| {
            system
                .number(&format!("{folder}/{name}"))
                .map(Time::from_nanos)
        };
        let Some((runtime, period)) = read("runtime").zip(read("period")) else {
            return vec![Finding::new(
                Verdict::Unknown,
                "cannot read the fair server's settings",
                "run as root, after mount -t debugfs none /sys/kernel/debug; \
                 Secure Boot's lockdown hides them even then",
            )];
        };
        if runtime > assumed.runtime || (runtime > Time::ZERO && period < assumed.period) {
            findings.push(Finding::problem(
                format!(
                    "the fair server of CPU {} takes {runtime} in {period}; \
                     the analysis allows for {} in {}",
                    cpu.number, assumed.runtime, assumed.period
                ),
                format!(
                    "put runtime = \"{runtime}\" and period = \"{period}\" under [fair_server] \
                     in the plan, or change them in {folder}"
                ),
            ));
        }
    }
    or_ok(
        findings,
        "the fair server takes no more than the analysis allows for",
    )
}

/// Linux 7.3 has a second deadline server, for the tasks of a sched_ext scheduler. The analysis
/// counts only the fair server.
pub fn ext_server(system: &System, subject: &Subject) -> Vec<Finding> {
    let server = |cpu: &super::subject::Cpu| {
        let read = |name| system.number(&format!("{EXT_SERVER}/cpu{}/{name}", cpu.number));
        let (runtime, period) = (read("runtime").filter(|&ns| ns > 0)?, read("period")?);
        Some((
            cpu.number,
            Time::from_nanos(runtime),
            Time::from_nanos(period),
        ))
    };
    let servers: Vec<_> = subject.cpus.iter().filter_map(server).collect();
    let Some((_, runtime, period)) = servers.first() else {
        return vec![Finding::ok(
            "no second deadline server, for sched_ext, was found",
        )];
    };
    let cpus: Vec<_> = servers.iter().map(|server| server.0).collect();
    let takes = format!(
        "the sched_ext deadline server (ext_server) of {} may take {runtime} in {period}",
        name_cpus(&cpus)
    );
    if system
        .text(EXT_STATE)
        .is_some_and(|state| state == "disabled")
    {
        return vec![Finding::ok(format!(
            "{takes}, but is idle while no sched_ext scheduler is loaded"
        ))];
    }
    vec![Finding::problem(
        format!("{takes}, which the analysis does not allow for"),
        format!("stop the sched_ext scheduler, or echo 0 | sudo tee {EXT_SERVER}/cpu*/runtime"),
    )]
}

/// The share of a CPU that reserves may need.
fn needed_share(subject: &Subject) -> f64 {
    let loads = subject
        .cpus
        .iter()
        .map(|cpu| cpu.peak_load.unwrap_or(DEFAULT_SHARE));
    loads.fold(0.0, f64::max)
}

/// The share that a pair of runtime and period files allows, unless it is unlimited.
fn allowed_share(system: &System, runtime_file: &str) -> Option<f64> {
    let runtime: u64 = system.number(runtime_file)?;
    let period: u64 = system.number(&runtime_file.replace("rt_runtime_us", "rt_period_us"))?;
    Some(runtime as f64 / period as f64)
}

pub fn throttling(system: &System, subject: &Subject) -> Vec<Finding> {
    let needed = needed_share(subject);
    let Some(share) = allowed_share(system, RT_RUNTIME).filter(|&s| s < needed.max(DEFAULT_SHARE))
    else {
        return vec![Finding::ok("RT throttling leaves the reserves enough")];
    };
    let limit = format!("RT throttling is set to {:.0}% of each CPU", share * 100.0);
    // Since Linux 6.12 only group scheduling throttles; otherwise the fair server does that job.
    if system.kernel_has("RT_GROUP_SCHED", "sched_group_set_rt_runtime") == Some(false) {
        return vec![Finding::ok(format!(
            "{limit}, but without CONFIG_RT_GROUP_SCHED it has no effect"
        ))];
    }
    vec![Finding::new(
        if share < needed {
            Verdict::Problem
        } else {
            Verdict::Warning
        },
        format!("{limit}, and reserves can need {:.0}%", needed * 100.0),
        format!("echo -1 | sudo tee {RT_RUNTIME}"),
    )]
}

pub fn cgroups(system: &System, subject: &Subject) -> Vec<Finding> {
    let (mut seen, mut findings) = (Vec::new(), Vec::new());
    for (process, who) in subject.processes() {
        let groups = system
            .text(&format!("{process}/cgroup"))
            .unwrap_or_default();
        // Each line is ID:CONTROLLERS:PATH, with no controllers in version 2.
        for (controllers, path) in groups
            .lines()
            .filter_map(|l| l.split_once(':')?.1.split_once(':'))
        {
            let folder = format!("{CGROUPS}/{controllers}/{path}").replace("//", "/");
            let folder = folder.replace("//", "/").trim_end_matches('/').to_owned();
            if path != "/" && !seen.contains(&folder) {
                findings.extend(cgroup_runtime(system, subject, &folder, &who));
                findings.extend(cgroup_cpus(system, subject, &folder, &who));
                findings.extend(cgroup_quota(system, &folder, &who));
                seen.push(folder);
            }
        }
    }
    or_ok(findings, "no cgroup limit is in the way")
}

fn cgroup_runtime(system: &System, subject: &Subject, folder: &str, who: &str) -> Option<Finding> {
    let file = format!("{folder}/cpu.rt_runtime_us");
    let share = allowed_share(system, &file).filter(|&share| share < needed_share(subject))?;
    Some(Finding::problem(
        format!(
            "the cgroup of {who} lets real-time tasks have {:.0}% of a CPU",
            share * 100.0
        ),
        format!("raise {file}, or move the process to the root cgroup"),
    ))
}

fn cgroup_cpus(system: &System, subject: &Subject, folder: &str, who: &str) -> Option<Finding> {
    let allowed = system.text(&format!("{folder}/cpuset.cpus.effective"));
    let allowed = allowed.or_else(|| system.text(&format!("{folder}/cpuset.effective_cpus")))?;
    let numbers = subject.cpus.iter().map(|cpu| cpu.number);
    let barred: Vec<_> = numbers.filter(|&cpu| !list_has(&allowed, cpu)).collect();
    // It matters only to a process whose own reserve is there.
    let all_barred = barred.len() == subject.cpus.len();
    let away = subject.members().iter().any(|member| member.away);
    (!barred.is_empty()).then(|| {
        Finding::new(
            if all_barred || away {
                Verdict::Problem
            } else {
                Verdict::Warning
            },
            format!(
                "the cpuset of {who} lacks {}; in a reserve there, it is an ordinary task",
                name_cpus(&barred)
            ),
            format!("widen {folder}/cpuset.cpus, or pin the task with `cpu =` to one of {allowed}"),
        )
    })
}

fn cgroup_quota(system: &System, folder: &str, who: &str) -> Option<Finding> {
    let file = format!("{folder}/cpu.max");
    let quota = system
        .text(&file)
        .filter(|quota| !quota.starts_with("max"))?;
    Some(Finding::new(
        Verdict::Warning,
        format!("the cgroup of {who} has a CPU quota ({quota}), which slows it while demoted"),
        format!("echo max | sudo tee {file}"),
    ))
}

/// Scripts may look for this check in the report.
pub fn time_limit(_: &System, _: &Subject) -> Vec<Finding> {
    or_ok([], "RLIMIT_RTTIME does not apply to members")
}
