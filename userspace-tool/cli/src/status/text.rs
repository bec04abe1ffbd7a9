// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! A whole snapshot in words and tables.

use crate::live::snapshot::{Member, Reserve, Snapshot};
use crate::live::text::{TIMERS_LEFT, budget, heading, policy, share_used, time, worst_response};
use crate::table::Table;

pub fn report(snapshot: &Snapshot) -> String {
    let mut text = heading(snapshot).join("\n") + "\n";
    if snapshot.leaves_timers {
        text += &format!("{TIMERS_LEFT}\n");
    }
    for reserve in &snapshot.reserves {
        text += &format!("\n{}\n", describe(reserve));
        let mut details = selector(reserve).unwrap_or_default();
        details += &format!("{}\n{}", outcome(reserve), levels(reserve));
        if !reserve.members.is_empty() {
            details += &members(&reserve.members).to_string();
        }
        text.extend(details.lines().map(|line| format!("  {line}\n")));
    }
    text
}

fn describe(reserve: &Reserve) -> String {
    let mut parts = vec![
        format!("CPU {}", reserve.cpu),
        format!("priority {}", reserve.priority),
        format!("{} arrival", reserve.arrival),
        format!("deadline {}", time(reserve.deadline_ns)),
    ];
    parts.extend(reserve.user.map(|uid| format!("granted to user {uid}")));
    parts.extend(reserve.group.map(|gid| format!("granted to group {gid}")));
    parts.extend((reserve.overrun == "idle").then(|| "demoted to SCHED_IDLE".into()));
    parts.extend(reserve.one_off.then(|| "one-off".into()));
    parts.extend(reserve.demoted.then(|| "demoted now".into()));
    parts.extend(reserve.members.is_empty().then(|| "no members".into()));
    format!("{}: {}", reserve.name, parts.join(", "))
}

/// A line on the threads that its task selects.
fn selector(reserve: &Reserve) -> Option<String> {
    let patterns: Vec<_> = reserve.threads.iter().map(|p| format!("{p:?}")).collect();
    let named = format!("threads named {}", patterns.join(" or "));
    let threads = match (patterns.is_empty(), reserve.real_time_threads) {
        (true, false) => reserve.cgroup.as_ref().map(|_| "every thread".into())?,
        (true, true) => "real-time threads".into(),
        (false, false) => named,
        (false, true) => format!("real-time threads and {named}"),
    };
    Some(match &reserve.cgroup {
        Some(cgroup) => format!("takes {threads} in the cgroup {cgroup:?}\n"),
        None => format!("takes {threads}\n"),
    })
}

fn outcome(reserve: &Reserve) -> String {
    let Reserve {
        jobs,
        misses,
        corrections,
        overflows,
        ..
    } = *reserve;
    let mut text = format!(
        "jobs {jobs}, misses {misses}, worst response {}, bound {}",
        worst_response(reserve),
        reserve.bound_ns.map_or("none".into(), time)
    );
    if corrections > 0 {
        text += &format!("\nmembers that changed their own policy or affinity: {corrections}");
    }
    if overflows > 0 {
        text += &format!("\nchildren left outside: {overflows}; raise max_members");
    }
    if let Some(misfit) = &reserve.misfit {
        text += &format!("\nDOES NOT FIT: {}\n  fix: {}", misfit.message, misfit.fix);
    }
    text
}

fn levels(reserve: &Reserve) -> Table {
    let mut table = Table::new(&["level", ">at this speed", ">used", ">", ">demotions"]);
    for level in &reserve.levels {
        table.row([
            budget(reserve, level),
            time(level.budget_ns),
            time(level.used_ns),
            share_used(level),
            level.demotions.to_string(),
        ]);
    }
    table
}

fn members(members: &[Member]) -> Table {
    let mut table = Table::new(&[">thread", ">process", "policy", "state", "command"]);
    for member in members {
        table.row([
            member.tid.to_string(),
            member.pid.to_string(),
            policy(member),
            member.state.into(),
            member.command.clone(),
        ]);
    }
    table
}
