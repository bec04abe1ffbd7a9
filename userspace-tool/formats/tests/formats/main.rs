// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! Every format, through the crate's public interface.

mod decoding;
mod plans;
mod quantities;
mod rt_app;
mod tables;
mod traces;

use std::fmt::Debug;

use multirsv_formats::import::{Import, Options};
use multirsv_formats::{Result, reserve};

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
