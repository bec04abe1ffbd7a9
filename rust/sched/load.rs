// SPDX-License-Identifier: GPL-2.0

//! How long reserves have had work on a CPU, and how long they have been kept off it.

use super::units::{Duration, Instant};
use crate::budget::pause::{LONGEST_BUSY_NS, PAUSE_NS};

const LONGEST_BUSY: Duration = Duration::from_nanos(LONGEST_BUSY_NS);
pub(super) const PAUSE: Duration = Duration::from_nanos(PAUSE_NS);

/// A nudge can itself be lost, so two must fit in the 10 ms that the analysis allows a turn of the
/// fair server to overrun.
const NUDGE: Duration = Duration::from_micros(4_000);
/// Another thread can take a member's priority away with no event. Its reserve then seems to
/// contend, and holds back those below it until the first nudge. The forfeit pays for that time.
const FIRST_NUDGE: Duration = Duration::from_micros(250);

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
    next_nudge: Option<Instant>,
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
    pub(super) fn remove_busy(&mut self, now: Instant, suspended_job: Option<Duration>) {
        self.busy = self.busy.saturating_sub(1);
        if let Some(time) = suspended_job {
            self.jobs_open_until = self.jobs_open_until.max(now.plus(time));
        }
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
        self.busy_since.plus(LONGEST_BUSY)
    }

    /// Begins the pause if it is due, and says whether it did.
    pub(super) fn begin_pause(&mut self, now: Instant) -> bool {
        let due = self.busy > 0 && now >= self.next_pause();
        if due {
            self.pause_end = now.plus(PAUSE);
            self.busy_since = self.pause_end;
        }
        due
    }

    /// Has the scheduler nudged for as long as reserves are busy and none is `running`.
    ///
    /// If Linux finds the fair server's turn used up while it is picking a task for the server,
    /// it runs that task anyway and drops the reschedule. Runnable real-time tasks then wait for
    /// the next wake-up, which may never come. Linux 6.12 and 7.3 both do this.
    pub(super) fn watch(&mut self, now: Instant, running: bool) {
        if running || self.busy == 0 {
            self.next_nudge = None;
        } else {
            self.next_nudge.get_or_insert(now.plus(FIRST_NUDGE));
        }
    }

    /// The wait so far does not show that reserves are being kept off the CPU.
    pub(super) fn put_off_nudge(&mut self, now: Instant) {
        self.next_nudge = self.next_nudge.map(|at| at.max(now.plus(FIRST_NUDGE)));
    }

    pub(super) fn next_nudge(&self) -> Instant {
        self.next_nudge.unwrap_or(Instant::NEVER)
    }

    pub(super) fn take_nudge(&mut self, now: Instant) -> bool {
        let due = self.next_nudge() <= now;
        if due {
            self.next_nudge = Some(now.plus(NUDGE));
        }
        due
    }

    fn is_quiet(&self, now: Instant) -> bool {
        self.busy == 0 && now >= self.jobs_open_until
    }
}
