// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! A CPU's steps and what they draw, and planning for it.

use std::path::PathBuf;

use anyhow::Result;
use multirsv_analysis::{
    Frequency, Machine, Options, Plan, Planner, PowerPoint, PowerTable, Solution, Speed, Task, Time,
};
use multirsv_guest::cpufreq::{FASTEST_KHZ, SLOWEST_KHZ};
use multirsv_simulator::Energy;
use multirsv_simulator::engine::Usage;

use crate::guest::Stay;
use crate::results::Power;

/// One CPU, whose steps are those of its power table.
pub struct Platform {
    /// With the unit of its power.
    pub label: String,
    table: PowerTable,
}

/// One for each of `files`, or else the test VM's steps under the analytic model.
pub fn read(files: &[PathBuf]) -> Result<Vec<Platform>> {
    if files.is_empty() {
        return Ok(vec![Platform::guest()]);
    }
    let read = |file: &PathBuf| {
        let name = file.file_stem().unwrap_or_default().to_string_lossy();
        Ok(Platform {
            label: format!("{} (W)", name.replace(['|', '<', '>'], " ").escape_debug()),
            table: multirsv_formats::power::read(file)?,
        })
    };
    files.iter().map(read).collect()
}

impl Platform {
    pub fn guest() -> Self {
        let steps = (SLOWEST_KHZ..=FASTEST_KHZ).step_by(100_000);
        let steps: Vec<_> = steps.map(Frequency::from_khz).collect();
        Self {
            label: "analytic model (1 is busy at full speed)".into(),
            table: PowerTable::analytic(&steps, 1.0),
        }
    }

    pub fn table(&self) -> &PowerTable {
        &self.table
    }

    pub fn solve(&self, tasks: &[Task], options: Options) -> Result<Solution> {
        let (plan, machine) = self.setting(tasks);
        Ok(Planner::new(&plan, &machine, options)?.solve()?)
    }

    pub fn setting(&self, tasks: &[Task]) -> (Plan, Machine) {
        let mut plan = Plan::new(tasks.to_vec());
        plan.settings.power = Some(self.table.clone());
        // The kernel's part keeps the top priority for its own readings.
        plan.settings.priorities.highest -= 1;
        let steps = self.table.points().iter().map(|point| point.frequency);
        (plan, Machine::single(steps.collect()))
    }

    /// The mean power of a run in the test VM, unless the table lacks one of its steps.
    pub fn power_by_step(&self, stays: &[Stay]) -> Option<Power> {
        let step = |stay: &Stay| {
            let speed = Speed::new(stay.khz.into(), FASTEST_KHZ.into())?;
            Some((speed, self.table.at(Frequency::from_khz(stay.khz))?))
        };
        let steps: Vec<_> = stays.iter().map(step).collect::<Option<_>>()?;
        Some(mean_power(&steps, stays.iter().map(Stay::usage).collect()))
    }

    /// The mean power of a run at `speed`. Between two steps, it is on the line between theirs.
    pub fn power(&self, speed: Speed, usage: Usage) -> Power {
        let points = self.table.points();
        let top = points[points.len() - 1].frequency.as_khz();
        let step = |power: PowerPoint| {
            let speed = Speed::new(power.frequency.as_khz().into(), top.into());
            (speed.unwrap_or(Speed::FULL), power)
        };
        let khz = (speed.as_f64() * f64::from(top)).round() as u32;
        let in_use = self.table.at(Frequency::from_khz(khz)).unwrap_or(points[0]);
        let steps: Vec<_> = [&in_use]
            .into_iter()
            .chain(points)
            .copied()
            .map(step)
            .collect();
        mean_power(&steps, vec![usage])
    }
}

fn mean_power(steps: &[(Speed, PowerPoint)], usage: Vec<Usage>) -> Power {
    let duration = usage
        .iter()
        .map(|usage| usage.busy_ns + usage.idle_ns)
        .sum();
    let energy = Energy::of(steps, &[usage], Time::from_nanos(duration));
    let seconds = duration as f64 / 1e9;
    Power {
        mean: energy.used / seconds,
        least: energy.least / seconds,
    }
}
