// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! Tests that run the `multirsv` binary on the host.

mod import;
mod plan;
mod profile;
mod simulate;

use std::io::Write;
use std::process::{Command, Stdio};

/// What a run of the tool left behind.
struct Run {
    status: Option<i32>,
    stdout: String,
    stderr: String,
}

/// The tool, with the top of the checkout as its working directory.
fn multirsv(args: &[&str]) -> Command {
    let mut command = Command::new(env!("CARGO_BIN_EXE_multirsv"));
    command
        .args(args)
        .current_dir(concat!(env!("CARGO_MANIFEST_DIR"), "/../.."));
    command
}

/// Runs the tool with `input` on its standard input.
fn run(args: &[&str], input: &str) -> Run {
    let mut command = multirsv(args);
    command
        .stdin(Stdio::piped())
        .stdout(Stdio::piped())
        .stderr(Stdio::piped());
    let mut child = command.spawn().unwrap();
    // A tool that refuses its arguments does not read.
    let _ = child.stdin.take().unwrap().write_all(input.as_bytes());
    let output = child.wait_with_output().unwrap();
    Run {
        status: output.status.code(),
        stdout: String::from_utf8(output.stdout).unwrap(),
        stderr: String::from_utf8(output.stderr).unwrap(),
    }
}

impl Run {
    fn json(&self) -> serde_json::Value {
        serde_json::from_str(&self.stdout)
            .unwrap_or_else(|error| panic!("{error}: {}", self.stderr))
    }
}

#[track_caller]
fn assert_says(text: &str, part: &str) {
    assert!(text.contains(part), "{part:?} is not in:\n{text}");
}
