// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! What the module reports about itself, its reserves, their members and the CPUs.

use std::fmt;

use crate::{Name, sys::*};

/// The module.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Info {
    /// The version of its ABI.
    pub abi_version: u32,
    /// It demotes and promotes in place, on a patched kernel.
    pub in_place: bool,
    /// Rises whenever the plan changes.
    pub generation: u64,
    /// CPU numbers are below this.
    pub cpu_limit: u32,
    /// It takes a [`Selector`](crate::Selector).
    pub selects: bool,
    /// It takes a [`Tuning`](crate::Tuning).
    pub scales: bool,
    /// It leaves members' timers to the kernel, so no bound covers a job that a timer starts.
    pub leaves_timers: bool,
    /// It has a governor of its own, and can time a change of frequency.
    pub governs: bool,
}

impl Info {
    pub(crate) fn from_sys(raw: &multirsv_info) -> Self {
        Self {
            abi_version: raw.abi_version,
            in_place: raw.features & MULTIRSV_FEATURE_IN_PLACE != 0,
            generation: raw.generation,
            cpu_limit: raw.cpu_limit,
            selects: raw.features & MULTIRSV_FEATURE_SELECT != 0,
            scales: raw.features & MULTIRSV_FEATURE_SCALING != 0,
            leaves_timers: raw.features & MULTIRSV_FEATURE_LEAVES_TIMERS != 0,
            governs: raw.features & MULTIRSV_FEATURE_GOVERNOR != 0,
        }
    }
}

/// One level's standing in its current window.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct LevelState {
    /// Time in each window.
    pub budget_ns: u64,
    /// Time not yet spent, with any held for key jobs.
    pub left_ns: u64,
    /// When it refills.
    pub window_end_ns: u64,
    /// How often it has run out.
    pub demotions: u64,
}

/// A reserve's budgets and counters at one instant, with the time that is running charged.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct State {
    /// The reserve.
    pub name: Name,
    /// Names it in events; never reused.
    pub id: u64,
    /// Where it runs.
    pub cpu: u32,
    /// The instant.
    pub now_ns: u64,
    /// The current period's number.
    pub period: u64,
    /// When that period started.
    pub period_start_ns: u64,
    /// The length of a period.
    pub period_ns: u64,
    /// Time that it may spend now.
    pub available_ns: u64,
    /// Time charged in all.
    pub charged_ns: u64,
    /// Jobs finished.
    pub jobs: u64,
    /// Jobs that passed their deadline.
    pub misses: u64,
    /// The longest from a job's release to its end.
    pub worst_response_ns: u64,
    /// How often a level has run out.
    pub demotions: u64,
    /// Members seen with a policy or affinity that the module did not give.
    pub corrections: u64,
    /// Children and selected threads left outside because the reserve was full.
    pub overflows: u64,
    /// It has nothing to spend now.
    pub demoted: bool,
    /// This period is a key job's.
    pub key: bool,
    /// Threads in it.
    pub member_count: u32,
    /// Demotions for budget that went on sleep or on wake-ups, not on running.
    pub sleep_demotions: u64,
    /// The mean time between about its last eight wake-ups; 0 if it has not woken twice.
    pub wakeup_interval_ns: u64,
    /// The mean deviation from that.
    pub wakeup_deviation_ns: u64,
    levels: [LevelState; MULTIRSV_MAX_LEVELS as usize],
    level_count: usize,
}

impl State {
    /// The period's own level, then those of longer windows.
    pub fn levels(&self) -> &[LevelState] {
        &self.levels[..self.level_count]
    }

