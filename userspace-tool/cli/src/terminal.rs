// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! Results go to stdout and messages to stderr. No text from a file can steer the terminal.

use std::fmt::Display;
use std::io::{self, Write};

use anyhow::Context;

/// Ends the process quietly when its reader goes away, as `head` expects.
pub fn stop_at_broken_pipe() {
    // SAFETY: The default action needs no handler, and no other thread exists yet.
    unsafe { libc::signal(libc::SIGPIPE, libc::SIG_DFL) };
}

/// `text` on one line, with whatever would move the cursor or reorder the line escaped.
pub fn safe(text: &str) -> String {
    let mut line = String::with_capacity(text.len());
    for c in text.chars() {
        let reorders = matches!(c, '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}');
        if c.is_control() || reorders {
            line.extend(c.escape_default());
        } else {
            line.push(c);
        }
    }
    line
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
