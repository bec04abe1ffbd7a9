// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! `multirsv plan`, and what all subcommands share: exit statuses and safe output.

use std::fs::File;
use std::os::fd::OwnedFd;
use std::os::unix::net::UnixStream;
use std::os::unix::process::ExitStatusExt;

use serde_json::json;

use crate::{assert_says, multirsv, run};

const TOO_MUCH: &str = r#"
cpu.frequencies = ["1GHz", "2GHz"]
task = [
    { name = "audio", period = "10ms", budget = "3.2ms" },
    { name = "video", period = "40ms", budget = "8ms", deadline = "9ms" },
]"#;

#[test]
fn the_papers_example_shows_the_papers_numbers() {
    let args = [
        "plan",
        "examples/paper.toml",
        "--analysis",
        "paper",
        "--ideal",
        "--explain",
    ];
    let text = run(&args, "");
    assert_eq!(text.status, Some(0));
    assert_says(
        &text.stdout,
        "speed 0.8; iterations in ms:\n  \"t3\": 1.25, 3.75, 4.5, 5.5, 6.25; misses",
    );
    assert_says(
        &text.stdout,
        "1.7GHz   0.85  37.3%  \"t3\" misses at 1.6GHz",
    );
    assert_says(&text.stderr, "warning: the paper's analysis");

    let json = run(&[&args[..], &["--json"]].concat(), "").json();
    let (cpu, task) = (&json["cpus"][0], &json["tasks"][2]);
    assert_eq!(json["schedulable"], true);
    assert_eq!(
        json!([cpu["cpu"], cpu["frequency_khz"], cpu["speed"]]),
        json!([0, 1_700_000, 0.85])
    );
    assert_eq!(
        json!([task["name"], task["priority"], task["response_ns"]]),
        json!(["t3", 96, 5_882_353])
    );
    assert_eq!(
        json!([cpu["held_up_by"], task["max_budget_ns"]]),
        json!(["t3", 1_100_000])
    );
    assert_eq!(
        json["explain"][1]["tasks"][0]["iterations_ns"][4],
        6_250_000
    );
}

#[test]
fn a_set_that_misses_exits_1_and_still_has_its_json() {
    let refused = run(&["plan", "-", "--ideal", "--json"], TOO_MUCH);
    assert_eq!(refused.status, Some(1));
    assert_eq!(
        refused.stderr,
        "error: task \"audio\" would miss its 10ms deadline by 1.2ms, even at 2GHz\n  \
         \"video\" takes 8ms of that time; it fits if \"video\" has a budget of at most 6.8ms\n"
    );
    let json = refused.json();
    assert_eq!(json["schedulable"], false);
    assert_eq!(json["cpus"][0]["frequency_khz"], 2_000_000);
    assert_eq!(json["tasks"][0]["response_ns"], 11_200_000);
    assert_eq!(
        json["refusal"]["remedy"],
        json!({ "task": "video", "budget_ns": 6_800_000 })
    );

    let text = run(&["plan", "-", "--ideal"], TOO_MUCH).stdout;
    assert_says(&text, "Not schedulable");
    assert_says(&text, "11.2ms   MISS");
}

#[test]
fn bad_input_exits_2_with_nothing_on_stdout() {
    let open = TOO_MUCH.replace("deadline = \"9ms\"", "arrival = \"any\"");
    for (args, input, cause) in [
        (
            &["plan", "absent\x1b[2J.toml"][..],
            "",
            "absent\\u{1b}[2J.toml",
        ),
        (
            &["plan", "-", "--analysis", "fast"],
            TOO_MUCH,
            "safe, paper, classic",
        ),
        (
            &["plan", "-", "--json", "--analysis", "paper"],
            &open,
            "use --analysis safe",
        ),
    ] {
        let failed = run(args, input);
        assert_eq!((failed.status, failed.stdout.as_str()), (Some(2), ""));
        assert_says(&failed.stderr, cause);
    }
}

#[test]
fn each_cpu_says_why_it_runs_no_slower() {
    let plan = r#"
        policy = [
            { cpus = [0, 1], frequencies = ["1GHz", "2GHz"] },
            { cpus = [2], frequencies = ["1GHz", "2GHz"] },
        ]
        task = [
            { name = "映像\u202e", period = "10ms", budget = "6ms", cpu = 0 },
            { name = "log", period = "10ms", budget = "1ms", cpu = 2 },
        ]"#;
    let text = run(&["plan", "-", "--ideal"], plan).stdout;
    assert_says(
        &text,
        "  1       2GHz      1   0.0%  shares the clock of CPU 0",
    );
    assert_says(&text, "  2       1GHz    0.5  20.0%  the lowest step");
    assert_says(&text, "\n映像\\u{202e}    0 ");
    assert_says(&text, "\nlog             2 ");
}

#[test]
fn a_closed_pipe_is_quiet_and_a_full_disk_is_an_error() {
    let plan = || multirsv(&["plan", "examples/paper.toml", "--ideal"]);
    let (writer, _) = UnixStream::pair().unwrap();
    writer.shutdown(std::net::Shutdown::Write).unwrap();
    let closed = plan().stdout(OwnedFd::from(writer)).output().unwrap();
    assert_eq!(
        (closed.status.signal(), closed.stderr.len()),
        (Some(libc::SIGPIPE), 0)
    );

    let full = plan()
        .stdout(File::create("/dev/full").unwrap())
        .output()
        .unwrap();
    assert_eq!(full.status.code(), Some(2));
    assert_says(&String::from_utf8_lossy(&full.stderr), "No space left");
}
