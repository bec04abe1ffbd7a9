// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! The log that rt-app keeps for each thread, with a line for each loop.

use anyhow::{Context, Result};
use multirsv_guest::clock::us;
use multirsv_guest::tool;

/// Times are in nanoseconds.
#[derive(Debug)]
pub struct Loop {
    pub start: u64,
    pub end: u64,
    /// Negative if it missed its timer.
    pub slack: i64,
    /// What the workload asked for, not what it took.
    pub work: u64,
}

/// The loops of thread `number`, of task `name`, from the scratch directory.
pub fn read(name: &str, number: usize) -> Result<Vec<Loop>> {
    let path = tool::scratch_dir().join(format!("log-{name}-{number}.log"));
    let log = std::fs::read_to_string(&path).with_context(|| format!("{path:?}"))?;
    let loops = log.lines().filter_map(|line| {
        let column = |number| line.split_whitespace().nth(number)?.parse::<i64>().ok();
        let time = |number| Some(us(column(number)?.try_into().ok()?));
        Some(Loop {
            start: time(4)?,
            end: time(5)?,
            slack: column(7)? * 1000,
            work: time(8)?,
        })
    });
    Ok(loops.collect())
}
