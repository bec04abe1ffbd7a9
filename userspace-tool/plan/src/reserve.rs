// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! A reserve on one line: `8ms/40ms,36ms/480ms`.
//!
//! The first entry is the budget and the period; each later one is a budget and its window.

use multirsv_analysis::{Level, Task, Time, Work};

use crate::error::quoted;
use crate::{Error, Result, quantity};

/// The periodic task called `name` that has the reserve `text`.
pub fn parse(name: &str, text: &str) -> Result<Task> {
    let mut entries = entries(text);
    let (budget, period) = entry(entries.next().unwrap_or(text))?;
    let mut task = Task::new(name, period, budget);
    task.validate()?;
    task.levels = levels(entries, period)?;
    task.validate()?;
    Ok(task)
}

/// The levels that `entries` give, shortest first. The period is above zero.
#[doc(hidden)]
pub fn levels<'a>(entries: impl Iterator<Item = &'a str>, period: Time) -> Result<Vec<Level>> {
    let mut levels = Vec::new();
    for text in entries {
        let (budget, window) = entry(text)?;
        levels.push(Level::new(budget, periods_in(window, period)?));
    }
    levels.sort_by_key(|level| level.periods);
    Ok(levels)
}

/// The period and levels of `task`, as [`parse`] reads them.
pub fn to_string(task: &Task) -> String {
    let first = format!("{}/{}", task.budget, task.period);
    task.levels.iter().fold(first, |text, level| {
        let window = task.period.as_nanos().saturating_mul(level.periods.into());
        format!("{text},{}/{}", level.budget, Time::from_nanos(window))
    })
}

/// An entry ends in a unit, so a comma after a digit is a decimal mark.
#[doc(hidden)]
pub fn entries(text: &str) -> impl Iterator<Item = &str> {
    let mut after_digit = false;
    let ends_entry = move |c: char| {
        let ends = c == ';' || (c == ',' && !after_digit);
        after_digit = c.is_ascii_digit();
        ends
    };
    text.split(ends_entry).filter(|e| !e.trim().is_empty())
}

fn entry(text: &str) -> Result<(Work, Time)> {
    let (budget, window) = text.split_once('/').ok_or_else(|| {
        Error::new(format!("{} is not BUDGET/PERIOD", quoted(text)))
            .hint("write 8ms/40ms, or with a longer window too 8ms/40ms,36ms/480ms")
    })?;
    Ok((quantity::work(budget)?, quantity::period(window)?))
}

/// How many periods make up `window`, allowing for a period that was rounded down from a rate.
fn periods_in(window: Time, period: Time) -> Result<u32> {
    let (whole, rest) = (
        window.as_nanos() / period.as_nanos(),
        window.as_nanos() % period.as_nanos(),
    );
    if whole < 2 || rest >= whole {
        let below = Time::from_nanos(whole.max(2) * period.as_nanos());
        return Err(Error::new(format!(
            "a window must be two or more whole periods of {period}, and {window} is not"
        ))
        .hint(format!("{below} would do")));
    }
    Ok(whole.try_into().unwrap_or(u32::MAX))
}
