// SPDX-License-Identifier: GPL-2.0

//! How long reserves have had work on a CPU.

use crate::budget::pause::{LONGEST_BUSY_NS, PAUSE_NS};
use crate::sched::units::{Duration, Instant};

const LONGEST_BUSY: Duration = Duration::from_nanos(LONGEST_BUSY_NS);
const PAUSE: Duration = Duration::from_nanos(PAUSE_NS);

/// A reserve is *busy* while it has both work and budget.
#[derive(Default)]
pub(super) struct Load {
    busy: u32,
    busy_since: Instant,
    pause_end: Instant,
    /// Until then a sleeping reserve may yet wake and go on with its job.
    jobs_open_until: Instant,
    /// The last instant known to have had no job open.
    last_quiet: Instant,
}

impl Load {
    pub(super) fn add_busy(&mut self, now: Instant) {
        if self.is_quiet(now) {
            self.last_quiet = now;
        }
        if self.busy == 0 {
            self.busy_since = now;
        }
        self.busy = self.busy.saturating_add(1);
    }

    /// `suspended_job` is how long the reserve's job may go on for, if it has only gone to sleep.
    pub(super) fn remove_busy(&mut self, now: Instant, suspended_job: Duration) {
        self.busy = self.busy.saturating_sub(1);
        self.jobs_open_until = self.jobs_open_until.max(now.plus(suspended_job));
    }

    pub(super) fn is_busy(&self) -> bool {
        self.busy > 0
    }

    pub(super) fn was_quiet_between(&self, start: Instant, now: Instant) -> bool {
        self.last_quiet >= start || self.is_quiet(now)
    }

    /// No reserve runs before this.
    pub(super) fn pause_end(&self) -> Instant {
        self.pause_end
    }

    /// When the pause begins, if reserves stay busy.
    pub(super) fn next_pause(&self) -> Instant {
        match self.busy {
            0 => Instant::NEVER,
            _ => self.busy_since.plus(LONGEST_BUSY),
        }
    }

    pub(super) fn begin_pause(&mut self, now: Instant) {
        self.pause_end = now.plus(PAUSE);
        self.busy_since = self.pause_end;
    }

    fn is_quiet(&self, now: Instant) -> bool {
        self.busy == 0 && now >= self.jobs_open_until
    }
}
