// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! A command's reserve, from samples of its CPU time.
//!
//! The command keeps its own time, so its jobs may straddle our periods. It is therefore sampled
//! several times a period, and a budget is the most that it did in any span of that length.

use std::os::unix::process::ExitStatusExt;
use std::process::{Child, Command};
use std::time::{Duration, Instant};

use anyhow::{Context, bail, ensure};
use multirsv_analysis::{Arrival, Task, Time, limits};
use nix::sys::signal::{SigHandler, Signal, kill, signal};
use nix::unistd::Pid;

use super::cpu_time::{self, TaskClock};
use super::{Args, Demand, Profile, window_ladder};
use crate::terminal;

const STEPS_A_PERIOD: u64 = 8;
/// Sampling faster would itself disturb the command.
const SHORTEST_STEP_NS: u64 = 250_000;
/// Bounds memory: at 8 steps, it is 5 hours of 40 ms periods.
const MOST_STEPS: usize = 4_000_000;
const FEWEST_PERIODS: usize = 4;
/// How long the command has to end after SIGTERM.
const GRACE: Duration = Duration::from_secs(2);

pub(super) fn profile(name: &str, period: Time, args: &Args) -> anyhow::Result<Profile> {
    let steps = (period.as_nanos() / SHORTEST_STEP_NS).clamp(1, STEPS_A_PERIOD);
    let task_clock = TaskClock::open().inspect_err(|error| {
        let text = format!(
            "child processes are not counted, and threads only to a tick, as perf_event_open \
             failed: {error}\n  run as root, or set kernel.perf_event_paranoid to 2"
        );
        terminal::message("warning", text);
    });
    let program = args.command[0].to_string_lossy();
    let child = Command::new(&args.command[0])
        .args(&args.command[1..])
        .stdout(std::io::stderr())
        .spawn();
    let mut running = Running(child.with_context(|| format!("cannot run {program}"))?);
    // SAFETY: Ignoring a signal needs no handler. Ctrl-C now ends the command alone.
    unsafe { signal(Signal::SIGINT, SigHandler::SigIgn) }?;

    let step_ns = period.as_nanos().div_ceil(steps);
    let mut totals = running.sample(task_clock.ok(), step_ns, args)?;
    if let Some(status) = running.0.try_wait()? {
        // Programs that catch SIGINT exit with all manner of statuses, so failure is no error.
        if !status.success() && status.signal() != Some(Signal::SIGINT as i32) {
            terminal::message("warning", format_args!("{program} ended with {status}"));
        }
        // Its last period is spent on exiting.
        totals.truncate(totals.len().saturating_sub(steps as usize));
    }
    let demand = Demand {
        totals,
        steps: steps as usize,
    };
    let periods = demand.periods();
    ensure!(
        periods >= FEWEST_PERIODS,
        "{program} was measured for {periods} periods after the {} warm-up, and at least \
         {FEWEST_PERIODS} are needed; let it run longer, or shorten --warm-up",
        args.warm_up
    );
    if demand.most_in(1).as_nanos() == 0 {
        bail!(
            "{program} used no CPU time after the {} warm-up",
            args.warm_up
        );
    }
    let notes = vec![
        format!(
            "{program}: {periods} periods, taking {} on average and {} at most.",
            demand.mean().rounded_up(),
            demand.most_in(1).rounded_up(),
        ),
        "If it wakes once a period and works without sleeping, arrival = \"periodic\" costs less."
            .into(),
    ];
    let budget = demand.budget(1, args.margin).max(limits::MIN_BUDGET);
    let task = Task {
        arrival: Arrival::Any,
        ..Task::new(name, period, budget)
    };
    // A window that was seen only once or twice says little of the next.
    Ok(Profile {
        task,
        demand,
        windows: window_ladder(periods / 4),
        notes,
    })
}

/// The command, which ends when this is dropped.
struct Running(Child);

impl Running {
    /// Its CPU time at each step after the warm-up, until it ends or has been measured enough.
    fn sample(
        &mut self,
        clock: Option<TaskClock>,
        step_ns: u64,
        args: &Args,
    ) -> anyhow::Result<Vec<u64>> {
        let wanted = args
            .duration
            .map_or(u64::MAX, |span| span.as_nanos() / step_ns + 1);
        let wanted = wanted.min(MOST_STEPS as u64) as usize;
        let (began, first_ns) = (Instant::now(), args.warm_up.as_nanos());
        let elapsed_ns = || began.elapsed().as_nanos() as u64;
        let (mut totals, mut last_total) = (Vec::new(), 0);
        while totals.len() < wanted && self.0.try_wait()?.is_none() {
            let due_ns = |index: usize| first_ns.saturating_add(index as u64 * step_ns);
            let pause_ns = due_ns(totals.len()).saturating_sub(elapsed_ns());
            std::thread::sleep(Duration::from_nanos(pause_ns.min(step_ns)));
            let total = match &clock {
                Some(clock) => clock.read(),
                None => cpu_time::of_process(self.0.id()),
            };
            let total = total.context("cannot read the command's CPU time")?;
            let now_ns = elapsed_ns();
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
}

impl Drop for Running {
    fn drop(&mut self) {
        if !matches!(self.0.try_wait(), Ok(None)) {
            return;
        }
        // The child is not reaped, so the id is still its own.
        let _ = kill(Pid::from_raw(self.0.id() as i32), Signal::SIGTERM);
        let asked = Instant::now();
        while matches!(self.0.try_wait(), Ok(None)) && asked.elapsed() < GRACE {
            std::thread::sleep(Duration::from_millis(10));
        }
        let _ = self.0.kill();
        let _ = self.0.wait();
    }
}
