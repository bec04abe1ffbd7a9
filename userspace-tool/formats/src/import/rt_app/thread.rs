// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! One entry of a workload's `tasks`, as written. Its numbers are microseconds.

use super::jobs::Jobs;
use super::json::{Entry, Value};
use crate::error::quoted;
use crate::number::Round;
use crate::quantity::{Context, Unit};
use crate::{Error, Result};

/// What a thread waits on, and others wake.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(super) enum Channel {
    Suspension(String),
    Condition(String),
}

/// A budget that the file states outright.
#[derive(Debug, Default)]
pub(super) struct Stated {
    pub runtime: Option<u64>,
    pub period: Option<u64>,
    pub deadline: Option<u64>,
    /// In the old grammar, a thread with a `period` wakes on it.
    pub periodic: bool,
}

#[derive(Debug, Default)]
pub(super) struct Thread {
    pub name: String,
    pub line: usize,
    pub instances: u64,
    pub cpus: Vec<u32>,
    pub stated: Stated,
    /// One turn of its loop.
    pub jobs: Jobs,
    pub waits: Vec<Channel>,
    /// With how many times in each turn.
    pub wakes: Vec<(Channel, u64)>,
    /// One of several phases never ends, so the turn is not what repeats.
    pub stays_in_phase: bool,
    pub locks: bool,
    /// It has `runtime` events, which last as long at any speed.
    pub timed_runs: bool,
    /// Keys that a plan has no place for.
    pub unused: Vec<String>,
}

impl Thread {
    pub(super) fn read(task: &Entry, default_policy: &str) -> Result<Self> {
        let entries = task.object()?;
        let policy = find(entries, "policy").map_or(Ok(default_policy), Entry::text)?;
        let is_deadline = policy.eq_ignore_ascii_case("SCHED_DEADLINE");
        let old_grammar = find(entries, "period").is_some();
        let mut thread = Self {
            name: task.key.trim().to_owned(),
            line: task.line,
            instances: 1,
            ..Self::default()
        };
        thread.stated.periodic = old_grammar;
        // rt-app runs a thread's phases if it has any, and else its own events.
        let phases = find(entries, "phases");
        for entry in entries {
            let stated = &mut thread.stated;
            match &*entry.key.to_lowercase() {
                "instance" => thread.instances = entry.count()?.unwrap_or(0),
                "cpus" => thread.cpus = entry.cpus()?,
                "dl-runtime" if is_deadline => stated.runtime = entry.nanos_above_zero()?,
                "dl-period" if is_deadline => stated.period = entry.nanos_above_zero()?,
                "dl-deadline" if is_deadline => stated.deadline = entry.nanos_above_zero()?,
                "runtime" if old_grammar => stated.runtime = entry.nanos_above_zero()?,
                "exec" => stated.runtime = stated.runtime.or(entry.nanos_above_zero()?),
                "period" => stated.period = stated.period.or(entry.nanos_above_zero()?),
                "deadline" => stated.deadline = stated.deadline.or(entry.nanos_above_zero()?),
                "loop" if entry.count()?.is_none() => {}
                "phases" if phases.is_some_and(|first| std::ptr::eq(first, entry)) => {
                    thread.read_phases(entry.object()?)?;
                }
                _ if phases.is_some() => thread.leave_out(entry),
                _ => {
                    let jobs = thread.event(entry, 1)?;
                    thread.jobs = thread.jobs.then(jobs);
                }
            }
        }
        thread.unused.sort();
        thread.unused.dedup();
        Ok(thread)
    }

    fn read_phases(&mut self, phases: &[Entry]) -> Result<()> {
        for phase in phases {
            let entries = phase.object()?;
            let times = find(entries, "loop").map_or(Ok(Some(1)), Entry::count)?;
            self.stays_in_phase |= times.is_none() && phases.len() > 1;
            // Two turns show every job that an endless phase has.
            let times = times.unwrap_or(if self.stays_in_phase { 2 } else { 1 });
            let mut jobs = Jobs::default();
            for entry in entries.iter().filter(|entry| !entry.is("loop")) {
                jobs = jobs.then(self.event(entry, times)?);
            }
            self.jobs = self.jobs.then(jobs.repeated(times));
        }
        Ok(())
    }

