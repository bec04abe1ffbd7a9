// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! All that the module reports, at one moment. Its fields are those of `status --json`.

use multirsv_admission::Notes;
use multirsv_client::{self as kernel, Device, Tuning, sys};
use serde::Serialize;

use super::misfit::Misfit;
use super::{OrRefused, unless_gone};

#[derive(Clone, Debug, Default, Serialize)]
pub struct Snapshot {
    pub generation: u64,
    /// `None` if another program applied the plan.
    pub analysis: Option<&'static str>,
    pub ideal: bool,
    pub forced: bool,
    /// The plan was not forced, and no CPU has lost its guarantee.
    pub guaranteed: bool,
    /// The kernel is patched, so the module demotes and promotes without its threads.
    pub in_place: bool,
    /// The module does not take over members' timers.
    pub leaves_timers: bool,
    pub cpus: Vec<Cpu>,
    pub reserves: Vec<Reserve>,
}

#[derive(Clone, Debug, Default, Serialize)]
pub struct Cpu {
    pub cpu: u32,
    /// The plan's; `None` if it leaves cpufreq alone.
    pub frequency_khz: Option<u32>,
    pub speed: f64,
    pub scaling: &'static str,
    /// The slower frequency of an adaptive clock, while it may be used.
    pub cruise_khz: Option<u32>,
    /// Between the two, since the module was loaded.
    pub changes: u64,
    /// Raises that were late or refused under this plan.
    pub late_raises: u64,
    pub idle_limit_us: Option<u32>,
    pub current_khz: Option<u32>,
    pub cap_khz: Option<u32>,
    /// Why its guarantees do not hold, as words for programs.
    pub lost: Vec<&'static str>,
    #[serde(skip)]
    pub lost_bits: kernel::Lost,
}

#[derive(Clone, Debug, Default, Serialize)]
pub struct Reserve {
    pub name: String,
    pub id: u64,
    pub cpu: u32,
    pub priority: u32,
    pub period_ns: u64,
    pub deadline_ns: u64,
    pub arrival: &'static str,
    pub overrun: &'static str,
    pub one_off: bool,
    pub user: Option<u32>,
    pub group: Option<u32>,
    pub now_ns: u64,
    pub charged_ns: u64,
    pub demoted: bool,
    pub demotions: u64,
    pub jobs: u64,
    pub misses: u64,
    pub worst_response_ns: u64,
    /// Counted like `worst_response_ns` from the period's start, so with the jitter.
    pub bound_ns: Option<u64>,
    pub corrections: u64,
    pub overflows: u64,
    pub sleep_demotions: u64,
    pub wakeup_interval_ns: u64,
    pub wakeup_deviation_ns: u64,
    pub threads: Vec<String>,
    pub real_time_threads: bool,
    pub cgroup: Option<String>,
    /// Finding one takes time, so [`Snapshot::take`] leaves it to `status`.
    pub misfit: Option<Misfit>,
    pub levels: Vec<Level>,
    pub members: Vec<Member>,
}

#[derive(Clone, Debug, Default, Serialize)]
pub struct Level {
    pub periods: u32,
    pub key_jobs: u32,
    /// The budget as the plan states it.
    pub work_ns: u64,
    /// The budget at the plan's frequency.
    pub budget_ns: u64,
    pub used_ns: u64,
    pub demotions: u64,
}

#[derive(Clone, Debug, Default, Serialize)]
pub struct Member {
    pub tid: i32,
    pub pid: i32,
    pub command: String,
    pub policy: &'static str,
    pub priority: u32,
    pub state: &'static str,
}

impl Snapshot {
    pub fn take(device: &Device) -> anyhow::Result<Self> {
        let (plan, tuning) = device.tuned_plan().or_refused()?;
        let cpus = plan.cpus.iter().map(|cpu| Cpu::read(device, cpu, &tuning));
        let cpus = cpus.collect::<anyhow::Result<Vec<_>>>()?;
        let mut reserves = Vec::new();
        for reserve in &plan.reserves {
            reserves.extend(Reserve::read(device, reserve, &tuning)?);
        }
        let options = Notes::from_bytes(&plan.notes).map(|notes| notes.options);
        let info = device.info().or_refused()?;
        Ok(Self {
            generation: plan.generation,
            analysis: options.map(|options| options.analysis.name()),
            ideal: options.is_some_and(|options| options.ideal),
            forced: plan.forced,
            guaranteed: !plan.forced && cpus.iter().all(|cpu| cpu.lost.is_empty()),
            in_place: info.in_place,
            leaves_timers: info.leaves_timers,
            cpus,
            reserves,
        })
    }
}

