// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! Times changes of frequency beside spinners, which keep every thread below the reserves waiting.
//!
//! The module moves the clocks back and forth as it would for a plan, until the tool lets go.

use std::hint::{black_box, spin_loop};
use std::thread;
use std::time::Duration;

use anyhow::{Result, ensure};
use multirsv_admission::Timing;
use multirsv_analysis::{Machine, Time, Work};
use multirsv_client::sys::{
    MULTIRSV_LOST_FREQUENCY_CAP, MULTIRSV_LOST_UNCONFIRMED, MULTIRSV_MAX_CHANGE_NS,
    MULTIRSV_MAX_PRIORITY,
};
use multirsv_client::{CpuState, Device, Plan, Reserve, Tuning, now_ns, sleep_until};
use nix::time::ClockId;

use super::thread::{at_priority, pin};
use crate::live;

const MS: u64 = 1_000_000;
const NAME: &str = "multirsv-timing";

/// The module needs this many changes on each CPU to find the threads that the driver waits for.
const FIRST_CHANGES: u64 = 6;
const PATIENCE_NS: u64 = 3_000 * MS;
/// The longest is short of where the fair server would step in.
const SHORTEST_BURST_NS: u64 = 40 * MS;
const LONGEST_BURST_NS: u64 = 600 * MS;
const REST_NS: u64 = 5 * MS;

/// Times the adaptive clocks of `plan` for at least `duration`, with a spinner wherever it has
/// a reserve.
/// `allowed` is the time that the plan has for a change. No plan may be live.
pub fn time(
    (plan, tuning): (&Plan, &Tuning),
    machine: &Machine,
    allowed: Time,
    duration: Time,
) -> Result<Timing> {
    let exercise = Exercise::start(plan, tuning, machine)?;
    let mut states = exercise.wait_for_changes(FIRST_CHANGES)?;
    let burst_ns = (16 * longest(&states))
        .max(4 * allowed.as_nanos())
        .clamp(SHORTEST_BURST_NS, LONGEST_BURST_NS);
    let (end, mut cost_ns) = (now_ns() + duration.as_nanos(), 0);
    let is_refused = |states: &[CpuState]| {
        let has_failed = |state: &CpuState| state.lost.0 & MULTIRSV_LOST_UNCONFIRMED != 0;
        states
            .iter()
            .any(|state| state.late_raises > 0 || has_failed(state))
    };
    while !is_refused(&states) {
        let Some(cost) = exercise.burst(burst_ns)? else {
            return Ok(Timing::Starved);
        };
        cost_ns = cost.max(cost_ns);
        // A change that is waiting for the spinners counts once it has ended.
        states = exercise.wait_for_changes(2)?;
        if longest(&states) > burst_ns / 2 {
            return Ok(Timing::Starved);
        }
        if now_ns() >= end && !is_refused(&states) {
            return Ok(Timing::Bounded {
                change: Time::from_nanos(longest(&states)),
                cost: Work::from_nanos(cost_ns),
            });
        }
    }
    Ok(Timing::Refused)
}

fn longest(states: &[CpuState]) -> u64 {
    let each = states.iter().map(|state| state.longest_change_ns);
    each.max().unwrap_or(0)
}

/// Clocks that change all the time, until this is dropped.
struct Exercise {
    device: Device,
    /// For each clock, one of its CPUs and how many take turns to change it.
    clocks: Vec<(u32, u64)>,
    spinners: Vec<u32>,
}

