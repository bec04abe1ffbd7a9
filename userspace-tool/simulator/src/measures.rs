// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! The quality measures of Sun and Cho (2013), for a simulated stream or a real one.

use std::collections::VecDeque;
use std::ops::AddAssign;

use serde::{Deserialize, Serialize};

/// An (m, k)-firm constraint: at least `m` of any `k` consecutive frames are on time.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Firmness {
    /// Frames that must be on time.
    pub m: u32,
    /// Consecutive frames.
    pub k: u32,
}

impl Firmness {
    /// What a reserve of `budget_ns` a period and `window_budget_ns` in `periods` periods promises.
    pub fn of_reserve(budget_ns: u64, window_budget_ns: u64, periods: u32) -> Self {
        let whole_jobs = window_budget_ns.checked_div(budget_ns).unwrap_or(u64::MAX);
        Self {
            m: u32::try_from(whole_jobs).map_or(periods, |jobs| jobs.min(periods)),
            k: periods,
        }
    }
}

/// How a stream fared. A frame that was dropped counts as missed.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct FrameMeasures {
    /// All frames.
    pub frames: u64,
    /// I-frames that missed their deadlines.
    pub missed_i: u64,
    /// B- and P-frames that missed their deadlines.
    pub missed_bp: u64,
    /// Runs of k consecutive frames. They overlap.
    pub runs: u64,
    /// Runs with fewer than m frames on time: the paper's dynamic failures.
    pub dynamic_failures: u64,
}

impl FrameMeasures {
    /// Frames of any type that missed their deadlines.
    pub fn missed(&self) -> u64 {
        self.missed_i + self.missed_bp
    }

    /// Missed I-frames as a share of all frames.
    pub fn missed_i_share(&self) -> f64 {
        share(self.missed_i, self.frames)
    }

    /// Missed B- and P-frames as a share of all frames.
    pub fn missed_bp_share(&self) -> f64 {
        share(self.missed_bp, self.frames)
    }

    /// Dynamic failures as a share of all runs.
    pub fn dynamic_failure_share(&self) -> f64 {
        share(self.dynamic_failures, self.runs)
    }
}

impl AddAssign for FrameMeasures {
    fn add_assign(&mut self, other: Self) {
        self.frames += other.frames;
        self.missed_i += other.missed_i;
        self.missed_bp += other.missed_bp;
        self.runs += other.runs;
        self.dynamic_failures += other.dynamic_failures;
    }
}

fn share(part: u64, whole: u64) -> f64 {
    part as f64 / whole.max(1) as f64
}

/// Takes a stream's measures frame by frame, in memory that does not grow with it.
///
/// ```
/// use multirsv_simulator::measures::{Firmness, FrameMeter};
///
/// let mut meter = FrameMeter::new(Firmness { m: 2, k: 3 });
/// for (i_frame, on_time) in [(true, true), (false, true), (false, false), (true, false)] {
///     meter.record(i_frame, on_time);
/// }
/// let measures = meter.measures();
/// assert_eq!((measures.missed_i, measures.missed_bp), (1, 1));
/// assert_eq!((measures.dynamic_failures, measures.runs), (1, 2));
/// ```
#[derive(Clone, Debug)]
pub struct FrameMeter {
    firmness: Firmness,
    /// The numbers of the missed frames among the last k.
    recent_misses: VecDeque<u64>,
    measures: FrameMeasures,
}

impl FrameMeter {
    /// A meter that has seen no frame.
    pub fn new(firmness: Firmness) -> Self {
        Self {
            firmness,
            recent_misses: VecDeque::new(),
            measures: FrameMeasures::default(),
        }
    }

    /// Counts the next frame, in decoding order.
    pub fn record(&mut self, i_frame: bool, on_time: bool) {
        let measures = &mut self.measures;
        let k = u64::from(self.firmness.k);
        measures.frames += 1;
        if !on_time {
            measures.missed_i += u64::from(i_frame);
            measures.missed_bp += u64::from(!i_frame);
            self.recent_misses.push_back(measures.frames);
        }
        let left_the_run = |&frame: &u64| frame + k <= measures.frames;
        if self.recent_misses.front().is_some_and(left_the_run) {
            self.recent_misses.pop_front();
        }
        if measures.frames >= k {
            let met = k - self.recent_misses.len() as u64;
            measures.runs += 1;
            measures.dynamic_failures += u64::from(met < self.firmness.m.into());
        }
    }

    /// The measures so far.
    pub fn measures(&self) -> FrameMeasures {
        self.measures
    }
}
