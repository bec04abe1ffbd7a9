// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! `multirsv import`, and the examples that the manual points to.

use std::fs;

use crate::{assert_says, run};

const ROOT: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/../..");

#[test]
fn several_files_make_one_plan_that_the_planner_admits() {
    let [tasks, frames, power] =
        ["tasks", "frames", "power"].map(|name| format!("examples/import/{name}.csv"));
    let import = run(&["import", &tasks, &frames, &power], "");
    assert_eq!(import.status, Some(0), "{}", import.stderr);
    assert_says(&import.stderr, "warning: examples/import/frames.csv: ");

    let plan = run(&["plan", "-", "--json"], &import.stdout).json();
    let names: Vec<_> = (plan["tasks"]
        .as_array()
        .unwrap()
        .iter()
        .map(|task| &task["name"]))
    .collect();
    assert_eq!(names, ["motor", "attitude", "telemetry", "logger", "video"]);
    assert_eq!(plan["schedulable"], true);
    assert!(plan["cpus"][0]["frequency_khz"].as_u64().unwrap() < 2_000_000);
}

#[test]
fn the_phases_of_the_rt_app_example_become_a_level() {
    let import = run(&["import", "examples/import/rt-app.json"], "");
    let reserve = "budget = \"9ms\"\nlevels = [{ budget = \"31ms\", periods = 12 }]";
    assert_says(&import.stdout, reserve);
    assert_says(&import.stderr, "rt-app.json:17: not carried over: global");
}

#[test]
fn options_fill_in_what_a_trace_lacks() {
    let args = "import - examples/import/frames.csv --gop IPP --rate 50fps --peak 8ms --margin 25% --name cam";
    let import = run(
        &args.split(' ').collect::<Vec<_>>(),
        "400\n100\n100\n400\n100\n100\n",
    );
    assert_says(
        &import.stdout,
        "name = \"cam\"\nperiod = \"20ms\"\nbudget = \"10ms\"\nlevels = [{ budget = \"15ms\", periods = 3 }]",
    );
    assert_says(&import.stdout, "name = \"cam-2\"");
}

#[test]
fn bad_input_gives_status_2_and_no_plan() {
    let tasks = "examples/import/tasks.csv";
    for (input, words) in [
        (
            "task,C,T\na,1,4\n",
            "standard input:2: column \"C\": \"1\" has no unit",
        ),
        ("task,C,T\nmotor,1ms,4ms\n", "two tasks are named \"motor\""),
    ] {
        let import = run(&["import", tasks, "-"], input);
        assert_eq!((import.status, import.stdout.as_str()), (Some(2), ""));
        assert_says(&import.stderr, words);
    }
}

#[test]
fn a_chosen_column_must_be_in_some_file() {
    let table = "task,Loop (us),T_ms,Due (ms)\nfan,300,5,4\n";
    let with = |deadline| {
        let columns = ["--column", "budget=loop", "--column", deadline];
        run(
            &[&["import", "examples/import/power.csv", "-"], &columns[..]].concat(),
            table,
        )
    };
    assert_says(
        &with("deadline=Due (ms)").stdout,
        "budget = \"300us\"\ndeadline = \"4ms\"",
    );
    let misspelt = with("deadline=Dew");
    assert_eq!((misspelt.status, misspelt.stdout.as_str()), (Some(2), ""));
    assert_says(&misspelt.stderr, "--column \"deadline=Dew\" fits no table");
}

#[test]
fn the_clusters_of_the_example_make_a_plan_for_two_policies() {
    let import = run(
        &[
            "import",
            "examples/import/tasks.csv",
            "examples/import/clusters.csv",
        ],
        "",
    );
    assert_says(&import.stdout, "cpus = [0, 1]\ncapacity = 400");
    assert_eq!(
        run(&["plan", "-", "--json"], &import.stdout).json()["schedulable"],
        true
    );

    let twice = run(
        &[
            "import",
            "examples/import/clusters.csv",
            "examples/import/power.csv",
        ],
        "",
    );
    assert_says(&twice.stderr, "a second power table");
}

#[test]
fn every_example_plan_is_admitted() {
    let paths = fs::read_dir(format!("{ROOT}/examples")).unwrap();
    let paths = paths.map(|entry| entry.unwrap().path().display().to_string());
    let plans: Vec<_> = paths.filter(|path| path.ends_with(".toml")).collect();
    assert!(plans.len() >= 3);
    for path in plans {
        let plan = run(&["plan", &path], "");
        assert_eq!(plan.status, Some(0), "{path}: {}", plan.stderr);
    }
}

#[test]
fn the_media_example_needs_its_level_for_a_lower_clock() {
    let khz = |analysis| {
        let plan = run(
            &[
                "plan",
                "examples/media.toml",
                "--json",
                "--analysis",
                analysis,
            ],
            "",
        );
        plan.json()["cpus"][0]["frequency_khz"].as_u64().unwrap()
    };
    assert!(khz("safe") < khz("classic"));
}

#[test]
fn the_manuals_toml_is_read() {
    let manual = fs::read_to_string(format!("{ROOT}/docs/plan-format.md")).unwrap();
    let blocks: Vec<_> = manual
        .split("```")
        .filter_map(|block| block.strip_prefix("toml"))
        .collect();
    assert!(!blocks.is_empty());
    for block in blocks {
        multirsv_formats::plan::parse_settings(block).unwrap();
    }
}
