// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! What one CPU's simulation found.

use multirsv_analysis::{Time, Work};
use multirsv_budget::MAX_LEVELS;

use crate::measures::FrameMeasures;
use crate::recording::Track;

/// What one CPU's simulation found.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Outcome {
    /// One for each member, in the order given.
    pub tasks: Vec<TaskOutcome>,
    /// One for each speed of the clock, slowest first.
    pub usage: Vec<Usage>,
    /// The work that the background tasks asked for.
    pub background_asked: Work,
    /// The part of it that they did.
    pub background_done: Work,
    /// If a span was recorded: the members' events, then the background tasks'.
    pub tracks: Vec<Track>,
    /// If a span was recorded: instants, each with the entry of `usage` in force from then on.
    pub steps: Vec<(u64, usize)>,
    /// How often an adaptive clock was changed.
    pub changes: u64,
    /// Where the recording ends: with its span, unless it grew too large.
    pub recorded_until: Time,
}

/// The time spent at one speed.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Usage {
    /// Running some task.
    pub busy_ns: u64,
    /// Idle.
    pub idle_ns: u64,
}

/// How one task fared.
///
/// A job is *covered* if it starts on arrival and its work, with any sleep that is charged, fits
/// the budget that it finds. One that is due after its period may wait for earlier jobs, if the
/// budget covers them too and none sleeps. Those are the jobs that the analysis speaks for.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct TaskOutcome {
    /// Jobs that ended or fell due.
    pub jobs: u64,
    /// Those that were covered.
    pub covered: u64,
    /// Jobs that had not ended at their deadlines.
    pub missed: u64,
    /// Those that were covered: broken promises, if the set was admitted.
    pub missed_covered: u64,
    /// Missed jobs that were abandoned or never started.
    pub dropped: u64,
    /// How often it was demoted, by the level that it then waited for.
    pub demotions: [u64; MAX_LEVELS],
    /// The longest response of a job that ended, from its release.
    pub worst_response: Time,
    /// The same among covered jobs.
    pub worst_covered_response: Time,
    /// The paper's measures, if its jobs are frames.
    pub frames: Option<FrameMeasures>,
    pub(super) ended: u64,
    pub(super) responses_ns: u64,
}

impl TaskOutcome {
    /// The mean response of the jobs that ended, if any did.
    pub fn mean_response(&self) -> Option<Time> {
        let mean = self.responses_ns.checked_div(self.ended);
        mean.map(Time::from_nanos)
    }

    /// How often it was demoted.
    pub fn all_demotions(&self) -> u64 {
        self.demotions.iter().sum()
    }

    pub(super) fn count_response(&mut self, response_ns: u64, covered: bool) {
        let response = Time::from_nanos(response_ns);
        self.ended += 1;
        self.responses_ns += response_ns;
        self.worst_response = self.worst_response.max(response);
        if covered {
            self.worst_covered_response = self.worst_covered_response.max(response);
        }
    }
}
