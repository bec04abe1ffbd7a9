// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! Results go to stdout and messages to stderr. No text from a file can steer the terminal.

use std::fmt::Display;
use std::io::{self, Write};

use anyhow::Context;
pub use multirsv_table::safe;
use nix::sys::signal::{SigHandler, Signal, signal};

/// Ends the process quietly when its reader goes away, as `head` expects.
pub fn stop_at_broken_pipe() {
    // SAFETY: The default action needs no handler, and no other thread exists yet.
    let _ = unsafe { signal(Signal::SIGPIPE, SigHandler::SigDfl) };
}

fn safe_lines(text: impl Display) -> String {
    text.to_string()
        .lines()
        .map(|line| safe(line) + "\n")
        .collect()
}

/// Prints `text` as whole lines, each made [`safe`]. Unlike `println!`, it reports a full disk.
pub fn print(text: impl Display) -> anyhow::Result<()> {
    write_out(&safe_lines(text))
}

/// Prints `value` as indented JSON.
pub fn print_json(value: &impl serde::Serialize) -> anyhow::Result<()> {
    write_out(&(serde_json::to_string_pretty(value)? + "\n"))
}

fn write_out(text: &str) -> anyhow::Result<()> {
    let written = io::stdout().write_all(text.as_bytes());
    written.context("cannot write to standard output")
}

/// Prints `kind: text` to stderr, where `kind` is `error`, `warning` or `note`.
pub fn message(kind: &str, text: impl Display) {
    let lines = safe_lines(format_args!("{kind}: {text}"));
    // With stderr gone there is nowhere left to say so.
    let _ = io::stderr().write_all(lines.as_bytes());
}
