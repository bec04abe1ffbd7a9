// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! How long the CPU was busy and idle at each frequency, by the cpufreq driver's own count.

use anyhow::{Context, Result};
use multirsv_analysis::{ClockStep, Time};
use multirsv_guest::{clock, cpufreq, kernel};
use multirsv_simulator::Energy;
use multirsv_simulator::engine::Usage;
use serde::Serialize;

/// The emulated driver's file of nanoseconds spent busy at each frequency.
pub const BUSY_TIME: &str = "busy_time_in_state";

/// cpufreq's own statistics count in these.
const CLOCK_TICK_NS: u64 = clock::ms(10);

/// The counters at one instant.
pub struct Reading {
    at_ns: u64,
    busy_ns: Vec<u64>,
    ticks: Vec<u64>,
}

/// What the CPU did between two readings.
#[derive(Clone, Copy, Serialize)]
pub struct Consumption {
    /// The mean frequency while it was busy.
    pub mean_mhz: f64,
    /// The share of the time that it was busy.
    pub busy: f64,
    /// Modelled.
    pub joules: f64,
}

fn per_step(file: &str, steps: &[ClockStep]) -> Result<Vec<u64>> {
    let text = kernel::read(cpufreq::file(0, file))?;
    let count = |step: &ClockStep| {
        let khz = format!("{} ", step.frequency?.as_khz());
        text.lines()
            .find_map(|line| line.strip_prefix(&khz))?
            .parse()
            .ok()
    };
    steps
        .iter()
        .map(count)
        .collect::<Option<_>>()
        .with_context(|| format!("{file} lacks a step"))
}

impl Reading {
    pub fn take(steps: &[ClockStep]) -> Result<Self> {
        Ok(Self {
            at_ns: clock::now(),
            busy_ns: per_step(BUSY_TIME, steps)?,
            ticks: per_step("stats/time_in_state", steps)?,
        })
    }

    pub fn since(&self, earlier: &Self, steps: &[ClockStep]) -> Consumption {
        let usage = |step: usize| {
            let busy_ns = self.busy_ns[step] - earlier.busy_ns[step];
            let all_ns = (self.ticks[step] - earlier.ticks[step]) * CLOCK_TICK_NS;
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
            joules: Energy::of(&model, &[usages], Time::from_nanos(span_ns)).used,
        }
    }
}
