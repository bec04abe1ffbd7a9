// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! The last release's example files, in its tool and in today's.

use std::path::{Path, PathBuf};
use std::process::{Command, Output, Stdio};
use std::sync::LazyLock;

use multirsv_compatibility::lost_fields;
use serde_json::Value;

static RELEASED: LazyLock<PathBuf> = LazyLock::new(|| {
    let script = concat!(env!("CARGO_MANIFEST_DIR"), "/released");
    let output = Command::new(script).stderr(Stdio::inherit()).output();
    let output = output.expect(script);
    assert!(output.status.success(), "{script} failed; it has said why");
    String::from_utf8(output.stdout).unwrap().trim_end().into()
});

fn released_tool() -> PathBuf {
    RELEASED.join("multirsv")
}

/// Cargo puts tests in `deps`, below the programs.
fn todays_tool() -> PathBuf {
    let test = std::env::current_exe().unwrap();
    let tool = test.parent().unwrap().with_file_name("multirsv");
    assert!(tool.exists(), "no {tool:?}: run test-vm/test host");
    tool
}

/// Runs `tool` among the release's examples, and expects success.
fn run(tool: &Path, arguments: &[&str]) -> Vec<u8> {
    let mut command = Command::new(tool);
    (command.args(arguments)).current_dir(RELEASED.join("source/examples"));
    let Output {
        status,
        stdout,
        stderr,
    } = command.output().unwrap();
    let errors = String::from_utf8_lossy(&stderr);
    assert!(status.success(), "{command:?}: {status}\n{errors}");
    stdout
}

fn json(tool: &Path, arguments: &[&str]) -> Value {
    serde_json::from_slice(&run(tool, &[arguments, &["--json"]].concat())).unwrap()
}

fn assert_keeps_its_fields(arguments: &[&str]) {
    let released = json(&released_tool(), arguments);
    let lost = lost_fields(&released, &json(&todays_tool(), arguments));
    assert!(lost.is_empty(), "{arguments:?} has lost {lost:#?}");
}

const PLANS: [&[&str]; 5] = [
    &["big-little.toml"],
    &["decoder.toml"],
    &["media.toml"],
    &["paper.toml", "--ideal"],
    &["periodic.toml"],
];

#[test]
fn plans_open_and_keep_their_fields() {
    for plan in PLANS {
        assert_keeps_its_fields(&[&["plan"], plan].concat());
        assert_keeps_its_fields(&[&["plan", "--explain"], plan].concat());
        assert_keeps_its_fields(&[&["simulate", "--duration", "1s"], plan].concat());
    }
}

#[test]
fn traces_open_and_keep_their_fields() {
    for trace in ["video=decoder.csv", "video=import/frames.csv"] {
        let arguments = [
            "simulate",
            "decoder.toml",
            "--policy",
            "all",
            "--trace",
            trace,
        ];
        assert_keeps_its_fields(&arguments);
    }
}

#[test]
fn imports_give_plans_that_keep_their_fields() {
    let tables = ["import/tasks.csv", "import/frames.csv", "import/power.csv"];
    let file = concat!(env!("CARGO_TARGET_TMPDIR"), "/imported.toml");
    let (released, today) = (released_tool(), todays_tool());
    for files in [&tables[..], &["import/rt-app.json"]] {
        let import = |tool| std::fs::write(file, run(tool, &[&["import"], files].concat()));
        import(&released).unwrap();
        assert_keeps_its_fields(&["plan", file]);

        let planned_then = json(&released, &["plan", file]);
        import(&today).unwrap();
        let lost = lost_fields(&planned_then, &json(&today, &["plan", file]));
        assert!(lost.is_empty(), "the plan of {files:?} has lost {lost:#?}");
    }
}
