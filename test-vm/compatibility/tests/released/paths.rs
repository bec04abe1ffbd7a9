// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! The public items of each release's Rust libraries.

use std::collections::BTreeSet;
use std::fs;
use std::path::Path;
use std::process::Command;

use crate::{released, todays};

/// Those of `paths` that today's libraries lack.
///
/// A link in a doc comment can name a field or a generic method, as no `use` can.
fn unresolved(paths: &BTreeSet<&str>, scratch: &str) -> Vec<String> {
    let folder = Path::new(env!("CARGO_TARGET_TMPDIR")).join(scratch);
    fs::create_dir_all(&folder).unwrap();
    let mut source = String::new();
    let mut rustdoc = Command::new("rustdoc");
    for path in paths {
        source += &format!("//! [`{path}`]\n");
    }
    let crates: BTreeSet<_> = paths
        .iter()
        .filter_map(|path| path.split("::").next())
        .collect();
    for name in crates {
        source += &format!("extern crate {name};\n");
        let library = todays(&format!("lib{name}.rlib"));
        rustdoc.arg(format!("--extern={name}={}", library.display()));
    }
    fs::write(folder.join("paths.rs"), source).unwrap();
    rustdoc.args(["--edition=2024", "--error-format=short", "paths.rs", "-L"]);
    let output = rustdoc
        .arg(todays("deps"))
        .current_dir(folder)
        .output()
        .unwrap();
    let warnings = String::from_utf8(output.stderr).unwrap();
    assert!(output.status.success(), "{warnings}");
    let links = warnings
        .lines()
        .filter_map(|line| line.split_once("unresolved link to `"));
    links
        .filter_map(|(_, rest)| Some(rest.split_once('`')?.0.into()))
        .collect()
}

#[test]
fn released_paths_resolve() {
    let lists: Vec<_> = released(&["--paths"])
        .iter()
        .map(|list| fs::read_to_string(list).unwrap())
        .collect();
    for list in &lists {
        for known in [
            "multirsv_client::Device::open",
            "multirsv_analysis::Task::period",
            "multirsv_formats::import::Format::RtApp",
        ] {
            assert!(
                list.lines().any(|path| path == known),
                "{known} is not listed"
            );
        }
    }
    let paths = lists.iter().flat_map(|list| list.lines()).collect();
    assert_eq!(unresolved(&paths, "released-paths"), [""; 0]);
}

#[test]
fn a_path_that_has_gone_is_noticed() {
    let gone = [
        "multirsv_client::Device::gone",
        "multirsv_client::Gone",
        "multirsv_client::Plan::gone",
    ];
    assert_eq!(unresolved(&gone.into(), "gone-paths"), gone);
}
