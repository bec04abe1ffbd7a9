// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! How long the CPU was busy and idle at each frequency, by the cpufreq driver's own count.

use std::collections::BTreeMap;

use anyhow::{Context, Result};
use multirsv_analysis::{ClockStep, Time};
use multirsv_guest::{clock, cpufreq};
use multirsv_simulator::Energy;
use multirsv_simulator::engine::Usage;
use serde::Serialize;

/// The emulated driver's file of nanoseconds spent busy at each frequency.
pub const BUSY_TIME: &str = "busy_time_in_state";

/// The counters at one instant.
pub struct Reading {
    at_ns: u64,
    busy_ns: Vec<u64>,
    all_ns: Vec<u64>,
    changes: u64,
}

/// What the CPU did between two readings.
#[derive(Clone, Copy, Serialize)]
pub struct Consumption {
    /// The mean frequency while it was busy.
    pub mean_mhz: f64,
    /// The share of the time that it was busy.
    pub busy: f64,
    pub changes_per_second: f64,
    /// Modelled.
    pub joules: f64,
}

fn per_step(times: BTreeMap<u32, u64>, steps: &[ClockStep]) -> Result<Vec<u64>> {
    let time = |step: &ClockStep| times.get(&step.frequency?.as_khz()).copied();
    steps
        .iter()
        .map(time)
        .collect::<Option<_>>()
        .context("cpufreq lacks a step")
}

impl Reading {
    pub fn take(steps: &[ClockStep]) -> Result<Self> {
        Ok(Self {
            at_ns: clock::now(),
            busy_ns: per_step(cpufreq::busy_times(0)?, steps)?,
            all_ns: per_step(cpufreq::times(0)?, steps)?,
            changes: cpufreq::transitions(0)?,
        })
    }

    pub fn since(&self, earlier: &Self, steps: &[ClockStep]) -> Consumption {
        let usage = |step: usize| {
            let busy_ns = self.busy_ns[step] - earlier.busy_ns[step];
            let all_ns = self.all_ns[step] - earlier.all_ns[step];
            Usage {
                busy_ns,
                idle_ns: all_ns.saturating_sub(busy_ns),
            }
        };
        let usages: Vec<_> = (0..steps.len()).map(usage).collect();
        let (mut busy_ns, mut khz_ns) = (0.0, 0.0);
        for (step, usage) in steps.iter().zip(&usages) {
            busy_ns += usage.busy_ns as f64;
            khz_ns += usage.busy_ns as f64 * step.frequency.map_or(0.0, |f| f.as_khz().into());
        }
        let model: Vec<_> = steps.iter().map(|step| (step.speed, step.power)).collect();
        let span_ns = self.at_ns - earlier.at_ns;
        Consumption {
            mean_mhz: khz_ns / busy_ns / 1e3,
            busy: busy_ns / span_ns as f64,
            changes_per_second: (self.changes - earlier.changes) as f64 * 1e9 / span_ns as f64,
            joules: Energy::of(&model, &[usages], Time::from_nanos(span_ns)).used,
        }
    }
}
