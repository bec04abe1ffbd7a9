// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! One policy's steps, and the search for the lowest that is safe.

use crate::fuel::Fuel;
use crate::limits::MAX_SLOWDOWN;
use crate::rules::Rules;
use crate::{Error, Frequency, Machine, Policy, PowerPoint, PowerSource, PowerTable, Speed, Task};

/// Floating-point sums that differ by less than this share are the same sum in another order.
const NOISE: f64 = 1e-9;

/// Whether `a` is below `b` by more than rounding explains.
pub fn clearly_less(a: f64, b: f64) -> bool {
    a < b * (1.0 - NOISE)
}

/// One speed that a clock can run at.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct ClockStep {
    /// `None` without cpufreq.
    pub frequency: Option<Frequency>,
    /// The speed there, with the CPUs' capacity counted.
    pub speed: Speed,
    /// What the clock's CPUs draw there.
    pub power: PowerPoint,
}

/// CPUs that change speed together.
#[derive(Clone, Debug)]
pub struct Clock {
    pub cpus: Vec<u32>,
    /// Slowest first; at least one.
    pub steps: Vec<ClockStep>,
}

/// The outcome of a search through a clock's steps.
#[derive(Clone, Copy, Debug)]
pub struct Lowest {
    /// The lowest step that was shown to be safe.
    pub step: Option<usize>,
    /// Whether every lower step was shown not to be.
    pub decided: bool,
}

impl Clock {
    /// The clocks of `machine`, and where their power figures come from. `table` is the plan's.
    pub fn all(
        machine: &Machine,
        table: Option<&PowerTable>,
    ) -> Result<(Vec<Self>, PowerSource), Error> {
        let policies = &machine.policies;
        let tables = policies.iter().map(|policy| match &policy.power {
            Some(own) if own.source() == PowerSource::Table => Some(own),
            other => table.or(other.as_ref()),
        });
        let tables: Vec<_> = tables.collect();
        // Watts cannot be weighed against the analytic model's unit.
        let complete = tables.iter().all(Option::is_some);
        let from_user = tables
            .iter()
            .flatten()
            .any(|table| table.source() == PowerSource::Table);
        Error::unless(complete || !from_user, || {
            "some policies have a power table and some have none; give each one".into()
        })?;
        let source = match tables[0] {
            Some(table) if complete => table.source(),
            _ => PowerSource::Analytic,
        };
        let largest = policies
            .iter()
            .map(|policy| policy.capacity)
            .fold(1, u32::max);
        let clocks = policies.iter().zip(tables);
        let clocks =
            clocks.map(|(policy, table)| Self::new(policy, largest, table.filter(|_| complete)));
        Ok((clocks.collect::<Result<_, _>>()?, source))
    }

    fn new(policy: &Policy, largest: u32, table: Option<&PowerTable>) -> Result<Self, Error> {
        let mut cpus = policy.cpus.clone();
        cpus.sort_unstable();
        let mut frequencies = policy.frequencies.clone();
        frequencies.sort_unstable();
        frequencies.dedup();
        let scalable = !frequencies.is_empty();
        if !scalable {
            // Stands for full speed, whatever that is.
            let fastest = table.and_then(|table| table.points().last());
            frequencies.push(fastest.map_or(Frequency::from_khz(1), |point| point.frequency));
        }
        let analytic = PowerTable::analytic(
            &frequencies,
            f64::from(policy.capacity) / f64::from(largest),
        );
        let table = table.unwrap_or(&analytic);
        let scaled =
            |frequency: Frequency, capacity| u64::from(frequency.as_khz()) * u64::from(capacity);
        let full = scaled(frequencies[frequencies.len() - 1], largest);
        let slowest = Speed::new(1, MAX_SLOWDOWN.into());
        let mut steps = Vec::new();
        for frequency in frequencies {
            let speed = Speed::new(scaled(frequency, policy.capacity), full);
            if let Some(speed) = speed.filter(|_| speed >= slowest) {
                steps.push(ClockStep {
                    frequency: scalable.then_some(frequency),
                    speed,
                    power: table
                        .at(frequency)
                        .ok_or_else(|| uncovered(table, frequency))?,
                });
            }
        }
        Error::unless(!steps.is_empty(), || {
            format!(
                "CPU {} has under 1/{MAX_SLOWDOWN} of the largest capacity",
                cpus[0]
            )
        })?;
        Ok(Self { cpus, steps })
    }

    pub fn top(&self) -> usize {
        self.steps.len() - 1
    }

    /// The mean power at `step`, for work that would keep `load` CPUs busy at full speed.
    pub fn watts(&self, step: usize, load: f64) -> f64 {
        let ClockStep { speed, power, .. } = self.steps[step];
        power.watts((load / speed.as_f64()).min(self.cpus.len() as f64))
    }

    /// The least power that one more full-speed CPU's worth of work can add.
    pub fn least_extra_watts(&self) -> f64 {
        let extra = |step: &ClockStep| {
            (step.power.watts(1.0) - step.power.idle_watts) / step.speed.as_f64()
        };
        self.steps.iter().map(extra).fold(f64::INFINITY, f64::min)
    }

    /// The step from `lowest` up that does `load` for the least power; of equals, the slowest.
    pub fn cheapest(&self, lowest: usize, load: f64) -> usize {
        (lowest..self.steps.len()).fold(lowest, |best, step| {
            let cheaper = clearly_less(self.watts(step, load), self.watts(best, load));
            if cheaper { step } else { best }
        })
    }

    /// The lowest step, from `from` up, at which `tasks` fit one of its CPUs.
    pub fn lowest_safe(
        &self,
        rules: &Rules,
        tasks: &[&Task],
        from: usize,
        fuel: &mut Fuel,
    ) -> Lowest {
        let load: f64 = tasks.iter().map(|task| task.utilisation()).sum();
        let overloaded = self
            .steps
            .partition_point(|step| clearly_less(step.speed.as_f64(), load));
        // Every step below `low` fails, and `high` passes or is past the top. The answer is mostly
        // near the load, so the first tries are too.
        let (mut low, mut high) = (from.max(overloaded), self.steps.len());
        let (mut stride, mut decided) = (0, true);
        while low < high {
            let step = (low + stride).min(low.midpoint(high));
            let verdict = rules.fits(tasks, self.steps[step].speed, fuel);
            if verdict == Ok(true) {
                high = step;
            } else {
                (low, stride, decided) = (step + 1, 2 * stride + 1, verdict.is_ok());
            }
        }
        let step = (high < self.steps.len()).then_some(high);
        Lowest { step, decided }
    }
}

fn uncovered(table: &PowerTable, frequency: Frequency) -> Error {
    let points = table.points();
    let (first, last) = (points[0].frequency, points[points.len() - 1].frequency);
    Error::Setting(format!(
        "the power table covers {first} to {last}, not {frequency}; \
         extend it, or list only frequencies that it covers"
    ))
}
