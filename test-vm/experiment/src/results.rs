// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! What the experiment finds, set by set. The JSON files hold exactly this.

use multirsv_simulator::measures::FrameMeasures;
use serde::{Deserialize, Serialize};

/// The simulator's results, or the kernel's.
#[derive(Serialize, Deserialize)]
pub struct Part {
    pub title: String,
    /// The labels of the power tables.
    pub platforms: Vec<String>,
    /// The names of the tests in [`SetResult::admitted_by`].
    pub analyses: Vec<String>,
    /// What [`SetResult::extra`] is.
    pub extra: String,
    /// By scenario, then by stream.
    pub cells: Vec<Cell>,
}

#[derive(Serialize, Deserialize)]
pub struct Cell {
    pub scenario: String,
    pub stream: String,
    /// How many sets were drawn. Those not in `sets` were not admitted, and not run.
    pub drawn: u64,
    pub sets: Vec<SetResult>,
}

#[derive(Serialize, Deserialize)]
pub struct SetResult {
    pub seed: u64,
    /// The first is the test that STATIC-MULTIRSV runs by.
    pub admitted_by: Vec<bool>,
    /// MULTIRSV, on each platform.
    pub full_speed: Vec<(Run, Power)>,
    /// STATIC-MULTIRSV, on each platform. A set that is not admitted runs at full speed.
    pub planned: Vec<(Run, Power)>,
    /// A further run to compare with, if there is one for this set.
    pub extra: Option<Run>,
}

#[derive(Clone, Copy, Serialize, Deserialize)]
pub struct Run {
    pub speed: f64,
    pub frames: FrameMeasures,
    /// Jobs of the five real-time tasks, and how many of them missed.
    pub jobs: u64,
    pub missed_jobs: u64,
    /// The share of their work that the ordinary tasks did.
    pub background_done: f64,
}

/// Modelled mean power.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub struct Power {
    pub mean: f64,
    /// The least for the same work.
    pub least: f64,
}

impl Run {
    pub fn kept_its_guarantees(&self) -> bool {
        self.frames.missed_i + self.frames.dynamic_failures + self.missed_jobs == 0
    }
}

impl SetResult {
    pub fn admitted(&self) -> bool {
        self.admitted_by[0]
    }

    /// Under both policies, on every platform.
    pub fn runs(&self) -> impl Iterator<Item = &Run> {
        let runs = self.full_speed.iter().chain(&self.planned);
        runs.map(|(run, _)| run)
    }
}

impl Cell {
    pub fn admitted(&self) -> impl Iterator<Item = &SetResult> + Clone {
        self.sets.iter().filter(|set| set.admitted())
    }

    /// The mean of `value` over the admitted sets.
    pub fn mean(&self, value: impl Fn(&SetResult) -> f64) -> Option<f64> {
        mean(self.admitted().map(value))
    }
}

impl Part {
    pub fn guarantees_held(&self) -> bool {
        let sets = self.cells.iter().flat_map(Cell::admitted);
        sets.flat_map(SetResult::runs).all(Run::kept_its_guarantees)
    }
}

pub fn mean(values: impl Iterator<Item = f64>) -> Option<f64> {
    let (count, sum) = values.fold((0, 0.0), |(count, sum), value| (count + 1, sum + value));
    (count > 0).then(|| sum / f64::from(count))
}

pub fn total<'a>(runs: impl Iterator<Item = &'a Run>) -> FrameMeasures {
    let mut total = FrameMeasures::default();
    runs.for_each(|run| total += run.frames);
    total
}
