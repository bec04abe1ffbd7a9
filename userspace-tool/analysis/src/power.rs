// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! What a frequency costs. Power is modelled: it ranks safe choices and never admits a task.

use crate::{Error, Frequency};

/// The draw of one policy's CPUs at one frequency.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct PowerPoint {
    /// The frequency.
    pub frequency: Frequency,
    /// With every CPU idle.
    pub idle_watts: f64,
    /// With one CPU busy.
    pub busy_watts: f64,
}

impl PowerPoint {
    /// The mean draw while `load` CPUs are busy on average.
    pub fn watts(&self, load: f64) -> f64 {
        self.idle_watts + load * (self.busy_watts - self.idle_watts)
    }
}

/// Where a table's figures come from.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum PowerSource {
    /// The user's own table.
    Table,
    /// The kernel's energy model, which has no idle power.
    EnergyModel,
    /// [`PowerTable::analytic`], whose unit is not the watt but one busy CPU at full speed.
    Analytic,
}

/// Power by frequency.
#[derive(Clone, Debug, PartialEq)]
pub struct PowerTable {
    points: Vec<PowerPoint>,
    source: PowerSource,
}

impl PowerTable {
    /// A table of measured points, in any order.
    pub fn new(points: Vec<PowerPoint>) -> Result<Self, Error> {
        Self::with_source(points, PowerSource::Table)
    }

    pub(crate) fn with_source(
        mut points: Vec<PowerPoint>,
        source: PowerSource,
    ) -> Result<Self, Error> {
        points.sort_by_key(|point| point.frequency);
        Error::unless(!points.is_empty(), || "the power table is empty".into())?;
        for pair in points.windows(2) {
            Error::unless(pair[0].frequency != pair[1].frequency, || {
                format!("the power table lists {} twice", pair[0].frequency)
            })?;
        }
        for point in &points {
            let rising = [0.0, point.idle_watts, point.busy_watts, 1e9].is_sorted();
            Error::unless(rising && point.frequency.as_khz() > 0, || {
                format!(
                    "the power table has {} W idle and {} W busy at {}; the frequency must be \
                     above zero, and idle power between zero and busy power",
                    point.idle_watts, point.busy_watts, point.frequency
                )
            })?;
        }
        Ok(Self { points, source })
    }

    /// The default for `frequencies`, of a CPU with `size` of the fastest one's capacity.
    ///
    /// Voltage falls in a line from 1 at the top frequency to 0.5 at none. A busy CPU draws
    /// `size² · (0.9·s·V² + 0.1·V)` at a share `s` of its top frequency, and an idle one only the
    /// second term, its leakage.
    ///
    /// # Panics
    ///
    /// If there is no frequency.
    pub fn analytic(frequencies: &[Frequency], size: f64) -> Self {
        let top = frequencies.iter().max().expect("a frequency to model");
        let point = |&frequency: &Frequency| {
            let share = f64::from(frequency.as_khz()) / f64::from(top.as_khz());
            let volts = 0.5 + 0.5 * share;
            let (leakage, switching) = (0.1 * volts, 0.9 * share * volts.powi(2));
            PowerPoint {
                frequency,
                idle_watts: size.powi(2) * leakage,
                busy_watts: size.powi(2) * (leakage + switching),
            }
        };
        let mut points: Vec<_> = frequencies.iter().map(point).collect();
        points.sort_by_key(|point| point.frequency);
        Self {
            points,
            source: PowerSource::Analytic,
        }
    }

    /// The points, slowest first. There is at least one.
    pub fn points(&self) -> &[PowerPoint] {
        &self.points
    }

    /// Where the figures come from.
    pub fn source(&self) -> PowerSource {
        self.source
    }

    /// The draw at `frequency`, on a line between its neighbours. `None` outside the table.
    pub fn at(&self, frequency: Frequency) -> Option<PowerPoint> {
        let index = match self
            .points
            .binary_search_by_key(&frequency, |point| point.frequency)
        {
            Ok(index) => return Some(self.points[index]),
            Err(index) => index,
        };
        let (below, above) = (self.points[..index].last()?, self.points.get(index)?);
        let from_below = |to: Frequency| f64::from(to.as_khz() - below.frequency.as_khz());
        let along = from_below(frequency) / from_below(above.frequency);
        let between = |low: f64, high: f64| low + along * (high - low);
        Some(PowerPoint {
            frequency,
            idle_watts: between(below.idle_watts, above.idle_watts),
            busy_watts: between(below.busy_watts, above.busy_watts),
        })
    }
}
