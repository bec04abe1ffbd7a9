// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! Checks for real-time threads that can delay a reserve, and that no analysis counted.

use std::time::Duration;

use multirsv_client::sys::MULTIRSV_MAX_PRIORITY;

use super::system::{list_has, name_cpus};
use super::{Finding, Subject, System, or_ok};
use crate::live::snapshot::policy_name;
use crate::terminal;

/// Kernel threads whose time the overheads cover, or that have no work while a plan is live.
const HARMLESS: [&str; 3] = ["multirsv", "migration/", "sugov:"];
const PF_KTHREAD: u32 = 0x0020_0000;
const MOST_LISTED: usize = 10;

struct Thread {
    command: String,
    in_kernel: bool,
    priority: u32,
    policy: i32,
}

impl Thread {
    fn parse(stat: &str) -> Option<Self> {
        // The command may itself hold spaces and brackets.
        let (command, rest) = stat.split_once('(')?.1.rsplit_once(')')?;
        let fields: Vec<_> = rest.split_whitespace().collect();
        // proc_pid_stat(5) numbers the fields from 1, and the command is the second.
        let field = |number: usize| fields.get(number - 3)?.parse::<u32>().ok();
        Some(Self {
            command: terminal::safe(command),
            in_kernel: field(9)? & PF_KTHREAD != 0,
            priority: field(40)?,
            policy: field(41)?.try_into().ok()?,
        })
    }

    fn can_delay(&self, priority: u32) -> bool {
        let harmless = HARMLESS.iter().any(|name| self.command.starts_with(name));
        match self.policy {
            _ if self.in_kernel && harmless => false,
            libc::SCHED_DEADLINE => true,
            libc::SCHED_FIFO | libc::SCHED_RR => self.priority >= priority,
            _ => false,
        }
    }
}

pub fn rivals(system: &System, subject: &Subject) -> Vec<Finding> {
    let mut suspects = Vec::new();
    for pid in system.numbered("/proc") {
        let tids = system.numbered(&format!("/proc/{pid}/task")).into_iter();
        suspects
            .extend(tids.filter_map(|tid| Some((tid, lasting_rival(system, subject, pid, tid)?))));
    }
    // Asked after the search, so that a member that started or ended during it is not blamed.
    let members = subject.members();
    suspects.retain(|(tid, _)| {
        members.iter().all(|member| member.tid != *tid) && system.has(&format!("/proc/{tid}"))
    });
    let mut findings: Vec<_> = suspects.into_iter().map(|(_, finding)| finding).collect();
    if let Some(more @ 1..) = findings.len().checked_sub(MOST_LISTED) {
        findings.truncate(MOST_LISTED);
        findings.push(Finding::problem(
            format!("{more} more threads can delay reserves"),
            "list them with ps -eLo tid,class,rtprio,psr,comm",
        ));
    }
    or_ok(findings, "no other real-time thread can delay a reserve")
}

/// The module lends the top priority to some of the kernel's threads while it changes a frequency.
fn lasting_rival(system: &System, subject: &Subject, pid: i32, tid: i32) -> Option<Finding> {
    let may_be_lent = || {
        let stat = system.text(&format!("/proc/{pid}/task/{tid}/stat"));
        let thread = stat.as_deref().and_then(Thread::parse);
        thread.is_some_and(|thread| thread.in_kernel && thread.priority > MULTIRSV_MAX_PRIORITY)
    };
    let mut finding = rival(system, subject, pid, tid)?;
    for pause_ms in [0, 1, 3, 7, 15] {
        std::thread::sleep(Duration::from_millis(pause_ms));
        let is_in_doubt = may_be_lent();
        finding = rival(system, subject, pid, tid)?;
        if !is_in_doubt {
            break;
        }
    }
    Some(finding)
}

fn rival(system: &System, subject: &Subject, pid: i32, tid: i32) -> Option<Finding> {
    let folder = format!("/proc/{pid}/task/{tid}");
    let thread = Thread::parse(&system.text(&format!("{folder}/stat"))?)?;
    let outranked = subject
        .cpus
        .iter()
        .filter(|cpu| thread.can_delay(cpu.lowest_priority));
    let mut outranked: Vec<_> = outranked.collect();
    if outranked.is_empty() {
        return None;
    }
    let allowed = system.field(&format!("{folder}/status"), "Cpus_allowed_list:")?;
    outranked.retain(|cpu| list_has(&allowed, cpu.number));
    let lowest = outranked.iter().map(|cpu| cpu.lowest_priority).min()?;
    let cpus: Vec<_> = outranked.iter().map(|cpu| cpu.number).collect();
    let policy = match thread.policy {
        libc::SCHED_DEADLINE => policy_name(thread.policy).into(),
        _ => format!("{} {}", policy_name(thread.policy), thread.priority),
    };
    let lower = match lowest {
        ..=1 => format!("chrt -o -p 0 {tid}"),
        _ => format!("chrt -f -p {} {tid}", lowest - 1),
    };
    Some(Finding::problem(
        format!(
            "thread {tid} ({}) runs at {policy}, and can delay reserves on {}",
            thread.command,
            name_cpus(&cpus)
        ),
        format!("give it a reserve, move it to another CPU, or lower it: sudo {lower}"),
    ))
}
