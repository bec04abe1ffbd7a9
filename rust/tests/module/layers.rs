// SPDX-License-Identifier: GPL-2.0

//! A file's folder says whether it may sleep only while imports point one way.

use std::path::Path;

const LAYERS: [&str; 6] = ["control", "sched", "abi", "collections", "budget", "os"];

fn check(path: &Path, allowed: &[&str]) -> usize {
    if path.is_dir() {
        let entries = path.read_dir().unwrap();
        return entries.map(|e| check(&e.unwrap().path(), allowed)).sum();
    }
    if path.extension().is_none_or(|extension| extension != "rs") {
        return 0;
    }
    let source = std::fs::read_to_string(path).unwrap();
    for import in source.split("crate::").skip(1) {
        assert!(
            allowed.iter().any(|layer| import.starts_with(layer)),
            "{} imports {}",
            path.display(),
            import.lines().next().unwrap()
        );
    }
    1
}

#[test]
fn each_folder_imports_only_from_those_below_it() {
    let root = Path::new(env!("CARGO_MANIFEST_DIR")).parent().unwrap();
    for (rank, layer) in LAYERS.into_iter().enumerate() {
        let folder = if layer == "budget" {
            "budget/src"
        } else {
            layer
        };
        assert!(check(&root.join(folder), &LAYERS[rank..]) > 0);
    }
}
