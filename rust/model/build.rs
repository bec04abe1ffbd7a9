// SPDX-License-Identifier: GPL-2.0

//! Translates the module's headers, as its standalone build does.

#[allow(dead_code)] // Its `main`.
#[path = "../standalone/bind.rs"]
mod bind;

use std::path::{Path, PathBuf};

fn main() {
    let out = PathBuf::from(std::env::var("OUT_DIR").unwrap());
    let package = std::env::current_dir().unwrap();
    let is_root = |folder: &&Path| folder.join("Kbuild").exists();
    let root = package.ancestors().find(is_root).unwrap();
    for (name, path) in [
        ("uapi", "include/multirsv_uapi.h"),
        ("glue", "rust/glue/glue.h"),
        ("shim", "rust/standalone/shim.h"),
    ] {
        let path = root.join(path);
        println!("cargo::rerun-if-changed={}", path.display());
        let header = std::fs::read_to_string(path).unwrap();
        // The model stands where C does, so it also sees the entry points.
        let for_c = header.replace("#ifndef __BINDGEN__", "");
        for (suffix, header) in [("generated", header), ("for_c", for_c)] {
            let rust = bind::translate(&header).unwrap();
            std::fs::write(out.join(format!("{name}_{suffix}.rs")), rust).unwrap();
        }
    }
    println!("cargo::rustc-env=MULTIRSV_GENERATED={}", out.display());
}
