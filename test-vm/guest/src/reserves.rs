// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! Short ways to apply plans that no analysis has seen, and to put workloads in them.

use anyhow::{Result, bail, ensure};
use multirsv_client::{
    Cause, Clock, Cpu, Device, Job, Level, Membership, Name, Plan, Reserve, State, Thread,
};

use crate::cpufreq::FASTEST_KHZ;
use crate::periodic::{Outcome, Periodic};
use crate::process::Process;

/// A reserve's name, from text that is known to be good.
pub fn name(text: &str) -> Name {
    Name::new(text).expect("a valid name")
}

/// A periodic reserve on CPU 0. `longer` has the budget and periods of each further level.
pub fn reserve(
    name: &str,
    priority: u32,
    budget: u64,
    period: u64,
    longer: &[(u64, u32)],
) -> Reserve {
    let mut reserve = Reserve::new(name, budget, period).expect("a valid name");
    reserve.priority = priority;
    let longer = longer
        .iter()
        .map(|&(budget, periods)| Level::new(budget, periods));
    reserve.levels.extend(longer);
    reserve
}

/// The emulated driver's step `khz`.
pub const fn clock_at(khz: u32) -> Clock {
    Clock::at(khz, FASTEST_KHZ)
}

/// A plan of generation 0 that sets `clock` on each CPU that has one of `reserves`.
pub fn plan(clock: Clock, reserves: &[Reserve]) -> Plan {
    let mut cpus: Vec<_> = reserves.iter().map(|reserve| reserve.cpu).collect();
    cpus.sort_unstable();
    cpus.dedup();
    let cpus = cpus.into_iter().map(|cpu| Cpu::new(cpu, clock)).collect();
    Plan {
        cpus,
        reserves: reserves.to_vec(),
        ..Plan::default()
    }
}

/// Makes `plan` the live one, whatever its generation.
pub fn replace(device: &Device, mut plan: Plan) -> multirsv_client::Result<u64> {
    plan.generation = device.info()?.generation;
    device.apply(&plan)
}

/// Makes `reserves` the live plan, with cpufreq left alone.
pub fn apply(reserves: &[Reserve]) -> Result<()> {
    replace(&Device::open()?, plan(Clock::UNMANAGED, reserves))?;
    Ok(())
}

/// Makes `reserves` the live plan, at the step `khz`.
pub fn apply_at(khz: u32, reserves: &[Reserve]) -> Result<()> {
    replace(&Device::open()?, plan(clock_at(khz), reserves))?;
    Ok(())
}

/// Puts thread `tid` in a reserve, and keeps no descriptor. Thread 0 is the caller.
pub fn join(reserve: &str, tid: i32) -> Result<()> {
    Ok(Device::open()?.join(name(reserve), Thread::Id(tid))?)
}

/// A reserve's budgets and counters, by the module's own account.
pub fn state(reserve: &str) -> Result<State> {
    Ok(Device::open()?.state(name(reserve))?)
}

/// Fails unless `result` is a refusal for `cause`.
pub fn expect_refusal<T: std::fmt::Debug>(
    result: multirsv_client::Result<T>,
    cause: Cause,
) -> Result<()> {
    match result {
        Err(error) if error.cause() == Some(cause) => Ok(()),
        other => bail!("expected a refusal for {cause:?}, got {other:?}"),
    }
}

/// Sleeps until `start`, where every window of the caller's reserve then begins.
///
/// Joining opens the windows, so `start` must be at least the longest of them later.
pub fn align(member: &Membership, start: u64) -> Result<()> {
    let began = member.wait_for(Job::new().aligned_from(start))?.start_ns;
    ensure!(
        began == start,
        "{} began at {began}, not at {start}",
        member.name()
    );
    Ok(())
}

/// Starts a process that joins `reserve` and runs `body` from `start`; see [`align`].
pub fn member_from<T: Copy>(
    reserve: &str,
    start: u64,
    body: impl FnOnce(&Membership) -> Result<T>,
) -> Result<Process<T>> {
    Process::spawn(|| {
        let member = Membership::join(reserve)?;
        align(&member, start)?;
        body(&member)
    })
}

impl Periodic {
    /// Joins `reserve` and runs the jobs, paced by the module; see [`align`].
    pub fn run_in(self, reserve: &str, work_of_job: impl FnMut(u64) -> u64) -> Result<Outcome> {
        crate::process::prefault();
        let member = Membership::join(reserve)?;
        let mut worst_drift = 0;
        let wait = |job, release| {
            if job == 0 {
                return align(&member, release);
            }
            worst_drift = member.wait()?.start_ns.abs_diff(release).max(worst_drift);
            Ok(())
        };
        let outcome = self.run_paced(wait, work_of_job)?;
        // Leaving takes time, which must not fall among the last jobs of other tasks.
        member.wait()?;
        Ok(Outcome {
            worst_drift,
            ..outcome
        })
    }

    /// Starts a process whose every job does `work` in `reserve`.
    pub fn spawn_in(self, reserve: &str, work: u64) -> Result<Process<Outcome>> {
        Process::spawn(|| self.run_in(reserve, |_| work))
    }
}
