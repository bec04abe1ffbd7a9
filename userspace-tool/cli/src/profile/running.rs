// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! Runs the command, and watches it until it ends or has been measured enough.

use std::collections::{HashMap, HashSet};
use std::os::unix::process::ExitStatusExt;
use std::process::{Child, Command};
use std::time::{Duration, Instant};

use anyhow::{Context, ensure};
use nix::sched::{CpuSet, sched_getaffinity};
use nix::sys::signal::{SigHandler, Signal, kill, signal};
use nix::time::{ClockId, clock_getcpuclockid};
use nix::unistd::Pid;

use super::perf::{Kind, Recorder};
use super::recording::Recording;
use super::{Args, habits};
use crate::terminal;

/// Bounds memory, to some hundreds of megabytes.
const MOST_RECORDS: usize = 4_000_000;
/// How long the command has to end after SIGTERM.
const GRACE: Duration = Duration::from_secs(2);
const EXIT_CHECK_NS: u64 = 100_000_000;
/// Looking for new threads more often would disturb a command that shares our CPU.
const THREAD_CHECK_NS: u64 = 1_000_000_000;

/// The command, which ends when this is dropped.
pub(super) struct Running(Child);

fn now() -> anyhow::Result<u64> {
    Ok(Duration::from(ClockId::CLOCK_MONOTONIC.now()?).as_nanos() as u64)
}

/// With only one CPU, our own work would make the command's jobs late and bunch them up.
fn give_way() {
    let Ok(cpus) = sched_getaffinity(Pid::from_raw(0)) else {
        return;
    };
    let allowed = (0..CpuSet::count()).filter(|&cpu| cpus.is_set(cpu) == Ok(true));
    if allowed.count() == 1 {
        // SAFETY: All zeros is a valid `sched_param`, which the call only reads.
        unsafe { libc::sched_setscheduler(0, libc::SCHED_IDLE, &std::mem::zeroed()) };
    }
}

impl Running {
    pub fn start(args: &Args) -> anyhow::Result<Self> {
        let child = Command::new(&args.command[0])
            .args(&args.command[1..])
            .stdout(std::io::stderr())
            .spawn();
        let program = args.command[0].to_string_lossy();
        let running = Self(child.with_context(|| format!("cannot run {program}"))?);
        // SAFETY: Ignoring a signal needs no handler. Ctrl-C now ends the command alone.
        unsafe { signal(Signal::SIGINT, SigHandler::SigIgn) }?;
        Ok(running)
    }

    /// Whether it has ended by itself. Warns if it failed.
    pub fn has_ended(&mut self, program: &str) -> anyhow::Result<bool> {
        let Some(status) = self.0.try_wait()? else {
            return Ok(false);
        };
        // Programs that catch SIGINT exit with all manner of statuses, so failure is no error.
        if !status.success() && status.signal() != Some(Signal::SIGINT as i32) {
            terminal::message("warning", format_args!("{program} ended with {status}"));
        }
        Ok(true)
    }

    /// What its threads did after the warm-up. `recorder` was opened before it started.
    pub fn record(&mut self, mut recorder: Recorder, args: &Args) -> anyhow::Result<Recording> {
        give_way();
        let (mut alive, mut known) = (HashSet::new(), HashMap::new());
        let mut wait_until = |end: u64| -> anyhow::Result<u64> {
            let mut next_check = now()?.saturating_add(THREAD_CHECK_NS);
            loop {
                let pause = end.saturating_sub(now()?).min(EXIT_CHECK_NS);
                let is_filling = recorder.wait(Duration::from_nanos(pause))?;
                let (time, old) = (now()?, recorder.records.len());
                let is_over = time >= end || old >= MOST_RECORDS || self.0.try_wait()?.is_some();
                if !is_over && !is_filling && time < next_check {
                    continue;
                }
                next_check = time + THREAD_CHECK_NS;
                recorder.collect();
                let news = &mut recorder.records[old..];
                news.sort_by_key(|record| record.time);
                for record in news {
                    match record.kind {
                        Kind::Born { .. } | Kind::Named { .. } => {
                            alive.insert((record.pid, record.tid))
                        }
                        Kind::Exits => alive.remove(&(record.pid, record.tid)),
                        _ => false,
                    };
                }
                let is_due = |(_, tid): &(u32, u32)| is_over || !known.contains_key(tid);
                let due: Vec<_> = alive.iter().copied().filter(is_due).collect();
                habits::look(due.into_iter(), &mut known);
                if is_over {
                    return Ok(time.min(end));
                }
            }
        };
        wait_until(now()?.saturating_add(args.warm_up.as_nanos()))?;
        let start = now()?;
        let length = args.duration.map_or(u64::MAX, |span| span.as_nanos());
        let end = wait_until(start.saturating_add(length))?;
        ensure!(
            !recorder.has_lost_some,
            "the command switched threads faster than they could be recorded; \
             measure it on a quieter machine"
        );
        Ok(Recording::new(recorder.records, start..end, &known))
    }

    /// Its first process's CPU time at each step after the warm-up. It may be a tick behind.
    pub fn sample(&mut self, step_ns: u64, args: &Args) -> anyhow::Result<Vec<u64>> {
        let wanted = args
            .duration
            .map_or(u64::MAX, |span| span.as_nanos() / step_ns + 1);
        let wanted = wanted.min(MOST_RECORDS as u64) as usize;
        let (began, first_ns) = (Instant::now(), args.warm_up.as_nanos());
        let elapsed_ns = || began.elapsed().as_nanos() as u64;
        let (mut totals, mut last_total) = (Vec::new(), 0);
        while totals.len() < wanted && self.0.try_wait()?.is_none() {
            let due_ns = |index: usize| first_ns.saturating_add(index as u64 * step_ns);
            let pause_ns = due_ns(totals.len()).saturating_sub(elapsed_ns());
            std::thread::sleep(Duration::from_nanos(pause_ns.min(step_ns)));
            let total = clock_getcpuclockid(self.pid()).and_then(ClockId::now);
            let total = total.context("cannot read the command's CPU time")?;
            let (total, now_ns) = (Duration::from(total).as_nanos() as u64, elapsed_ns());
            // We woke late, and what delayed us is most likely the command's own work.
            while totals.len() < wanted && due_ns(totals.len()) <= now_ns {
                let since_due = now_ns - due_ns(totals.len());
                last_total = total.saturating_sub(since_due).max(last_total);
                totals.push(last_total);
            }
            last_total = total.max(last_total);
        }
        Ok(totals)
    }

    fn pid(&self) -> Pid {
        Pid::from_raw(self.0.id() as i32)
    }
}

impl Drop for Running {
    fn drop(&mut self) {
        if !matches!(self.0.try_wait(), Ok(None)) {
            return;
        }
        // The child is not reaped, so the id is still its own.
        let _ = kill(self.pid(), Signal::SIGTERM);
        let asked = Instant::now();
        while matches!(self.0.try_wait(), Ok(None)) && asked.elapsed() < GRACE {
            std::thread::sleep(Duration::from_millis(10));
        }
        let _ = self.0.kill();
        let _ = self.0.wait();
    }
}
