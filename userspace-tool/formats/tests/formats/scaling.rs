// SPDX-License-Identifier: MIT OR GPL-2.0-only

use multirsv_analysis::{Scaling, Time, Work};
use multirsv_formats::plan;

use crate::{assert_refused, import};

const TASK: &str = "[[task]]\nname = \"a\"\nperiod = \"40ms\"\nbudget = \"8ms\"\n";

#[test]
fn scaling_and_overrun_read_back() {
    let text = format!(
        "[cpu]\nscaling = \"Adaptive\"\n\
         [[policy]]\ncpus = [0, 1]\nscaling = \"floor\"\n[[policy]]\ncpus = [2]\n\
         [overheads]\nfrequency_change = \"300us\"\nper_change = \"20us\"\n\
         {TASK}overrun = \"idle\"\n"
    );
    let document = plan::parse_document(&text).unwrap();
    let clocking = &document.clocking;
    let scalings = [1, 2].map(|cpu| clocking.scaling_of(&[cpu]).unwrap());
    assert_eq!(scalings, [Scaling::Floor, Scaling::Adaptive]);
    assert_eq!(clocking.change_time(), Time::from_micros(300));
    assert_eq!(clocking.per_change, Work::from_micros(20));
    assert!(document.idle_on_overrun.contains("a"));
    assert_eq!(
        plan::parse_document(&plan::document_to_toml(&document)).unwrap(),
        document
    );
}

#[test]
fn a_wrong_choice_names_the_right_ones() {
    let refused =
        |text: String, line, words: &[&str]| assert_refused(plan::parse(&text), Some(line), words);
    refused(
        format!("cpu.scaling = \"adaptiv\"\n{TASK}"),
        1,
        &["did you mean \"adaptive\""],
    );
    refused(format!("{TASK}overrun = \"kill\""), 5, &["overrun", "idle"]);
    refused(
        format!("[overheads]\nfrequency_change = \"2s\"\n{TASK}"),
        1,
        &["the limit is 100ms"],
    );
}

#[test]
fn a_deadline_beyond_the_period_is_kept_and_one_that_cannot_count_is_noted() {
    let imported = import("task,C (ms),T (ms),D (ms)\npress,10,50,175\n").unwrap();
    assert_eq!(imported.plan.tasks[0].deadline(), Time::from_millis(175));
    assert!(imported.notes.is_empty());
    let notes = |more: &str| {
        plan::parse_document(&format!("{TASK}{more}"))
            .unwrap()
            .notes
    };
    assert!(notes("deadline = \"120ms\"").is_empty());
    assert!(
        notes("deadline = \"120ms\"\narrival = \"any\"")[0]
            .text
            .contains("within 40ms")
    );
    assert!(notes("deadline = \"10s\"")[0].text.contains("within 2.56s"));
}
