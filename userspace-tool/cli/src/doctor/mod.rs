// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! `multirsv doctor`: what blocks or voids a guarantee on this machine, and how to fix it.

mod clock;
mod cores;
mod firmware;
mod kernel;
mod programs;
mod rivals;
mod scheduler;
mod subject;
mod system;
#[cfg(test)]
mod tests;
mod timers;

use std::process::ExitCode;

use multirsv_client::Device;
use serde::Serialize;

use crate::exit::Outcome;
use crate::terminal;
use subject::Subject;
use system::System;
pub use system::name_cpus;
pub use timers::warn_of_timers;

/// Check what would block or void a guarantee, and print the fix; exits 1 if anything would
#[derive(clap::Args)]
pub struct Args {
    /// Print JSON
    #[arg(long)]
    json: bool,
}

type Check = fn(&System, &Subject) -> Vec<Finding>;

/// What stops the module from being used. An `apply` that worked has passed these.
const BLOCKING: [(&str, Check); 3] = [
    ("rust", kernel::rust),
    ("module", kernel::module),
    ("permissions", kernel::permissions),
];

/// What breaks the analysis's assumptions.
const VOIDING: [(&str, Check); 15] = [
    ("preempt_rt", kernel::preempt_rt),
    ("cpufreq", clock::cpufreq),
    ("boost", clock::boost),
    ("frequency_cap", clock::cap),
    ("frequency_change", clock::changes),
    ("frequency_floor", clock::floor),
    ("firmware_throttling", firmware::throttling),
    ("siblings", cores::siblings),
    ("fair_server", scheduler::fair_server),
    ("ext_server", scheduler::ext_server),
    ("rt_throttling", scheduler::throttling),
    ("cgroup", scheduler::cgroups),
    ("rlimit_rttime", scheduler::time_limit),
    ("other_tasks", rivals::rivals),
    ("timers", timers::take_over),
];

/// What the programs do wrong. `apply` leaves these out: the counters tell of the plan before.
const PROGRAMS: [(&str, Check); 2] = [("affinity", programs::strays), ("fit", programs::misfits)];

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "lowercase")]
enum Verdict {
    Ok,
    /// It could not be checked from here.
    Unknown,
    /// It costs something, but no guarantee.
    Warning,
    Problem,
}

#[derive(Debug, Serialize)]
struct Finding {
    check: &'static str,
    verdict: Verdict,
    message: String,
    fix: Option<String>,
}

impl Finding {
    fn ok(message: impl Into<String>) -> Self {
        Self {
            check: "",
            verdict: Verdict::Ok,
            message: message.into(),
            fix: None,
        }
    }

    fn new(verdict: Verdict, message: impl Into<String>, fix: impl Into<String>) -> Self {
        Self {
            verdict,
            fix: Some(fix.into()),
            ..Self::ok(message)
        }
    }

    fn problem(message: impl Into<String>, fix: impl Into<String>) -> Self {
        Self::new(Verdict::Problem, message, fix)
    }
}

/// `findings`, or if there are none, that all is well.
fn or_ok(findings: impl IntoIterator<Item = Finding>, message: &str) -> Vec<Finding> {
    let mut findings: Vec<_> = findings.into_iter().collect();
    if findings.is_empty() {
        findings.push(Finding::ok(message));
    }
    findings
}

fn examine(checks: &[(&'static str, Check)], system: &System, subject: &Subject) -> Vec<Finding> {
    let named = |&(check, look): &(_, Check)| {
        let findings = look(system, subject).into_iter();
        findings.map(move |finding| Finding { check, ..finding })
    };
    checks.iter().flat_map(named).collect()
}

pub fn run(args: Args) -> Outcome {
    let system = System::running();
    let device = Device::open().ok();
    let subject = Subject::read(&system, device.as_ref());
    let findings = examine(
        &[&BLOCKING[..], &VOIDING, &PROGRAMS].concat(),
        &system,
        &subject,
    );
    let healthy = findings.iter().all(|f| f.verdict != Verdict::Problem);
    if args.json {
        terminal::print_json(&serde_json::json!({ "healthy": healthy, "findings": findings }))?;
    } else {
        terminal::print(findings.iter().map(lines).collect::<String>())?;
    }
    Ok(ExitCode::from(u8::from(!healthy)))
}

fn lines(finding: &Finding) -> String {
    let label = match finding.verdict {
        Verdict::Ok => "ok",
        Verdict::Unknown => "unknown",
        Verdict::Warning => "warning",
        Verdict::Problem => "PROBLEM",
    };
    let mut text = format!("{label:<8} {}\n", finding.message);
    text.extend(
        finding
            .fix
            .iter()
            .map(|fix| format!("{:8} fix: {fix}\n", "")),
    );
    text
}

/// What stands against the plan that has just been applied, each with its fix.
pub fn doubts(device: &Device) -> Vec<String> {
    let system = System::running();
    let findings = examine(&VOIDING, &system, &Subject::read(&system, Some(device)));
    let doubt = |finding: Finding| match (finding.verdict, finding.fix) {
        (Verdict::Warning | Verdict::Problem, Some(fix)) => {
            Some(format!("{}\n  fix: {fix}", finding.message))
        }
        _ => None,
    };
    findings.into_iter().filter_map(doubt).collect()
}

/// Warns of the [`doubts`].
pub fn warn(device: &Device) {
    for doubt in doubts(device) {
        terminal::message("warning", doubt);
    }
}