impl Exercise {
    fn start(plan: &Plan, planned: &Tuning, machine: &Machine) -> Result<Self> {
        let device = live::open()?;
        ensure!(device.info()?.governs, "the loaded module is too old");
        let (mut cpus, mut tuning) = (plan.cpus.clone(), Tuning::default());
        // Only a CPU with reserves asks for sprints.
        cpus.retain(|cpu| plan.reserves.iter().any(|reserve| reserve.cpu == cpu.cpu));
        let spinners = cpus.iter().map(|cpu| cpu.cpu).collect();
        cpus.retain(|cpu| planned.cpu(cpu.cpu).cruise.is_some());
        for cpu in &cpus {
            let mut own = planned.cpu(cpu.cpu);
            // So only a refusal counts as late.
            (own.exercise, own.change_ns) = (true, MULTIRSV_MAX_CHANGE_NS);
            tuning.cpus.insert(cpu.cpu, own);
        }
        let clocks = machine.policies.iter().filter_map(|policy| {
            let mut on_it = cpus.iter().filter(|cpu| policy.cpus.contains(&cpu.cpu));
            Some((on_it.next()?.cpu, 1 + on_it.count() as u64))
        });
        let clocks: Vec<_> = clocks.collect();
        ensure!(!clocks.is_empty(), "no clock adapts");
        // A plan goes with its file only by way of a reserve.
        let reserves = vec![Reserve {
            cpu: clocks[0].0,
            priority: MULTIRSV_MAX_PRIORITY,
            ..Reserve::new(NAME, MS, 1_000 * MS)?
        }];
        let exercised = Plan {
            cpus,
            reserves,
            ..Plan::default()
        };
        live::take_over(&device, exercised, tuning, "timing the clock")?;
        Ok(Self {
            device,
            clocks,
            spinners,
        })
    }

    fn states(&self) -> Result<Vec<CpuState>> {
        let state = |&(cpu, _): &(u32, u64)| Ok(self.device.cpu_state(cpu)?);
        self.clocks.iter().map(state).collect()
    }

    /// Waits until each CPU has made `count` more changes, or a raise has failed.
    fn wait_for_changes(&self, count: u64) -> Result<Vec<CpuState>> {
        let (since, give_up) = (self.states()?, now_ns() + PATIENCE_NS);
        loop {
            sleep_until(now_ns() + REST_NS);
            let states = self.states()?;
            let mut each = states.iter().zip(&since).zip(&self.clocks);
            let is_over = each.all(|((state, since), (_, cpus))| {
                state.changes >= since.changes + count * cpus
                    || state.lost.0 & !MULTIRSV_LOST_FREQUENCY_CAP != 0
            });
            if is_over || now_ns() > give_up {
                return Ok(states);
            }
        }
    }

    /// Spins for `length_ns`, and returns what a change took from the spinners, on average.
    /// `None` if some clock stood still.
    fn burst(&self, length_ns: u64) -> Result<Option<u64>> {
        let start = now_ns() + REST_NS;
        let spin = |cpu| {
            pin(cpu)?;
            at_priority(MULTIRSV_MAX_PRIORITY, || {
                sleep_until(start);
                let before = self.states()?;
                let lost_ns = spin_until(start + length_ns)?;
                let changes = self.states()?.into_iter().zip(before);
                let changes = changes.map(|(after, before)| after.changes - before.changes);
                anyhow::Ok((lost_ns, changes.collect::<Vec<_>>()))
            })?
        };
        let spun: Result<Vec<_>> = thread::scope(|scope| {
            let spawn = |&cpu| scope.spawn(move || spin(cpu));
            let spinners: Vec<_> = self.spinners.iter().map(spawn).collect();
            let spinners = spinners.into_iter();
            spinners
                .map(|spinner| spinner.join().expect("a spinner does not panic"))
                .collect()
        });
        let spun = spun?;
        let lost_ns: u64 = spun.iter().map(|(lost_ns, _)| lost_ns).sum();
        let changes = &spun[0].1;
        let have_moved = changes.iter().all(|&changes| changes >= 2);
        Ok(have_moved.then(|| lost_ns / changes.iter().sum::<u64>()))
    }
}

/// Returns how long other threads had the CPU.
fn spin_until(end: u64) -> Result<u64> {
    let off_cpu = || {
        let own = Duration::from(ClockId::CLOCK_THREAD_CPUTIME_ID.now()?);
        anyhow::Ok(now_ns().saturating_sub(own.as_nanos() as u64))
    };
    let before = off_cpu()?;
    while now_ns() < end {
        (0..10_000).for_each(|round| _ = black_box(round));
        spin_loop();
    }
    Ok(off_cpu()?.saturating_sub(before))
}
