// SPDX-License-Identifier: GPL-2.0

//! What `STATE` tells of a reserve's past.

use crate::budget::machine::MAX_LEVELS;
use crate::os::warn::OrWarn;
use crate::sched::units::Duration;

#[derive(Clone, Copy, Default)]
pub(crate) struct Counters {
    pub(crate) jobs: u64,
    pub(crate) misses: u64,
    pub(crate) worst_response: Duration,
    pub(crate) demotions: u64,
    pub(crate) demotions_by_level: [u64; MAX_LEVELS],
    /// Demotions for budget that went on sleep or on wake-ups, and not on running.
    pub(crate) sleep_demotions: u64,
    pub(crate) corrections: u64,
    pub(crate) overflows: u64,
    /// Running means over about the last eight wake-ups: of their interval, and its deviation.
    pub(crate) interval: Duration,
    pub(crate) deviation: Duration,
}

impl Counters {
    pub(crate) fn count_correction(&mut self) {
        count(&mut self.corrections, true);
    }

    pub(crate) fn count_overflow(&mut self) {
        count(&mut self.overflows, true);
    }

    pub(super) fn count_wake_up(&mut self, interval: Duration) {
        let blend = |mean: Duration, new: Duration| mean.minus(mean.over(8)).plus(new.over(8));
        if self.interval == Duration::ZERO {
            self.interval = interval;
        }
        let deviation = interval.nanos().abs_diff(self.interval.nanos());
        self.deviation = blend(self.deviation, Duration::from_nanos(deviation));
        self.interval = blend(self.interval, interval);
    }

    pub(super) fn count_job(&mut self, response: Duration, missed: bool) {
        count(&mut self.jobs, true);
        count(&mut self.misses, missed);
        self.worst_response = self.worst_response.max(response);
    }

    pub(super) fn count_demotion(&mut self, level: usize, by_sleep: bool) {
        count(&mut self.demotions, true);
        count(&mut self.sleep_demotions, by_sleep);
        if let Some(demotions) = self.demotions_by_level.get_mut(level).or_warn() {
            count(demotions, true);
        }
    }
}

fn count(counter: &mut u64, happened: bool) {
    *counter = counter.saturating_add(happened.into());
}
