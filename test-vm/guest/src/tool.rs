// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! Runs `multirsv` and other programs as a user would.

use std::path::PathBuf;
use std::process::Command;

use anyhow::{Context, Result, ensure};

/// How a program ended.
#[derive(Clone, Debug)]
pub struct Ran {
    /// Its exit status; `None` if a signal ended it.
    pub status: Option<i32>,
    /// Its standard output.
    pub stdout: String,
    /// Its standard error.
    pub stderr: String,
}

impl Ran {
    /// Fails, showing the output, unless the exit status is `status`.
    pub fn expect(self, status: i32) -> Result<Self> {
        ensure!(
            self.status == Some(status),
            "exit status {:?}, not {status}\n{}{}",
            self.status,
            self.stdout,
            self.stderr
        );
        Ok(self)
    }

    /// The standard output, parsed.
    pub fn json(&self) -> Result<serde_json::Value> {
        serde_json::from_str(&self.stdout).with_context(|| format!("not JSON: {}", self.stdout))
    }
}

/// Runs `command` to its end. Reading a program from the host makes the virtual clock leap, so
/// run it once before timing anything beside it.
pub fn run(command: &mut Command) -> Result<Ran> {
    let output = command
        .output()
        .with_context(|| format!("run {command:?}"))?;
    Ok(Ran {
        status: output.status.code(),
        stdout: String::from_utf8_lossy(&output.stdout).into_owned(),
        stderr: String::from_utf8_lossy(&output.stderr).into_owned(),
    })
}

/// Runs `multirsv` with `arguments`.
pub fn multirsv(arguments: &[&str]) -> Result<Ran> {
    run(Command::new("multirsv").args(arguments))
}

/// A directory in the guest's memory that anyone may write to, empty when each test starts.
pub fn scratch_dir() -> PathBuf {
    "/dev/multirsv-scratch".into()
}

/// Writes a file in [`scratch_dir`] and returns its path.
pub fn scratch_file(name: &str, content: impl AsRef<[u8]>) -> Result<String> {
    let path = scratch_dir().join(name);
    std::fs::write(&path, content).with_context(|| format!("write {}", path.display()))?;
    Ok(path.to_string_lossy().into_owned())
}
