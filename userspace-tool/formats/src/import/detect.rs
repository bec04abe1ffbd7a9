// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! Which format a text is in. A file's name says little: `.csv` and `.txt` can be any table.

use super::{Format, task_columns};
use crate::table::{Choice, Naming, Table};
use crate::trace::{self, layout};
use crate::{Error, Result, json, power};

/// The format that `text` has all it needs for, or else the likeliest, whose reader then says
/// what is missing.
pub(super) fn format(text: &str, chosen: &[Choice]) -> Result<Format> {
    if trace::is_from_a_tool(text) {
        return Ok(Format::Trace);
    }
    if json::starts_object(text) {
        return Ok(Format::RtApp);
    }
    let power = power::find(text, chosen);
    let tasks = task_columns::find(text, chosen);
    let whole_tasks = tasks.as_ref().filter(|t| task_columns::is_complete(t));
    let by_usual_names = |table: &Table<task_columns::Column>| {
        let is_needed = |key| {
            use task_columns::Column::*;
            matches!(key, Some(Budget | Period | Rate))
        };
        let plain = table
            .headings
            .iter()
            .filter(|h| h.naming != Naming::Further);
        plain.filter(|heading| is_needed(heading.key)).count() >= 2
    };
    let trace_header = || layout::headed(text, chosen).is_some_and(|t| t.fits_first_row());
    if power.as_ref().is_some_and(|t| t.has(power::Column::Idle)) {
        Ok(Format::Power)
    } else if whole_tasks.is_some_and(by_usual_names) {
        Ok(Format::Tasks)
    } else if trace_header() {
        Ok(Format::Trace)
    } else if whole_tasks.is_some() {
        Ok(Format::Tasks)
    } else if power.is_some() {
        Ok(Format::Power)
    } else if tasks.is_some_and(|table| table.fits_first_row()) {
        Ok(Format::Tasks)
    } else if trace::has_frames(text, chosen) {
        Ok(Format::Trace)
    } else {
        likeliest(text, chosen)
    }
}

/// The kind of table that knows the most of the header's columns.
fn likeliest(text: &str, chosen: &[Choice]) -> Result<Format> {
    if text.trim().is_empty() {
        return Err(Error::new("the file is empty"));
    }
    if text.contains("[[task]]") {
        return Err(Error::new("this is a plan already").hint("give it to `multirsv plan`"));
    }
    let tasks = Table::closest(text, task_columns::names(chosen))
        .or_else(|| task_columns::find(text, chosen));
    let power = Table::closest(text, power::names(chosen));
    // A task's rate is a frequency too, but not one of megahertz.
    let is_of_clocks = power.as_ref().is_some_and(|table| {
        let column = table.column(power::Column::Frequency);
        column.is_some_and(|column| ["khz", "mhz", "ghz"].contains(&&*column.unit))
    });
    let trace = Table::closest(text, layout::names(chosen));
    let known = [
        (Format::Trace, trace.map(|table| table.known())),
        (
            Format::Power,
            power.map(|table| table.known() + usize::from(is_of_clocks)),
        ),
        (Format::Tasks, tasks.map(|table| table.known())),
    ];
    match known.into_iter().max_by_key(|&(_, known)| known) {
        Some((format, Some(_))) => Ok(format),
        _ => Err(
            Error::new("this is no task table, rt-app workload, frame trace or power table").hint(
                "a task table starts with a header like name,budget_ms,period_ms; \
                 for other names, use --column budget=HEADER",
            ),
        ),
    }
}
