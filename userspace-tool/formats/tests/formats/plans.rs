// SPDX-License-Identifier: MIT OR GPL-2.0-only

use std::fs;

use multirsv_analysis::*;
use multirsv_formats::plan;

use crate::assert_refused;

const TASK: &str = "[[task]]\nname = \"a\"\nperiod = \"40ms\"\nbudget = \"8ms\"\n";

const EVERY_KEY: &str = r#"version = 1

[cpu]
frequencies = ["1.5GHz", "2GHz"]
power = [{ frequency = "2GHz", idle = "0.413W", busy = "2.573W" }]

[[policy]]
cpus = [0, 1]
capacity = 512
frequencies = ["600MHz"]
power = [{ frequency = "600MHz", idle = "0.02W", busy = "0.07W" }]

[priorities]
lowest = 10
highest = 20

[overheads]
per_period = "7us"
latency = "9us"
interrupts = "2.5%"

[fair_server]
runtime = "10ms"
period = "500ms"

[[task]]
name = "vidéo \"1\"\u00A0\\ 2"
period = "40ms"
budget = "18ms"
levels = [{ budget = "50ms", periods = 12, key_jobs = 2 }]
deadline = "30ms"
blocking = "1ms"
jitter = "2ms"
cpu = 1
max_members = 4
user = "alice"
group = "44"

[[task]]
name = "b"
period = "1s"
budget = "1ns"
arrival = "any"
"#;

#[test]
fn every_key_is_read_and_written_back() {
    let plan = plan::parse(EVERY_KEY).unwrap();
    let (work, time) = (Work::from_millis, Time::from_millis);
    let video = Task {
        levels: vec![Level {
            key_jobs: 2,
            ..Level::new(work(50), 12)
        }],
        deadline: Some(time(30)),
        blocking: work(1),
        jitter: time(2),
        cpu: Some(1),
        max_members: Some(4),
        user: Some("alice".into()),
        group: Some("44".into()),
        ..Task::new("vidéo \"1\"\u{a0}\\ 2", time(40), work(18))
    };
    assert_eq!(plan.tasks[0], video);
    assert_eq!(plan.tasks[1].arrival, Arrival::Any);
    assert_eq!(plan.settings.overheads.interrupt_ppm, 25_000);
    assert_eq!(plan.settings.policies[0].capacity, 512);
    assert_eq!(plan::to_toml(&plan), EVERY_KEY);

    let settings = plan::settings_to_toml(&plan.settings);
    assert_eq!(plan::parse_settings(&settings).unwrap(), plan.settings);
    assert_eq!(plan::parse_settings("").unwrap(), Settings::default());
}

#[test]
fn letter_case_and_spelling_of_units_are_free() {
    let loose = "[[Task]]\nNAME = 'a'\nPeriod = '25 FPS'\nbudget = '8000 µs'\nArrival = 'Periodic'\n\
                 [[task]]\nname = 'b'\nperiod = '0,04 s'\nbudget = '8MS'";
    let clean = TASK.to_owned() + &TASK.replace("\"a\"", "\"b\"");
    assert_eq!(plan::parse(loose).unwrap(), plan::parse(&clean).unwrap());
}

#[test]
fn errors_name_the_line_and_the_way_out() {
    for (tail, line, words) in [
        ("deadline = 30", 5, ["has no unit", "\"30ms\""]),
        ("deadline = 30ms", 5, ["30ms", "in quotes"]),
        ("deadline = “30ms”", 5, ["30ms", "straight quotes"]),
        (
            "dedline = \"30ms\"",
            5,
            ["unknown key", "did you mean \"deadline\""],
        ),
        ("priority = 3", 5, ["unknown key", "follow from deadlines"]),
        ("\nBudget = \"1ms\"", 6, ["duplicate key", "line 4"]),
        ("budget = \"1ms\"", 5, ["duplicate key", "once"]),
        ("deadline = \"2h\"", 5, ["7200s", "the limit is"]),
        ("arrival = \"sporadic\"", 5, ["sporadic", "periodic, any"]),
        ("cpu = -1", 5, ["cpu", "whole number"]),
        (
            "levels = [\n{ budget = \"9ms\", periods = 1 }]",
            6,
            ["periods = 1", "above 1"],
        ),
        (
            "levels = [{ budget = \"9ms\" }]",
            5,
            ["no \"periods\"", "add"],
        ),
        ("levels = [3]", 5, ["expected a table", "budget"]),
        (TASK, 6, ["duplicate task name", "line 2"]),
        ("[[tasks]]", 5, ["unknown key", "did you mean \"task\""]),
        (
            "[cpu]\nfrequencies = [\n1500]",
            7,
            ["has no unit", "\"1500MHz\""],
        ),
        ("[cpu]\nfrequencies = []", 6, ["empty", "leave the key out"]),
        (
            "[[policy]]\ncpus = [0]\n[[policy]]\ncpus = [0]",
            7,
            ["CPU 0", "twice"],
        ),
        ("[priorities]\nhighest = 99", 5, ["99", "1 to 98"]),
    ] {
        assert_refused(plan::parse(&(TASK.to_owned() + tail)), Some(line), &words);
    }
    assert_refused(plan::parse("# nothing"), None, &["no task"]);
}

#[test]
fn a_newer_format_is_blamed_before_its_keys() {
    let newer = format!("novelty = 1\nversion = 2\n{TASK}");
    assert_refused(plan::parse(&newer), Some(2), &["format 2", "upgrade"]);
    assert_eq!(
        plan::parse(&format!("version = 1\n{TASK}")),
        plan::parse(TASK)
    );
}

#[test]
fn the_task_limit_is_exact() {
    let tasks = |count| -> String {
        (0..count)
            .map(|n| TASK.replace("\"a\"", &format!("\"t{n}\"")))
            .collect()
    };
    assert!(plan::parse(&tasks(limits::MAX_TASKS)).is_ok());
    let line = 4 * limits::MAX_TASKS + 2;
    assert_refused(
        plan::parse(&tasks(limits::MAX_TASKS + 1)),
        Some(line),
        &["4096"],
    );
}

#[test]
fn a_power_file_is_found_beside_the_plan() {
    let folder = tempfile::tempdir().unwrap();
    let (path, table) = (folder.path().join("plan.toml"), folder.path().join("p.csv"));
    let text = format!("[cpu]\npower = \"p.csv\"\n{TASK}");
    fs::write(&path, &text).unwrap();
    assert_refused(
        plan::read(&path),
        Some(2),
        &["plan.toml:2:", "p.csv", "cannot read"],
    );
    fs::write(&table, "mhz,idle_w,busy_w\n800,1,2\n900,1,x\n").unwrap();
    assert_refused(plan::read(&path), Some(3), &["p.csv:3:"]);
    fs::write(&table, "mhz,idle_w,busy_w\n800,1,2\n").unwrap();
    assert_eq!(
        plan::read(&path).unwrap().settings.power.unwrap().points()[0].busy_watts,
        2.0
    );
    assert_refused(plan::parse(&text), Some(2), &["only a plan file"]);
}
