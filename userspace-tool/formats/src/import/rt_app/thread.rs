// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! One entry of a workload's `tasks`, as written.

use std::collections::{BTreeSet, HashSet};

use super::entry::{find, time};
use super::events::{self, Remarks, event_name, period_timer};
use super::old_style;
use super::script::{Event, Phase, Resources, Script};
use crate::Result;
use crate::json::Entry;

const DEADLINE_KEYS: [&str; 3] = ["dl-runtime", "dl-period", "dl-deadline"];

/// What a thread takes from the rest of its workload.
pub(super) struct Surroundings<'e> {
    pub default_policy: &'e str,
    /// The resources of the old style that wait for another thread.
    pub waiting: HashSet<&'e str>,
    pub resources: Resources,
}

/// The parameters of `SCHED_DEADLINE`, which the kernel holds a thread to.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) struct Stated {
    pub runtime: Option<u64>,
    pub period: Option<u64>,
    pub deadline: Option<u64>,
}

/// The scheduling that a thread sets, and that each phase may change for those after it.
#[derive(Clone, Copy, Debug, Default)]
struct Scheduling {
    is_deadline: bool,
    stated: Stated,
}

impl Scheduling {
    fn update(&mut self, entries: &[Entry]) -> Result<()> {
        if let Some(policy) = find(entries, "policy") {
            self.is_deadline = is_deadline(policy.text()?);
        }
        let [runtime, period, deadline] = DEADLINE_KEYS.map(|key| time(entries, key));
        let old_period = time(entries, "period")?;
        let old_runtime = old_period.map_or(Ok(None), |_| time(entries, "runtime"))?;
        let stated = Stated {
            runtime: runtime?.or(old_runtime),
            period: period?.or(old_period),
            deadline: deadline?,
        };
        if stated != Stated::default() {
            self.stated = stated;
        }
        Ok(())
    }

    fn in_force(&self) -> Stated {
        if self.is_deadline {
            self.stated
        } else {
            Stated::default()
        }
    }
}

fn is_deadline(policy: &str) -> bool {
    policy.eq_ignore_ascii_case("SCHED_DEADLINE")
}

#[derive(Debug, Default)]
pub(super) struct Thread {
    pub name: String,
    pub line: usize,
    pub instances: u64,
    pub script: Script,
    /// What is in force in each phase.
    pub stated: Vec<Stated>,
    /// The CPUs that its phases may run on; an empty list is all.
    pub cpus: BTreeSet<Vec<u32>>,
    /// The shortest `deadline` of the old style.
    pub deadline: Option<u64>,
    /// A `period` that it does not wait for.
    pub idle_period: Option<u64>,
    /// In the old style, other threads wake it and its `period` only says how often.
    pub is_woken_by_resource: bool,
    /// Each thread that it starts, and how often in a turn. `None` is without end.
    pub forks: Vec<(String, Option<u64>)>,
    /// A phase that never ends, and has others after it.
    pub endless_phase: Option<String>,
    pub remarks: Remarks,
}

