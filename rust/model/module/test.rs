// SPDX-License-Identifier: GPL-2.0

//! What `make model` does, for `cargo test`. Run that to have a breach shrunk.

#[test]
fn the_module_keeps_its_guarantees_on_the_model() {
    let model = std::process::Command::new(env!("CARGO_BIN_EXE_multirsv-model"))
        .arg("--no-shrink")
        .status();
    assert!(model.unwrap().success());
}
