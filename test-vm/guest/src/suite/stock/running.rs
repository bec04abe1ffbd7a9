// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! Profiles a program, runs it and reads its log.

use std::fs::File;
use std::os::unix::process::CommandExt;
use std::path::PathBuf;
use std::process::{Child, Command, Stdio};

use anyhow::{Context, Result, ensure};
use multirsv_guest::clock::{self, ms, secs};
use multirsv_guest::process::Entry;
use multirsv_guest::tool::{self, Ran};

use super::programs::{Meaning, Program};

/// The jobs before a trial, on an idle CPU, that show where the program's beat lies.
const QUIET_JOBS: usize = 5;

/// A program in the background. Dropping it kills all its processes.
pub struct Running<'a> {
    program: &'a Program,
    child: Child,
}

fn log() -> PathBuf {
    tool::scratch_dir().join("log")
}

impl Program {
    /// The output of `multirsv profile` with `options`, for a task called "app".
    pub fn profile(&self, options: &[&str]) -> Result<Ran> {
        // Reading its files from the host would make the clock leap.
        drop(self.start(&[])?);
        let duration = format!("{}ns", self.profile_for);
        let mut command = Command::new("multirsv");
        command
            .args(["profile", "--name", "app", "--duration", &duration])
            .args(["--warm-up", &format!("{}ns", self.warm_up)])
            .args(options)
            .args(["--", "sh", "-c", &format!("exec >log; {}", self.script)]);
        tool::run(command.current_dir(tool::scratch_dir()))?.expect(0)
    }

    /// Starts it under `wrapper`, and waits until it keeps its pace.
    pub fn start(&self, wrapper: &[&str]) -> Result<Running<'_>> {
        let words = [wrapper, &["sh", "-c", &self.script]].concat();
        let errors = tool::scratch_dir().join("errors");
        let child = Command::new(words[0])
            .args(&words[1..])
            .current_dir(tool::scratch_dir())
            .stdin(Stdio::null())
            .stdout(File::create(log())?)
            .stderr(File::create(&errors)?)
            .process_group(0)
            .spawn()?;
        let mut running = Running {
            program: self,
            child,
        };
        let began = clock::now();
        clock::sleep(self.warm_up);
        while running.readings()?.len() < 2 * QUIET_JOBS {
            ensure!(
                running.child.try_wait()?.is_none() && clock::now() < began + secs(60),
                "it does no jobs:\n{}{}",
                std::fs::read_to_string(&errors)?,
                std::fs::read_to_string(log())?
            );
            clock::sleep(ms(100));
        }
        Ok(running)
    }
}

impl Running<'_> {
    fn readings(&self) -> Result<Vec<u64>> {
        let log = std::fs::read_to_string(log())?;
        let whole = log.split_inclusive('\n').filter(|l| l.ends_with('\n'));
        Ok(whole.filter_map(self.program.reading).collect())
    }

    /// How late each job was from the start of `trial`, until the program has recovered from it.
    ///
    /// Instants are held against the beat of the earliest job, which may be one just before.
    pub fn lateness_in(&self, trial: impl FnOnce() -> Result<()>) -> Result<Vec<u64>> {
        let period = self.program.period;
        let settle = || clock::sleep((period * (QUIET_JOBS + 2) as f64) as u64 + ms(20));
        settle();
        let before = self.readings()?.len();
        trial()?;
        settle();
        let mut readings = self.readings()?.split_off(before - QUIET_JOBS);
        if self.program.meaning == Meaning::Instant {
            let jobs = readings.len();
            for (job, reading) in readings.iter_mut().enumerate() {
                *reading += ((jobs - job) as f64 * period) as u64;
            }
            let earliest = *readings.iter().min().context("no jobs")?;
            readings.iter_mut().for_each(|reading| *reading -= earliest);
        }
        Ok(readings.split_off(QUIET_JOBS))
    }

    /// The threads of its first process and of that one's children.
    pub fn threads(&self) -> Result<Vec<Entry>> {
        let (first, mut threads) = (self.child.id() as i32, Vec::new());
        let is_ours = |process: &Entry| process.pid == first || process.parent == first;
        for process in Entry::all()?.into_iter().filter(is_ours) {
            for thread in std::fs::read_dir(format!("/proc/{}/task", process.pid))? {
                threads.extend(Entry::of(thread?.file_name().to_string_lossy().parse()?));
            }
        }
        Ok(threads)
    }
}

impl Drop for Running<'_> {
    fn drop(&mut self) {
        // SAFETY: the group is the one that `start` made, and ids are not reused so soon.
        unsafe { libc::killpg(self.child.id() as i32, libc::SIGTERM) };
        let _ = self.child.wait();
    }
}
