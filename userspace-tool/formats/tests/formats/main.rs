// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! Every format, through the crate's public interface.

mod cadence;
mod columns;
mod decoding;
mod plans;
mod power;
mod quantities;
mod rt_app;
mod rt_app_demand;
mod scaling;
mod selectors;
mod tables;
mod tool_traces;
mod traces;

use std::fmt::Debug;

use multirsv_analysis::Work;
use multirsv_formats::import::{Choices, Import, Options};
use multirsv_formats::trace::Scale;
use multirsv_formats::{Result, quantity, reserve};

/// Checks that `result` blames `line`, and that its message and hint hold each of `words`.
#[track_caller]
fn assert_refused<T: Debug>(result: Result<T>, line: Option<usize>, words: &[&str]) {
    let error = result.expect_err("the input is bad");
    assert_eq!(error.line, line, "{error}");
    for word in words {
        assert!(error.to_string().contains(word), "no {word:?} in: {error}");
    }
}

fn import(text: &str) -> Result<Import> {
    multirsv_formats::import::parse(text, &Options::default())
}

/// Imports `text` as `multirsv import` would with these options, and a peak frame of 9 ms.
fn import_with(text: &str, flags: &[(&str, &str)]) -> Result<Import> {
    let (mut options, mut choices) = (Options::default(), Choices::default());
    options.scale = Some(Scale::Peak(Work::from_millis(9)));
    for &(flag, value) in flags {
        match flag {
            "unit" => options.trace.unit = Some(value.parse()?),
            "gop" => options.trace.gop = Some(value.parse()?),
            "rate" => options.trace.period = Some(quantity::period(value)?),
            "column" => choices.columns.push(value.parse()?),
            "cluster" => choices.clusters.push(value.parse()?),
            _ => panic!("there is no --{flag}"),
        }
    }
    multirsv_formats::import::parse_with(text, &options, &choices)
}

/// Each task as `name budget/period,...`.
fn reserves(import: &Import) -> Vec<String> {
    let tasks = import.plan.tasks.iter();
    tasks
        .map(|task| format!("{} {}", task.name, reserve::to_string(task)))
        .collect()
}

#[track_caller]
fn assert_noted(import: &Import, line: Option<usize>, words: &str) {
    let found = (import.notes.iter()).any(|note| note.line == line && note.text.contains(words));
    assert!(found, "no {words:?} at {line:?} in {:#?}", import.notes);
}
