// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! A snapshot in words and tables.

use multirsv_analysis::{Frequency, Time};

use super::snapshot::{Cpu, Level, Member, Reserve, Snapshot};
use crate::table::Table;

pub const NO_PLAN: &str = "no reserves; `multirsv apply FILE` makes some";

/// All of it.
pub fn report(snapshot: &Snapshot) -> String {
    let mut text = heading(snapshot).join("\n") + "\n";
    for reserve in &snapshot.reserves {
        text += &format!("\n{}\n", describe(reserve));
        let mut details = outcome(reserve) + "\n" + &levels(reserve).to_string();
        if !reserve.members.is_empty() {
            details += &members(&reserve.members).to_string();
        }
        text.extend(details.lines().map(|line| format!("  {line}\n")));
    }
    text
}

/// The plan, without its counters.
pub fn summary(snapshot: &Snapshot) -> String {
    let mut table = Table::new(&["reserve", ">cpu", ">priority", "budgets", ">bound"]);
    for reserve in &snapshot.reserves {
        let budgets = reserve.levels.iter().map(|level| budget(reserve, level));
        table.row([
            reserve.name.clone(),
            reserve.cpu.to_string(),
            reserve.priority.to_string(),
            budgets.collect::<Vec<_>>().join(","),
            reserve.bound_ns.map_or("none".into(), time),
        ]);
    }
    format!("{}\n\n{table}", heading(snapshot).join("\n"))
}

/// A line for the plan, and one for each CPU.
pub fn heading(snapshot: &Snapshot) -> Vec<String> {
    let enforcement = match snapshot.in_place {
        true => "enforced in place (patched kernel)",
        false => "enforced by threads (unpatched kernel)",
    };
    let ideal = if snapshot.ideal { " (ideal)" } else { "" };
    let standing = match snapshot.analysis {
        _ if snapshot.reserves.is_empty() => return vec![NO_PLAN.into(), enforcement.into()],
        _ if snapshot.forced => "FORCED, with no guarantee".into(),
        Some(analysis) => format!("admitted by the {analysis} analysis{ideal}"),
        None => "applied by another program".into(),
    };
    let plan = format!("plan {}: {standing}; {enforcement}", snapshot.generation);
    [plan]
        .into_iter()
        .chain(snapshot.cpus.iter().map(clock))
        .collect()
}

fn clock(cpu: &Cpu) -> String {
    let khz = Frequency::from_khz;
    let mut line = format!("CPU {}: ", cpu.cpu);
    if cpu.lost_bits.any() {
        line += &format!("GUARANTEE LOST: {}", cpu.lost_bits);
        line.extend(cpu.cap_khz.map(|cap| format!(" (cap {})", khz(cap))));
        line += "; planned ";
    }
    line + &match (cpu.frequency_khz, cpu.current_khz) {
        (None, None) => "full speed (no cpufreq)".into(),
        (None, Some(now)) => format!("{}, left to the governor", khz(now)),
        (Some(planned), Some(now)) if now != planned => {
            format!(
                "{} (speed {:.2}), now {}",
                khz(planned),
                cpu.speed,
                khz(now)
            )
        }
        (Some(planned), _) => format!("{} (speed {:.2})", khz(planned), cpu.speed),
    }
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
    parts.extend(reserve.one_off.then(|| "one-off".into()));
    parts.extend(reserve.demoted.then(|| "demoted now".into()));
    parts.extend(reserve.members.is_empty().then(|| "no members".into()));
    format!("{}: {}", reserve.name, parts.join(", "))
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

pub fn policy(member: &Member) -> String {
    match member.priority {
        0 => member.policy.into(),
        priority => format!("{} {priority}", member.policy),
    }
}

/// As `run --reserve` takes it: `36ms/480ms`.
pub fn budget(reserve: &Reserve, level: &Level) -> String {
    let window = reserve.period_ns.saturating_mul(level.periods.into());
    format!("{}/{}", time(level.work_ns), time(window))
}

pub fn share_used(level: &Level) -> String {
    let share = level.used_ns as f64 / level.budget_ns.max(1) as f64;
    format!("{:.0}%", share * 100.0)
}

pub fn worst_response(reserve: &Reserve) -> String {
    match reserve.worst_response_ns {
        0 => "-".into(),
        worst => time(worst),
    }
}

pub fn time(ns: u64) -> String {
    Time::from_nanos(ns).rounded_up().to_string()
}