    /// Notes an event that happens so many `times` in a turn, and returns what it adds to a job.
    fn event(&mut self, entry: &Entry, times: u64) -> Result<Jobs> {
        // Events are numbered to keep their keys distinct: run0, run1.
        let key = entry.key.to_lowercase();
        match key.trim_end_matches(|c: char| c.is_ascii_digit() || c == '_') {
            "run" => return entry.nanos().map(Jobs::run),
            "runtime" => {
                self.timed_runs = true;
                return entry.nanos().map(Jobs::run);
            }
            "sleep" => return entry.nanos().map(Jobs::sleep),
            "timer" => return entry.member("period")?.nanos().map(Jobs::timer),
            "suspend" => self.waits.push(Channel::Suspension(match entry.text()? {
                "" => self.name.clone(),
                name => name.to_owned(),
            })),
            "resume" => (self.wakes).push((Channel::Suspension(entry.text()?.into()), times)),
            "wait" => (self.waits).push(Channel::Condition(entry.member("ref")?.text()?.into())),
            "signal" | "broad" => {
                (self.wakes).push((Channel::Condition(entry.text()?.into()), times));
            }
            "lock" | "unlock" | "lock_order" => self.locks = true,
            _ => self.leave_out(entry),
        }
        Ok(Jobs::default())
    }

    fn leave_out(&mut self, entry: &Entry) {
        self.unused.push(entry.key.to_lowercase());
    }
}

pub(super) fn find<'e, 'a>(entries: &'e [Entry<'a>], key: &str) -> Option<&'e Entry<'a>> {
    entries.iter().find(|entry| entry.is(key))
}

impl<'a> Entry<'a> {
    pub(super) fn is(&self, key: &str) -> bool {
        self.key.eq_ignore_ascii_case(key)
    }

    fn blame(&self, error: Error) -> Error {
        error.about(quoted(&self.key)).at(self.line)
    }

    pub(super) fn object(&self) -> Result<&[Entry<'a>]> {
        match &self.value {
            Value::Object(entries) => Ok(entries),
            _ => Err(self.blame(Error::new("expected an object").hint("write { ... }"))),
        }
    }

    fn member(&self, key: &str) -> Result<&Entry<'a>> {
        let missing = || Error::new(format!("it has no \"{key}\"")).hint("add one");
        find(self.object()?, key).ok_or_else(|| self.blame(missing()))
    }

    pub(super) fn text(&self) -> Result<&str> {
        self.scalar(&self.value)
    }

    fn scalar<'v>(&self, value: &'v Value) -> Result<&'v str> {
        match value {
            Value::Word(word) => Ok(word),
            Value::String(text) => Ok(text.trim()),
            _ => Err(self.blame(Error::new("expected a number or a string"))),
        }
    }

    fn nanos(&self) -> Result<u64> {
        let context = Context {
            unit: Unit::parse("us"),
            ..Context::NONE
        };
        (context.nanos(self.text()?, Round::Up)).map_err(|error| self.blame(error))
    }

    /// rt-app takes zero for "not given".
    fn nanos_above_zero(&self) -> Result<Option<u64>> {
        Ok(Some(self.nanos()?).filter(|&nanos| nanos > 0))
    }

    /// `None` is -1: for ever.
    fn count(&self) -> Result<Option<u64>> {
        match self.text()? {
            "-1" | "-1.0" => Ok(None),
            text => (Context::NONE.whole(text).map(Some)).map_err(|error| self.blame(error)),
        }
    }

    fn cpus(&self) -> Result<Vec<u32>> {
        let cpu = |value| (Context::NONE.whole(self.scalar(value)?)).map_err(|e| self.blame(e));
        match &self.value {
            Value::Array(values) => values.iter().map(cpu).collect(),
            value => Ok(vec![cpu(value)?]),
        }
    }
}
