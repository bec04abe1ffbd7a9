// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! The guest tests. Each file lists its own with `tests!`, and is named twice below.

mod instruments;

fn main() -> std::process::ExitCode {
    multirsv_guest::harness::main(&[
        // One file a line.
        instruments::TESTS,
    ])
}