impl Thread {
    pub(super) fn read(task: &Entry, around: &mut Surroundings) -> Result<Self> {
        let entries = task.object()?;
        let count = |key, default| find(entries, key).map_or(Ok(default), Entry::count);
        let mut thread = Self {
            name: task.key.trim().to_owned(),
            line: task.line,
            instances: count("instance", Some(1))?.unwrap_or(0),
            deadline: time(entries, "deadline")?,
            ..Self::default()
        };
        thread.script.turns = count("loop", None)?.filter(|&turns| turns > 0);
        thread.script.delay = time(entries, "delay").unwrap_or(None).unwrap_or(0);
        let mut scheduling = Scheduling {
            is_deadline: is_deadline(around.default_policy),
            ..Scheduling::default()
        };
        scheduling.update(entries)?;

        // rt-app runs a thread's phases if it has any, and else its own events. Phases that have
        // only a duration are the sections of one job in the old style.
        let phases = find(entries, "phases").map_or(Ok(&[][..]), Entry::object)?;
        let phases = (phases.iter().map(|phase| Ok((&phase.key, phase.object()?))))
            .collect::<Result<Vec<_>>>()?;
        let acts = |phase: &[Entry]| {
            old_style::has_events(phase)
                || ["exec", "period"]
                    .iter()
                    .any(|key| find(phase, key).is_some())
        };
        let has_phases = phases.iter().any(|(_, phase)| acts(phase));
        thread.note_unused(entries, scheduling, !has_phases);
        if thread.script.turns.is_some() {
            thread.remarks.unused.insert("loop".into());
        }
        if !has_phases {
            thread.add_phase(entries, entries, Some(1), scheduling, around)?;
            return Ok(thread);
        }
        for (index, &(name, phase)) in phases.iter().enumerate() {
            // rt-app counts a pass before it compares, so a loop of 0 never ends either.
            let passes = find(phase, "loop").map_or(Ok(Some(1)), Entry::count)?;
            let passes = passes.filter(|&passes| passes > 0);
            scheduling.update(phase)?;
            thread.note_unused(phase, scheduling, true);
            thread.add_phase(phase, entries, passes, scheduling, around)?;
            if passes.is_none() {
                thread.endless_phase = (index + 1 < phases.len()).then(|| name.clone());
                break;
            }
        }
        Ok(thread)
    }

    fn add_phase(
        &mut self,
        entries: &[Entry],
        of_thread: &[Entry],
        passes: Option<u64>,
        scheduling: Scheduling,
        around: &mut Surroundings,
    ) -> Result<()> {
        let cpus = find(entries, "cpus").or(find(of_thread, "cpus"));
        self.cpus.insert(cpus.map_or(Ok(Vec::new()), Entry::cpus)?);
        let stated = scheduling.in_force();
        self.stated.push(stated);
        self.deadline = [self.deadline, time(entries, "deadline")?]
            .into_iter()
            .flatten()
            .min();
        self.remarks.locks |= find(entries, "lock_order").is_some();

        let period = time(entries, "period")?
            .or(time(of_thread, "period")?)
            .or(stated.period);
        let exec = old_style::work(entries)?;
        let mut events = vec![Event::Run(exec)];
        if old_style::has_events(entries) {
            let mut reader = events::Reader {
                thread: &self.name,
                resources: &mut around.resources,
                remarks: &mut self.remarks,
                deadline_period: stated.period.or(stated.runtime),
                events,
                forks: Vec::new(),
            };
            reader.read(entries)?;
            self.forks
                .extend(reader.forks.into_iter().map(|name| (name, passes)));
            events = reader.events;
            self.idle_period = self.idle_period.or(period);
        } else {
            events = vec![Event::Run(exec.max(time(entries, "runtime")?.unwrap_or(0)))];
            let skips_sleep = old_style::skips_sleep(entries);
            let waits = old_style::locks(entries).any(|name| around.waiting.contains(name));
            self.is_woken_by_resource |= waits;
            let period = period.filter(|_| !skips_sleep || waits);
            events.extend(period.map(|period| period_timer(&mut around.resources, period)));
        }
        self.script.phases.extend(Phase::new(events, passes));
        Ok(())
    }

    /// Names the keys of a thread or a phase that do not reach the plan.
    fn note_unused(&mut self, entries: &[Entry], scheduling: Scheduling, runs_events: bool) {
        for entry in entries {
            let key = entry.key.to_lowercase();
            let is_used = match &*key {
                "instance" | "cpus" | "phases" | "loop" => true,
                "runtime" if find(entries, "period").is_some() => true,
                key if DEADLINE_KEYS.contains(&key) => scheduling.is_deadline,
                key => {
                    old_style::KEYS.contains(&key) || (runs_events && event_name(entry).is_some())
                }
            };
            if !is_used {
                self.remarks.unused.insert(key);
            }
        }
    }
}
