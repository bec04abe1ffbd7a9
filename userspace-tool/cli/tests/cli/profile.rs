// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! `multirsv profile`, with a stand-in for `multirsv-video` so that decode times are known.

use std::fs;
use std::os::unix::fs::symlink;
use std::path::Path;
use std::process::Command;

use serde_json::{Value, json};

use crate::{Run, assert_says, run};

const OTHERS: &str = r#"
[cpu]
frequencies = ["1GHz", "1.2GHz", "1.4GHz", "1.6GHz", "1.8GHz", "2GHz"]

[[task]]
name = "control"
period = "160ms"
budget = "50ms""#;

/// A measurement of `gops`, each an I-frame of 16 ms and then P-frames of 4 ms.
fn measurement(gops: &[usize]) -> Value {
    let frame = |place| match place {
        0 => json!({ "kind": "I", "decode_ns": 15_900_000 }),
        _ => json!({ "kind": "P", "decode_ns": 3_900_000 }),
    };
    let frames: Vec<_> = gops
        .iter()
        .flat_map(|&length| (0..length).map(frame))
        .collect();
    json!({
        "codec": "mpeg4", "width": 352, "height": 288, "period_ns": 40_000_000,
        "longest_gap_ns": null, "damage": [], "upkeep_ns": 100_000, "frames": frames,
    })
}

/// Profiles with `helper` as the shell script that stands in, or with no helper at all.
fn profile_with(helper: Option<&str>, arguments: &[&str]) -> Run {
    // The tool looks for its helper beside itself, so it gets a folder of its own.
    let tool = Path::new(env!("CARGO_BIN_EXE_multirsv"));
    let folder = tempfile::tempdir_in(tool.parent().unwrap()).unwrap();
    let inside = |name| folder.path().join(name);
    fs::hard_link(tool, inside("multirsv")).unwrap();
    fs::write(inside("others.toml"), OTHERS).unwrap();
    if let Some(script) = helper {
        // The helper's first argument is "measure", which a shell takes for its script.
        symlink("/bin/sh", inside("multirsv-video")).unwrap();
        fs::write(inside("measure"), script).unwrap();
    }
    let mut command = Command::new(inside("multirsv"));
    command
        .arg("profile")
        .args(arguments)
        .current_dir(&folder)
        .env("PATH", "/nonexistent");
    let output = command.output().unwrap();
    Run {
        status: output.status.code(),
        stdout: String::from_utf8(output.stdout).unwrap(),
        stderr: String::from_utf8(output.stderr).unwrap(),
    }
}

fn profile(measurement: &Value, arguments: &[&str]) -> Run {
    profile_with(Some(&format!("echo '{measurement}'")), arguments)
}

fn frequency_khz(entry: &str) -> Value {
    run(&["plan", "--json", "-"], &format!("{OTHERS}{entry}")).json()["cpus"][0]["frequency_khz"]
        .take()
}

#[test]
fn a_fixed_gop_gets_equation_3_and_its_margin() {
    let entry = profile(&measurement(&[12; 10]), &["clip.mp4", "--margin", "25%"]).stdout;
    assert_says(
        &entry,
        "name = \"clip\"\nperiod = \"40ms\"\nbudget = \"20ms\"",
    );
    assert_says(&entry, "levels = [{ budget = \"75ms\", periods = 12 }]");
    assert_says(&entry, "first 3 frames of each GOP of 12");
    assert_says(&entry, "margin of 25%");
}

#[test]
fn irregular_gops_get_key_jobs() {
    let json = profile(&measurement(&[12, 5, 12, 20, 12]), &["clip.mp4", "--json"]).json();
    assert_eq!(json["levels"][0]["key_jobs"], 2);
    assert_eq!(json["demand_ns"].as_array().unwrap().len(), 61);
}

#[test]
fn a_level_is_added_only_where_it_lowers_the_frequency() {
    let video = measurement(&[12; 10]);
    let alone = profile(&video, &["clip.mp4"]).stdout;
    let beside = profile(&video, &["clip.mp4", "--beside", "others.toml"]).stdout;
    assert_says(&beside, "With 1 further level");
    assert!(frequency_khz(&beside).as_u64().unwrap() < frequency_khz(&alone).as_u64().unwrap());

    // At this period, one job of the video is all that the other task ever meets.
    let slow = profile(
        &video,
        &["clip.mp4", "--beside", "others.toml", "--period", "160ms"],
    );
    assert_says(&slow.stdout, "no further level helps");
}

#[test]
fn warnings_and_odd_names_stay_comments() {
    let mut video = measurement(&[12; 3]);
    video["damage"] = json!(["3 frames are damaged"]);
    video["longest_gap_ns"] = json!(120_000_000);
    let entry = profile(&video, &["a\"\n[[task]]\x1b.mp4"]);
    assert_says(&entry.stderr, "3 frames are damaged");
    assert_says(&entry.stderr, "40ms to 120ms apart");
    let plan = run(
        &["plan", "--json", "-"],
        &format!("{OTHERS}{}", entry.stdout),
    )
    .json();
    assert_eq!(plan["tasks"][1]["name"], "a\"_[[task]]_");
}

#[test]
fn a_helper_that_fails_or_is_missing_is_explained() {
    for (helper, expected) in [
        (
            Some("echo 'error: it holds audio' >&2; exit 2"),
            "error: it holds audio\n",
        ),
        (Some("echo {}"), "not of this tool's version"),
        (None, "cargo build --release -p multirsv-video"),
    ] {
        let failed = profile_with(helper, &["clip.mp4"]);
        assert_eq!((failed.status, failed.stdout.as_str()), (Some(2), ""));
        assert_says(&failed.stderr, expected);
    }
}

#[test]
fn a_command_is_measured_and_ended_and_its_output_kept_apart() {
    let options = "profile --json --period 20ms --warm-up 0ms --duration 400ms -- sh -c";
    let mut arguments: Vec<_> = options.split(' ').collect();
    arguments.push("echo started; while :; do :; done");
    let spinner = run(&arguments, "");
    assert_says(&spinner.stderr, "started");
    assert_eq!(spinner.json()["arrival"], "any");
    assert_eq!(spinner.json()["demand_ns"].as_array().unwrap().len(), 20);
}

#[test]
fn a_command_that_cannot_be_measured_is_bad_input() {
    for (arguments, expected) in [
        ("--period 20ms -- true", "shorten --warm-up"),
        ("--period 20ms -- /nonexistent", "cannot run /nonexistent"),
        ("--period 1us -- true", "shortest is 100us"),
        ("--warm-up 100ms --duration 100ms -- sleep 9", "--period"),
    ] {
        let arguments: Vec<_> = ["profile"]
            .into_iter()
            .chain(arguments.split(' '))
            .collect();
        let failed = run(&arguments, "");
        assert_eq!(failed.status, Some(2));
        assert_says(&failed.stderr, expected);
    }
}
