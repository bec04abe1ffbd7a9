// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! The report on a command's threads.

use multirsv_analysis::{Time, Work};
use multirsv_formats::plan::Selector;
use serde::Serialize;

use super::choice::{self, Selection};
use super::recording::{Recording, Thread};

/// A plan entry's comments list no more than this, the busiest first.
const MOST_LISTED: usize = 20;

#[derive(Default)]
pub(super) struct Threads {
    selection: Selection,
    pub each: Vec<Summary>,
}

#[derive(Serialize)]
pub(super) struct Summary {
    tid: u32,
    name: String,
    period_ns: Option<u64>,
    work_ns: u64,
    wake_ups: usize,
    real_time: bool,
    member: bool,
}

impl Threads {
    pub fn new(recording: &Recording, selection: Selection) -> Self {
        let summary = |thread: &Thread| Summary {
            tid: thread.tid,
            name: String::from_utf8_lossy(&thread.name).into_owned(),
            period_ns: choice::period_of(thread),
            work_ns: thread.work(),
            wake_ups: thread.awake.len(),
            real_time: thread.habits.real_time,
            member: selection.takes(thread),
        };
        let mut each: Vec<_> = recording.threads.iter().map(summary).collect();
        each.sort_by_key(|thread| std::cmp::Reverse(thread.work_ns));
        Self { selection, each }
    }

    /// Lines for the entry's comments.
    pub fn table(&self) -> Vec<String> {
        if self.each.is_empty() {
            return Vec::new();
        }
        let headings = [
            "Thread",
            ">Period",
            ">Work",
            ">Wake-ups",
            "Policy",
            "Member",
        ];
        let mut table = multirsv_table::Table::new(&headings);
        for thread in self.each.iter().take(MOST_LISTED) {
            let period = thread.period_ns.map(Time::from_nanos);
            let policy = ["ordinary", "real-time"][usize::from(thread.real_time)];
            table.row([
                thread.name.clone(),
                period.map_or("none".into(), |period| period.to_string()),
                Work::from_nanos(thread.work_ns).rounded_up().to_string(),
                thread.wake_ups.to_string(),
                policy.into(),
                if thread.member { "yes" } else { "no" }.into(),
            ]);
        }
        let mut lines: Vec<_> = table.to_string().lines().map(String::from).collect();
        if self.each.len() > MOST_LISTED {
            let more = self.each.len() - MOST_LISTED;
            lines.push(format!("--json lists {more} more."));
        }
        lines
    }

    /// The keys of the entry that select the members.
    pub fn selector(&self) -> Selector {
        let mut selector = Selector::default();
        match &self.selection {
            Selection::All => {}
            Selection::RealTime => selector.real_time_threads = true,
            Selection::Named(patterns) => selector.threads.clone_from(patterns),
        }
        selector
    }
}
