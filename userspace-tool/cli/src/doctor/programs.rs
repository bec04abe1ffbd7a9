// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! Checks of what the programs in the reserves do.

use multirsv_client::{Member, Reserve};

use super::system::list_has;
use super::{Finding, Subject, System, Verdict, or_ok};
use crate::live::misfit;
use crate::terminal;

pub fn strays(system: &System, subject: &Subject) -> Vec<Finding> {
    let online = system.text("/sys/devices/system/cpu/online");
    let mut findings = Vec::new();
    for reserve in subject.reserves() {
        // No member can be on an offline CPU, and none is to blame for that.
        if online
            .as_ref()
            .is_none_or(|list| list_has(list, reserve.cpu))
        {
            let members = subject.members_of(&reserve);
            findings.extend(members.iter().filter_map(|m| stray(system, &reserve, m)));
        }
    }
    or_ok(findings, "every member may run on its reserve's CPU")
}

/// It asks the scheduler, as the module learns of a sleeper's affinity only when that wakes.
fn stray(system: &System, reserve: &Reserve, member: &Member) -> Option<Finding> {
    let (tid, name, cpu) = (member.tid, reserve.name, reserve.cpu);
    let allowed = system.field(&format!("/proc/{tid}/status"), "Cpus_allowed_list:")?;
    let command = terminal::safe(&system.text(&format!("/proc/{tid}/comm"))?);
    (!list_has(&allowed, cpu)).then(|| {
        Finding::problem(
            format!(
                "thread {tid} ({command}) of {name:?} is pinned to CPU {allowed}, away from its \
                 reserve's CPU {cpu}, so it runs as an ordinary task"
            ),
            format!(
                "turn off the program's own pinning, or set the task's `cpu` to match; \
                 for now, sudo taskset -pc {cpu} {tid}"
            ),
        )
    })
}

pub fn misfits(_: &System, subject: &Subject) -> Vec<Finding> {
    let found = subject
        .device()
        .map(|d| misfit::find(d, &subject.reserves()));
    match found.transpose() {
        Ok(misfits) => {
            let findings = misfits.into_iter().flatten().map(|(name, misfit)| {
                Finding::problem(format!("reserve {name:?}: {}", misfit.message), misfit.fix)
            });
            or_ok(
                findings,
                "no program is at odds with its reserve's period or arrival",
            )
        }
        Err(error) => vec![Finding::new(
            Verdict::Unknown,
            format!("cannot tell whether the programs fit their reserves: {error:#}"),
            "see whether `multirsv status` works",
        )],
    }
}
