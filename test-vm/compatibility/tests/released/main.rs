// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! What each release offered, in today's tool and libraries.

mod examples;
mod paths;

use std::path::PathBuf;
use std::process::{Command, Stdio};

use multirsv_compatibility::releases;

/// What the script `released` prints: a path for each release.
fn released(options: &[&str]) -> Vec<PathBuf> {
    let script = concat!(env!("CARGO_MANIFEST_DIR"), "/released");
    let output = Command::new(script)
        .args(options)
        .stderr(Stdio::inherit())
        .output();
    let output = output.expect(script);
    assert!(output.status.success(), "{script} failed; it has said why");
    let text = String::from_utf8(output.stdout).unwrap();
    assert_eq!(text.lines().count(), releases().count());
    text.lines().map(PathBuf::from).collect()
}

/// Today's program or library of this name. Cargo puts tests in `deps`, below those.
fn todays(name: &str) -> PathBuf {
    let test = std::env::current_exe().unwrap();
    let built = test.parent().unwrap().with_file_name(name);
    assert!(built.exists(), "no {built:?}: run test-vm/test host");
    built
}
