// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! The style before rt-app 1.0: `exec` is a job's work, and the thread wakes on its `period`.

use std::collections::{HashMap, HashSet};

use super::entry::{find, time};
use super::events::event_name;
use crate::Result;
use crate::json::{Entry, Value};

/// The keys that this style has, and events do not.
pub(super) const KEYS: [&str; 5] = ["exec", "period", "deadline", "lock_order", "resources"];

/// Whether `entries` have an event. A plain `runtime` beside a `period` is a budget instead.
pub(super) fn has_events(entries: &[Entry]) -> bool {
    let has_period = find(entries, "period").is_some();
    (entries.iter())
        .any(|entry| event_name(entry).is_some() && !(has_period && entry.is("runtime")))
}

/// The work of one job. Critical sections are part of `exec`, unless they take longer.
pub(super) fn work(entries: &[Entry]) -> Result<u64> {
    let mut uses: HashMap<&str, u64> = HashMap::new();
    locks(entries).for_each(|name| *uses.entry(name).or_default() += 1);
    let mut sections = 0u64;
    for key in ["resources", "phases"] {
        let list = find(entries, key).and_then(|list| list.object().ok());
        for section in list.unwrap_or_default() {
            let duration = time(section.object().unwrap_or_default(), "duration")?;
            let uses = uses.get(&*section.key).copied().unwrap_or(1);
            sections = sections.saturating_add(duration.unwrap_or(0).saturating_mul(uses));
        }
    }
    Ok(sections.max(time(entries, "exec")?.unwrap_or(0)))
}

/// Whether `"sleep": false` keeps the thread from waiting for its period.
pub(super) fn skips_sleep(entries: &[Entry]) -> bool {
    find(entries, "sleep").is_some_and(|sleep| sleep.value == Value::Word("false"))
}

/// The names of those of a workload's `resources` that wait for another thread.
pub(super) fn waiting_resources<'e>(resources: &'e [Entry]) -> HashSet<&'e str> {
    let waits = |resource: &&Entry| {
        matches!(
            resource.member("type").and_then(Entry::text),
            Ok("wait" | "sync")
        )
    };
    resources
        .iter()
        .filter(waits)
        .map(|resource| &*resource.key)
        .collect()
}

/// The resources that a job takes, in order.
pub(super) fn locks<'e>(entries: &'e [Entry]) -> impl Iterator<Item = &'e str> {
    let order = match find(entries, "lock_order").map(|order| &order.value) {
        Some(Value::Array(values)) => &values[..],
        _ => &[],
    };
    order.iter().filter_map(|value| match value {
        Value::Word(name) => Some(*name),
        Value::String(name) => Some(&**name),
        _ => None,
    })
}