    pub(crate) fn from_sys(raw: &multirsv_state) -> Self {
        Self {
            name: Name(raw.name),
            id: raw.id,
            cpu: raw.cpu,
            now_ns: raw.now_ns,
            period: raw.period,
            period_start_ns: raw.period_start_ns,
            period_ns: raw.period_ns,
            available_ns: raw.available_ns,
            charged_ns: raw.charged_ns,
            jobs: raw.jobs,
            misses: raw.misses,
            worst_response_ns: raw.worst_response_ns,
            demotions: raw.demotions,
            corrections: raw.corrections,
            overflows: raw.overflows,
            demoted: raw.flags & MULTIRSV_STATE_DEMOTED != 0,
            key: raw.flags & MULTIRSV_STATE_KEY != 0,
            member_count: raw.member_count,
            sleep_demotions: raw.sleep_demotions,
            wakeup_interval_ns: raw.wakeup_interval_ns,
            wakeup_deviation_ns: raw.wakeup_deviation_ns,
            levels: raw.levels.map(|level| LevelState {
                budget_ns: level.budget_ns,
                left_ns: level.left_ns,
                window_end_ns: level.window_end_ns,
                demotions: level.demotions,
            }),
            level_count: raw.level_count.min(MULTIRSV_MAX_LEVELS) as usize,
        }
    }
}

/// One thread in a reserve.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Member {
    /// Zero if it is outside the caller's PID namespace.
    pub tid: i32,
    /// Its process.
    pub pid: i32,
    /// Its actual scheduling policy, such as `libc::SCHED_FIFO`.
    pub policy: i32,
    /// Its actual real-time priority.
    pub priority: u32,
    /// It is running or could.
    pub runnable: bool,
    /// It is waiting for the next period.
    pub waiting: bool,
    /// It is not pinned to the reserve's CPU, so it runs as an ordinary task.
    pub away: bool,
}

impl Member {
    pub(crate) fn from_sys(raw: &multirsv_member) -> Self {
        Self {
            tid: raw.tid,
            pid: raw.pid,
            policy: raw.policy as i32,
            priority: raw.priority,
            runnable: raw.flags & MULTIRSV_MEMBER_RUNNABLE != 0,
            waiting: raw.flags & MULTIRSV_MEMBER_WAITING != 0,
            away: raw.flags & MULTIRSV_MEMBER_AWAY != 0,
        }
    }
}

/// Why guarantees do not hold now: a set of `MULTIRSV_LOST_*` bits.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Lost(pub u32);

impl Lost {
    /// Whether any guarantee is lost.
    pub fn any(self) -> bool {
        self.0 != 0
    }
}

impl fmt::Display for Lost {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut separator = "";
        for bit in (0..u32::BITS).map(|n| 1 << n).filter(|b| self.0 & b != 0) {
            let reason = match bit {
                MULTIRSV_LOST_FREQUENCY_CAP => "the frequency is capped below the plan's",
                MULTIRSV_LOST_CPUFREQ => "the cpufreq driver went away",
                MULTIRSV_LOST_OFFLINE => "the CPU is offline",
                MULTIRSV_LOST_LATE_CHANGE => "a change of frequency came late or was refused",
                MULTIRSV_LOST_UNCONFIRMED => "the driver has not reached the plan's frequency",
                _ => "a cause that is newer than this program",
            };
            write!(f, "{separator}{reason}")?;
            separator = ", and ";
        }
        Ok(())
    }
}

/// One CPU.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct CpuState {
    /// Its number.
    pub cpu: u32,
    /// Why its guarantees do not hold, if they do not.
    pub lost: Lost,
    /// Its frequency, if it has cpufreq.
    pub frequency_khz: Option<u32>,
    /// A cap below the plan's frequency.
    pub cap_khz: Option<u32>,
    /// How often the module's timer has fired on it.
    pub timer_wakeups: u64,
    /// The cursor of its next event.
    pub next_event: u64,
    /// How often its clock has gone between cruise and sprint, since the module was loaded.
    pub changes: u64,
    /// How many raises of its clock were late or refused under the live plan.
    pub late_raises: u64,
    /// The longest that a change of its clock has taken under the live plan.
    pub longest_change_ns: u64,
}

impl CpuState {
    pub(crate) fn from_sys(raw: &multirsv_cpu_state) -> Self {
        Self {
            cpu: raw.cpu,
            lost: Lost(raw.lost),
            frequency_khz: (raw.frequency_khz != 0).then_some(raw.frequency_khz),
            cap_khz: (raw.lost & MULTIRSV_LOST_FREQUENCY_CAP != 0).then_some(raw.cap_khz),
            timer_wakeups: raw.timer_wakeups,
            next_event: raw.next_event,
            changes: raw.changes,
            late_raises: raw.late_raises,
            longest_change_ns: raw.longest_change_ns,
        }
    }
}
