// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! The tool's live commands and the client libraries, used as a user would use them.

pub mod abi32;
pub mod apply;
pub mod attach;
pub mod cgroups;
pub mod doctor;
pub mod import;
pub mod insight;
pub mod kernel_threads;
pub mod libraries;
pub mod misfits;
pub mod programs;
pub mod released;
mod rt_app_log;
pub mod run;
pub mod selftest;
pub mod threads;

use std::os::unix::process::CommandExt;
use std::process::{Child, Command, ExitStatus, Stdio};

use anyhow::{Context, Result, ensure};
use multirsv_client::{Device, Member};
use multirsv_guest::clock::{eventually, secs};
use multirsv_guest::reserves;
use multirsv_guest::tool::{self, Ran, multirsv};
use serde_json::Value;

/// The user `nobody` and the group `nogroup`.
const NOBODY: u32 = 65534;

/// A plan file's entry. `more` is further lines of it.
fn task(name: &str, budget: &str, period: &str, more: &str) -> String {
    format!("[[task]]\nname = \"{name}\"\nbudget = \"{budget}\"\nperiod = \"{period}\"\n{more}\n")
}

fn try_apply(plan: &str, options: &[&str]) -> Result<Ran> {
    let file = tool::scratch_file("plan.toml", plan)?;
    multirsv(&[&["apply", &file], options].concat())
}

fn apply(plan: &str) -> Result<Ran> {
    try_apply(plan, &[])?.expect(0)
}

fn status() -> Result<Value> {
    multirsv(&["status", "--json"])?.expect(0)?.json()
}

fn live_names() -> Result<Vec<String>> {
    let reserves = Device::open()?.plan()?.reserves;
    Ok(reserves.iter().map(|r| r.name.to_string()).collect())
}

fn members(reserve: &str) -> Result<Vec<Member>> {
    Ok(Device::open()?.members(reserves::name(reserve))?)
}

/// Runs the tool as `user` in `group`, from a copy that they may reach.
fn multirsv_as(user: u32, group: u32, arguments: &[&str]) -> Result<Ran> {
    let copy = tool::scratch_dir().join("multirsv");
    if !copy.exists() {
        std::fs::copy(std::env::current_exe()?.with_file_name("multirsv"), &copy)?;
    }
    let mut command = Command::new(copy);
    tool::run(
        command
            .args(arguments)
            .uid(user)
            .gid(group)
            .env("PATH", "/usr/bin:/bin"),
    )
}

fn expect_text(text: &str, parts: &[&str]) -> Result<()> {
    for part in parts {
        ensure!(text.contains(part), "no {part:?} in:\n{text}");
    }
    Ok(())
}

/// `multirsv run` in the background. Dropping it kills the tool and its command.
pub struct Background(Child);

impl Background {
    fn start(arguments: &[&str]) -> Result<Self> {
        Self::spawn(Command::new("multirsv").arg("run").args(arguments))
    }

    pub fn spawn(command: &mut Command) -> Result<Self> {
        Ok(Self(command.stdin(Stdio::null()).process_group(0).spawn()?))
    }

    /// Starts `sleep` in the one-off reserve `name`, and returns its id too.
    fn one_off(name: &str, reserve: &str) -> Result<(Self, i32)> {
        let tool = Self::start(&["--reserve", reserve, name, "--", "sleep", "1000"])?;
        Ok((tool, wait_for_member(name)?))
    }

    fn signal(&self, signal: i32) {
        // SAFETY: the child is not reaped, so the id is still its own.
        unsafe { libc::kill(self.0.id() as i32, signal) };
    }

    fn wait(&mut self) -> Result<ExitStatus> {
        Ok(self.0.wait()?)
    }
}

impl Drop for Background {
    fn drop(&mut self) {
        // SAFETY: the group is the one that `start` made, and ids are not reused so soon.
        unsafe { libc::kill(-(self.0.id() as i32), libc::SIGKILL) };
        let _ = self.0.wait();
    }
}

fn wait_for_member(reserve: &str) -> Result<i32> {
    let first = || members(reserve).ok()?.first().map(|member| member.pid);
    eventually("the command has joined", secs(60), || Ok(first().is_some()))?;
    first().context("the command has gone")
}