impl Cpu {
    fn read(device: &Device, planned: &kernel::Cpu, tuning: &Tuning) -> anyhow::Result<Self> {
        let state = device.cpu_state(planned.cpu).or_refused()?;
        let bits = (0..u32::BITS).map(|shift| state.lost.0 & (1 << shift));
        let lost = bits.filter(|&bit| bit != 0).map(|bit| match bit {
            sys::MULTIRSV_LOST_FREQUENCY_CAP => "frequency_cap",
            sys::MULTIRSV_LOST_CPUFREQ => "cpufreq",
            sys::MULTIRSV_LOST_OFFLINE => "offline",
            sys::MULTIRSV_LOST_LATE_CHANGE => "late_change",
            sys::MULTIRSV_LOST_UNCONFIRMED => "unconfirmed",
            _ => "unknown",
        });
        let tuning = tuning.cpu(planned.cpu);
        let cruise = tuning
            .cruise
            .filter(|_| planned.resting.is_none() || tuning.transient_cruise);
        Ok(Self {
            cpu: planned.cpu,
            scaling: match (tuning.floor, tuning.cruise) {
                (_, Some(_)) => "adaptive",
                (true, None) => "floor",
                (false, None) => "fixed",
            },
            cruise_khz: cruise.map(|clock| clock.frequency_khz),
            changes: state.changes,
            late_raises: state.late_raises,
            idle_limit_us: tuning.idle_limit_us,
            frequency_khz: Some(planned.clock.frequency_khz).filter(|&khz| khz != 0),
            speed: planned.clock.speed(),
            current_khz: state.frequency_khz,
            cap_khz: state.cap_khz,
            lost: lost.collect(),
            lost_bits: state.lost,
        })
    }
}

impl Reserve {
    fn read(
        device: &Device,
        planned: &kernel::Reserve,
        tuning: &Tuning,
    ) -> anyhow::Result<Option<Self>> {
        let state = unless_gone(device.state(planned.name))?;
        let members = unless_gone(device.members(planned.name))?;
        let selector = unless_gone(device.selector(planned.name))?;
        let (Some(state), Some(mut members), Some(selector)) = (state, members, selector) else {
            return Ok(None);
        };
        members.sort_by_key(|member| (member.pid, member.tid));
        let levels = planned.levels.iter().zip(state.levels());
        let levels = levels.map(|(planned, state)| Level {
            periods: planned.periods,
            key_jobs: planned.key_jobs,
            work_ns: planned.budget_ns,
            budget_ns: state.budget_ns,
            used_ns: state.budget_ns.saturating_sub(state.left_ns),
            demotions: state.demotions,
        });
        Ok(Some(Self {
            name: planned.name.to_string(),
            id: state.id,
            cpu: planned.cpu,
            priority: planned.priority,
            period_ns: planned.period_ns,
            deadline_ns: planned.deadline_ns,
            arrival: match planned.arrival {
                kernel::Arrival::Periodic => "periodic",
                kernel::Arrival::Any => "any",
            },
            overrun: match tuning.reserve(planned.name).overrun_idle {
                true => "idle",
                false => "ordinary",
            },
            one_off: planned.transient,
            user: planned.user,
            group: planned.group,
            now_ns: state.now_ns,
            charged_ns: state.charged_ns,
            demoted: state.demoted,
            demotions: state.demotions,
            jobs: state.jobs,
            misses: state.misses,
            worst_response_ns: state.worst_response_ns,
            bound_ns: (planned.bound_ns).map(|bound| bound.saturating_add(planned.jitter_ns)),
            corrections: state.corrections,
            overflows: state.overflows,
            sleep_demotions: state.sleep_demotions,
            wakeup_interval_ns: state.wakeup_interval_ns,
            wakeup_deviation_ns: state.wakeup_deviation_ns,
            threads: selector.threads,
            real_time_threads: selector.real_time,
            cgroup: selector.cgroup,
            misfit: None,
            levels: levels.collect(),
            members: members.iter().map(Member::read).collect(),
        }))
    }
}

impl Member {
    fn read(member: &kernel::Member) -> Self {
        let command = std::fs::read(format!("/proc/{}/comm", member.tid)).unwrap_or_default();
        Self {
            tid: member.tid,
            pid: member.pid,
            command: String::from_utf8_lossy(command.trim_ascii_end()).into_owned(),
            policy: policy_name(member.policy),
            priority: member.priority,
            state: match member {
                kernel::Member { away: true, .. } => "away",
                kernel::Member { runnable: true, .. } => "runnable",
                kernel::Member { waiting: true, .. } => "waiting",
                _ => "sleeping",
            },
        }
    }
}

pub fn policy_name(policy: i32) -> &'static str {
    match policy {
        libc::SCHED_OTHER => "SCHED_OTHER",
        libc::SCHED_FIFO => "SCHED_FIFO",
        libc::SCHED_RR => "SCHED_RR",
        libc::SCHED_BATCH => "SCHED_BATCH",
        libc::SCHED_IDLE => "SCHED_IDLE",
        libc::SCHED_DEADLINE => "SCHED_DEADLINE",
        _ => "unknown",
    }
}
