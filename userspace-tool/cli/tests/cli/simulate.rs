// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! `multirsv simulate`, and the pictures of it in the docs.

use std::fs;

use serde_json::Value;

use crate::{Run, assert_says, run};

const VIDEO: &str = r#"
cpu.frequencies = ["1GHz", "2GHz"]
task = [
    { name = "video", period = "40ms", budget = "16ms", levels = [{ budget = "24ms", periods = 3 }] },
    { name = "a=b", period = "100ms", budget = "10ms", deadline = "90ms" },
]"#;

fn simulate(args: &str) -> Run {
    let args: Vec<_> = ["simulate", "-"]
        .into_iter()
        .chain(args.split(' '))
        .collect();
    run(&args, VIDEO)
}

fn first_tasks(args: &str) -> Value {
    simulate(&format!("--json --policy multirsv {args}")).json()["runs"][0]["tasks"].take()
}

#[test]
fn all_policies_run_or_say_why_not() {
    let all = simulate("--policy all --json");
    let count = |key: &str| all.json()[key].as_array().unwrap().len();
    assert_eq!(
        (all.status, count("runs"), count("left_out")),
        (Some(0), 5, 3)
    );
    assert_says(&all.stderr, "cc-rm is left out: task \"a=b\" is due before");
    assert_says(&simulate("--policy all").stdout, "static-multirsv  yes");
}

#[test]
fn work_goes_to_the_task_named_and_else_to_all() {
    let tasks = first_tasks("--work a=b=3ms --work 25% --phase a=b=10ms --duration 100ms");
    assert_eq!(tasks[0]["worst_response_ns"], 4_000_000);
    assert_eq!(tasks[1]["worst_response_ns"], 3_000_000);
    let tasks = first_tasks("--work video=endless --duration 120ms");
    assert_eq!(tasks[0]["demotions"], serde_json::json!([1, 1]));
}

#[test]
fn a_trace_starts_at_its_first_whole_gop_and_is_scaled_to_the_budget() {
    let folder = tempfile::tempdir().unwrap();
    let file = folder.path().join("trace.txt");
    let row = |(index, kind)| {
        format!(
            "{index} {kind} {} {}\n",
            index * 40,
            [1000, 500][usize::from(kind == 'P')]
        )
    };
    fs::write(
        &file,
        "IPIPPIPPIPPI"
            .chars()
            .enumerate()
            .map(row)
            .collect::<String>(),
    )
    .unwrap();
    let hogs = "--background 1s/1s ".repeat(9);
    let tasks = first_tasks(&format!("{hogs}--trace video={}", file.display()));
    // Each window holds an I-frame and one P-frame.
    let frames = &tasks[0]["frames"];
    let found = ["frames", "missed_i", "missed_bp", "m", "k"].map(|key| frames[key].as_u64());
    assert_eq!(found, [9, 0, 3, 1, 3].map(Some));
}

#[test]
fn bad_options_are_named() {
    for (args, message) in [
        ("--work vidoe=1ms", "no task is named \"vidoe\""),
        ("--work 5", "unit"),
        ("--work gaussian:1ms", "the kinds are"),
        ("--work uniform:2ms:1ms", "above its high end"),
        ("--work nan%", "the kinds are"),
        ("--late never", "finish or abandon"),
        ("--background 4ms", "--background \"4ms\""),
        ("--trace video=missing.txt", "missing.txt"),
        ("--frequency 1.5GHz", "not one of the steps: 1GHz, 2GHz"),
        ("--duration 0s", "above zero"),
        (
            "--background 1ns/2ns --duration 100s",
            "--duration of at most",
        ),
        ("--policy cc-rm", "do not cover"),
        ("--policy all --perfetto /dev/null", "holds one run"),
        (
            "--svg /dev/null --duration 1s --from 2s",
            "cannot draw from 2s",
        ),
        ("--svg /dev/full", "cannot write /dev/full"),
        ("--perfetto /dev/full", "cannot write /dev/full"),
    ] {
        let failed = simulate(args);
        assert_eq!(
            (failed.status, failed.stdout.as_str()),
            (Some(2), ""),
            "{args}"
        );
        assert_says(&failed.stderr, message);
    }
}

/// Runs each command of the page. One that draws a picture of the docs must draw it as it is.
#[test]
fn the_manuals_commands_work() {
    let root = concat!(env!("CARGO_MANIFEST_DIR"), "/../../");
    let page = fs::read_to_string(format!("{root}docs/simulator.md")).unwrap();
    let (page, folder) = (page.replace("\\\n", ""), tempfile::tempdir().unwrap());
    let output = folder.path().join("output");
    let mut pictures = 0;
    for line in page
        .lines()
        .filter(|l| l.starts_with("multirsv simulate examples/"))
    {
        let mut args: Vec<_> = line.split_whitespace().skip(1).collect();
        let option = args
            .iter()
            .position(|arg| ["--svg", "--perfetto"].contains(arg));
        let file = option.map(|at| std::mem::replace(&mut args[at + 1], output.to_str().unwrap()));
        let done = run(&args, "");
        assert_eq!(done.status, Some(0), "{line}: {}", done.stderr);
        if let Some(picture) = file.filter(|file| file.starts_with("docs/")) {
            let kept = fs::read(format!("{root}{picture}")).unwrap();
            assert!(kept == fs::read(&output).unwrap(), "redraw it: {line}");
            pictures += 1;
        }
    }
    assert_eq!(pictures, 2);
}

#[test]
fn an_adaptive_plan_is_planned_and_simulated_as_such() {
    let plan = run(&["plan", "examples/adaptive.toml"], "");
    assert_says(
        &plan.stdout,
        "and sprints at 2GHz when \"video\" could miss",
    );
    assert_says(&plan.stdout, "with fixed scaling");
    let planned = run(&["plan", "examples/adaptive.toml", "--json"], "").json();
    let runs = |options: &[&str]| {
        run(
            &[&["simulate", "examples/adaptive.toml", "--json"], options].concat(),
            "",
        )
        .json()["runs"]
            .take()
    };
    let (adaptive, fixed) = (&runs(&[])[0], &runs(&["--policy", "static-multirsv"])[0]);
    assert_eq!(adaptive["policy"], "adaptive");
    assert_eq!(
        adaptive["cpus"][0]["cruise_khz"],
        planned["cpus"][0]["cruise"]["frequency_khz"]
    );
    assert_eq!(
        fixed["cpus"][0]["frequency_khz"],
        planned["cpus"][0]["cruise"]["fixed_khz"]
    );
    let keys = |value: &serde_json::Value| {
        value
            .as_object()
            .unwrap()
            .keys()
            .cloned()
            .collect::<Vec<_>>()
    };
    for place in ["", "/cpus/0", "/tasks/0", "/energy"] {
        assert_eq!(
            keys(adaptive.pointer(place).unwrap()),
            keys(fixed.pointer(place).unwrap())
        );
    }
    assert!(
        adaptive["tasks"]
            .as_array()
            .unwrap()
            .iter()
            .all(|task| task["missed"] == 0)
    );
    assert!(adaptive["energy"]["used"].as_f64() < fixed["energy"]["used"].as_f64());
}
