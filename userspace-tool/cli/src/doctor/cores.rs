// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! Checks that a CPU with reserves is a whole core.

use multirsv_analysis::Machine;

use super::system::name_cpus;
use super::{Finding, Subject, System, Verdict, or_ok};
use crate::live::machine::SYSFS;

/// The threads of a core share its execution units, so each runs slower while another is busy.
pub fn siblings(system: &System, subject: &Subject) -> Vec<Finding> {
    let reserved = subject.cpus.iter().filter(|cpu| cpu.peak_load.is_some());
    let reserved: Vec<_> = reserved.map(|cpu| cpu.number).collect();
    let (mut findings, mut beside) = (Vec::new(), Vec::new());
    for cpu in subject.cpus.iter().map(|cpu| cpu.number) {
        for sibling in Machine::siblings(&system.path(SYSFS), cpu) {
            match (reserved.contains(&sibling), cpu < sibling) {
                (true, true) => findings.push(Finding::problem(
                    format!(
                        "CPUs {cpu} and {sibling} are threads of one core, and both have \
                         reserves; each was planned as a whole CPU"
                    ),
                    "keep the tasks to one of them, or leave `cpu` and [[policy]] out of the plan",
                )),
                (false, _) if cpu < sibling || !reserved.is_empty() => beside.push(sibling),
                _ => {}
            }
        }
    }
    if let Some(first) = beside.first() {
        findings.push(Finding::new(
            Verdict::Warning,
            format!(
                "a plan uses one thread of each core, and work on the other ({}) slows its jobs",
                name_cpus(&beside)
            ),
            format!(
                "measure the budgets while that thread is busy, or take it offline: \
                 echo 0 | sudo tee {SYSFS}/devices/system/cpu/cpu{first}/online"
            ),
        ));
    }
    or_ok(findings, "no CPU for reserves shares its core")
}
