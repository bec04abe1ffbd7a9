// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! Checks of cpufreq.

use multirsv_analysis::Frequency;
use multirsv_client::sys::*;

use super::system::name_cpus;
use super::{Finding, Subject, System, Verdict, or_ok};

const CPUS: &str = "/sys/devices/system/cpu";

const RETIME: &str = "run `multirsv clear`, and `multirsv calibrate` while the devices are busy; put its \
    `frequency_change` under [overheads], or use scaling = \"fixed\". Raise no thread by hand";

fn cpufreq_file(cpu: u32, name: &str) -> String {
    format!("{CPUS}/cpu{cpu}/cpufreq/{name}")
}

pub fn cpufreq(system: &System, subject: &Subject) -> Vec<Finding> {
    let (mut without, mut findings) = (Vec::new(), Vec::new());
    for cpu in &subject.cpus {
        let number = cpu.number;
        let online = format!("{CPUS}/cpu{number}/online");
        if system.number(&online) == Some(0) {
            findings.push(Finding::problem(
                format!("CPU {number} has reserves, but is offline"),
                format!("echo 1 | sudo tee {online}"),
            ));
        } else if !system.has(&cpufreq_file(number, "scaling_max_freq")) {
            match cpu.planned_khz {
                None => without.push(number),
                Some(_) => findings.push(Finding::problem(
                    format!("the cpufreq driver of CPU {number} went away"),
                    "load it again, or apply the plan again to run without it",
                )),
            }
        }
    }
    if !without.is_empty() {
        findings.push(Finding::new(
            Verdict::Warning,
            format!(
                "no cpufreq on {}: reserves work, at full speed, and save no energy",
                name_cpus(&without)
            ),
            "enable CONFIG_CPU_FREQ and load the board's cpufreq driver",
        ));
    }
    or_ok(findings, "cpufreq can set the frequency")
}

/// Boost leaves a pinned frequency alone, but it spoils the measurements that budgets come from.
pub fn boost(system: &System, subject: &Subject) -> Vec<Finding> {
    let global = [
        (format!("{CPUS}/cpufreq/boost"), 1),
        (format!("{CPUS}/intel_pstate/no_turbo"), 0),
    ];
    let own = subject
        .clocks()
        .map(|(_, cpu)| (cpufreq_file(cpu.number, "boost"), 1));
    let mut switches = global.into_iter().chain(own);
    let on = switches.find(|(path, on)| system.number(path) == Some(*on));
    let finding = on.map(|(path, on)| {
        Finding::problem(
            "frequency boost is on: budgets measured under it are too small, and its heat \
             can bring a cap",
            format!("echo {} | sudo tee {path}", 1 - on),
        )
    });
    or_ok(finding, "frequency boost is off")
}

pub fn cap(system: &System, subject: &Subject) -> Vec<Finding> {
    let findings = subject.clocks().filter_map(|(policy, cpu)| {
        let path = cpufreq_file(cpu.number, "scaling_max_freq");
        let cap = Frequency::from_khz(system.number(&path)?);
        let top = *policy.frequencies.iter().max()?;
        let (needed, whose) = match cpu.planned_khz {
            Some(khz) => (Frequency::from_khz(khz), "the plan's"),
            None => (top, "its highest,"),
        };
        (cap < needed).then(|| {
            Finding::problem(
                format!(
                    "the frequency of {} is capped at {cap}, below {whose} {needed}",
                    name_cpus(&policy.cpus)
                ),
                format!(
                    "echo {} | sudo tee {path}; if the cap stays, it is thermal or the firmware's",
                    top.as_khz()
                ),
            )
        })
    });
    or_ok(findings, "no frequency cap is in the way")
}

/// A faster clock breaks no guarantee.
pub fn floor(system: &System, subject: &Subject) -> Vec<Finding> {
    let findings = subject.clocks().filter_map(|(policy, cpu)| {
        let path = cpufreq_file(cpu.number, "scaling_min_freq");
        let (floor, planned) = (system.number(&path)?, cpu.planned_khz?);
        (floor > planned).then(|| {
            Finding::new(
                Verdict::Warning,
                format!(
                    "a minimum frequency keeps {} at {} or more, so the plan's {} saves less energy",
                    name_cpus(&policy.cpus),
                    Frequency::from_khz(floor),
                    Frequency::from_khz(planned)
                ),
                format!("echo {planned} | sudo tee {path}"),
            )
        })
    });
    or_ok(findings, "no minimum frequency is in the way")
}

/// What the module has seen of the driver, and sysfs does not show.
pub fn changes(_: &System, subject: &Subject) -> Vec<Finding> {
    let findings = subject.clocks().filter_map(|(policy, cpu)| {
        let state = subject.device()?.cpu_state(cpu.number).ok()?;
        let (cpus, has) = (name_cpus(&policy.cpus), |cause| state.lost.0 & cause != 0);
        let cap = state.cap_khz.filter(|&cap| Some(cap) >= cpu.planned_khz);
        if has(MULTIRSV_LOST_UNCONFIRMED) {
            let now = Frequency::from_khz(state.frequency_khz.unwrap_or(0));
            Some(Finding::problem(
                format!("the driver has not raised {cpus} to the plan's frequency, but gives {now}"),
                "list under [cpu] only the `frequencies` that it reaches, and apply the plan again",
            ))
        } else if has(MULTIRSV_LOST_LATE_CHANGE) {
            Some(Finding::problem(
                format!(
                    "a raise of the clock came late or was refused on {cpus}, which is kept fast \
                     until one is in time"
                ),
                RETIME,
            ))
        } else if cap.is_none() && state.late_raises > 0 {
            Some(Finding::new(
                Verdict::Warning,
                format!(
                    "raises of the clock that came late or were refused on {cpus} under this plan: {}",
                    state.late_raises
                ),
                RETIME,
            ))
        } else {
            cap.map(Frequency::from_khz).map(|cap| {
                Finding::problem(
                    format!("the frequency of {cpus} is capped at {cap}, so it cannot sprint"),
                    "lift the cap in scaling_max_freq; if it stays, it is thermal or the firmware's",
                )
            })
        }
    });
    or_ok(findings, "no change of frequency has failed")
}
