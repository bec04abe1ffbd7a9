// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! The parts of a snapshot in words, as several commands print them.

use multirsv_analysis::{Frequency, Time};

use super::snapshot::{Cpu, Level, Member, Reserve, Snapshot};
use crate::table::Table;

pub const NO_PLAN: &str = "no reserves; `multirsv apply FILE` makes some";

/// What is not promised by a module that does not take over timers.
pub const TIMERS_LEFT: &str = "members' timers are left to the kernel: a timerfd or a POSIX timer can be \
    late behind lower real-time work, and lower reserves' sleeps interrupt higher ones, which no bound counts";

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
    line += &match (cpu.frequency_khz, cpu.current_khz) {
        (Some(sprint), Some(now)) if cpu.cruise_khz.is_some() => format!(
            "adaptive, {} or {}; now {}, after {} changes",
            khz(cpu.cruise_khz.unwrap_or(0)),
            khz(sprint),
            khz(now),
            cpu.changes
        ),
        (Some(floor), Some(now)) if cpu.scaling == "floor" => {
            format!(
                "at least {} (speed {:.2}), now {}",
                khz(floor),
                cpu.speed,
                khz(now)
            )
        }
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
    };
    if cpu.cruise_khz.is_some() && cpu.late_raises > 0 {
        line += &format!("; raises late or refused: {}", cpu.late_raises);
    }
    if cpu.scaling == "adaptive" && cpu.cruise_khz.is_none() {
        line += "; adaptive again when the one-off reserves end";
    }
    line.extend(
        cpu.idle_limit_us
            .map(|limit| format!("; wakes from idle within {limit}us")),
    );
    line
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
