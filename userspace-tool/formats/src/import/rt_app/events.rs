// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! From the keys of a phase to its events.

use std::collections::BTreeSet;

use super::entry::find;
use super::script::{Event, Kind, Resources};
use crate::Result;
use crate::json::{Entry, Value};

/// rt-app knows an event by how its key starts, so `run_filter` is a `run`.
#[rustfmt::skip]
const EVENTS: [&str; 19] = [
    "runtime", "run", "sleep", "timer", "suspend", "resume", "wait", "signal", "broad", "sync",
    "sem_wait", "sem_post", "barrier", "yield", "fork", "lock", "unlock", "mem", "iorun",
];

/// What a thread has that its events do not show.
#[derive(Debug, Default)]
pub(super) struct Remarks {
    pub locks: bool,
    /// It has `runtime` events, which last as long at any speed.
    pub timed_runs: bool,
    /// It writes to memory or to a device, which takes a time that the file does not give.
    pub untimed_work: bool,
    /// A key that makes it wait is repeated, which only `workgen` allows for.
    pub repeated_waits: bool,
    /// Keys that a plan has no place for.
    pub unused: BTreeSet<String>,
}

/// The event that `entry` is, by name.
pub(super) fn event_name(entry: &Entry) -> Option<&'static str> {
    let key = entry.key.to_lowercase();
    // In the old style, "sleep" is a switch and "lock_order" a list.
    let is_switch = matches!(entry.value, Value::Word("true" | "false"));
    let name = EVENTS.into_iter().find(|name| key.starts_with(name));
    name.filter(|_| !is_switch && key != "lock_order")
}

/// Reads the events of one phase.
pub(super) struct Reader<'a> {
    pub thread: &'a str,
    pub resources: &'a mut Resources,
    pub remarks: &'a mut Remarks,
    /// Under `SCHED_DEADLINE`, a `yield` waits for the next period.
    pub deadline_period: Option<u64>,
    pub events: Vec<Event>,
    /// The threads that it starts.
    pub forks: Vec<String>,
}

impl Reader<'_> {
    pub(super) fn read(&mut self, entries: &[Entry]) -> Result<()> {
        let mut waits = BTreeSet::new();
        for entry in entries {
            let Some(name) = event_name(entry) else {
                continue;
            };
            let before = self.events.len();
            let is_numbered = entry
                .key
                .bytes()
                .skip(name.len())
                .all(|b| b == b'_' || b.is_ascii_digit());
            match self.event(name, entry) {
                // A key such as "run_notes" with text in it is no event at all.
                Err(_) if !is_numbered && matches!(entry.value, Value::String(_)) => {
                    self.leave_out(entry)
                }
                result => result?,
            }
            let blocks = self.events[before..].iter().any(|event| event.may_block());
            self.remarks.repeated_waits |= blocks && !waits.insert(&entry.key);
        }
        Ok(())
    }

    fn event(&mut self, name: &str, entry: &Entry) -> Result<()> {
        let mut named = |kind, name: &str| self.resources.named(kind, name);
        let event = match name {
            "run" | "runtime" => {
                self.remarks.timed_runs |= name == "runtime";
                Event::Run(entry.nanos()?)
            }
            "sleep" => Event::Sleep(entry.nanos()?),
            "timer" => {
                let (name, mode) = (member_text(entry, "ref")?, member_text(entry, "mode")?);
                let is_own = name.starts_with("unique");
                Event::Timer {
                    timer: named(
                        if is_own {
                            Kind::OwnTimer
                        } else {
                            Kind::SharedTimer
                        },
                        name,
                    ),
                    period: entry.member("period")?.nanos()?,
                    absolute: mode.starts_with("absolute"),
                }
            }
            // workgen fills in the thread's own name.
            "suspend" if entry.text()?.is_empty() => {
                Event::Wait(named(Kind::Condition, self.thread))
            }
            "suspend" => Event::Wait(named(Kind::Condition, entry.text()?)),
            "resume" | "signal" | "broad" => Event::Wake(named(Kind::Condition, entry.text()?)),
            "wait" | "sync" => {
                let condition = named(Kind::Condition, member_text(entry, "ref")?);
                self.events
                    .extend((name == "sync").then_some(Event::Wake(condition)));
                Event::Wait(condition)
            }
            "sem_wait" => Event::Wait(named(Kind::Semaphore, entry.text()?)),
            "sem_post" => Event::Wake(named(Kind::Semaphore, entry.text()?)),
            "barrier" => Event::Barrier(named(Kind::Barrier, entry.text()?)),
            "yield" if self.deadline_period.is_some() => {
                period_timer(self.resources, self.deadline_period.unwrap_or(0))
            }
            _ => return self.remark(name, entry),
        };
        self.events.push(event);
        Ok(())
    }

    /// Notes an event that takes no known time and waits for no known time.
    fn remark(&mut self, name: &str, entry: &Entry) -> Result<()> {
        match name {
            "fork" => self.forks.push(entry.text()?.to_owned()),
            "lock" | "unlock" => self.remarks.locks = true,
            _ => {
                self.remarks.untimed_work |= name != "yield";
                self.leave_out(entry);
            }
        }
        Ok(())
    }

    fn leave_out(&mut self, entry: &Entry) {
        self.remarks.unused.insert(entry.key.to_lowercase());
    }
}

/// A wait for the thread's next period, which no event in the file names.
pub(super) fn period_timer(resources: &mut Resources, period: u64) -> Event {
    Event::Timer {
        timer: resources.named(Kind::OwnTimer, ""),
        period,
        absolute: false,
    }
}

/// rt-app's default for a missing name is "unknown".
fn member_text<'e>(entry: &'e Entry, key: &str) -> Result<&'e str> {
    find(entry.object()?, key).map_or(Ok("unknown"), Entry::text)
}
