// SPDX-License-Identifier: GPL-2.0

//! How long reserves have had work on a CPU, and how long they have been kept off it.

use crate::pause::LONGEST_BUSY_NS;
pub(crate) use crate::pause::PAUSE_NS as REST_NS;
use crate::reserve::Reserve;

/// A nudge can itself be lost, so two must fit in the 10 ms that the analysis allows a turn of the
/// fair server to overrun.
const NUDGE_NS: u64 = 4_000_000;

#[derive(Default)]
pub(crate) struct Load {
    /// Reserves that have both work and budget.
    busy: u32,
    busy_since: u64,
    rest_until: u64,
    /// Until then a sleeping reserve may yet wake and go on with its job.
    jobs_open_until: u64,
    /// The last instant known to have had no job open.
    last_quiet: u64,
    next_nudge: Option<u64>,
}

impl Load {
    /// Notes that `reserve` has become busy, or stopped being.
    pub(crate) fn count(&mut self, now: u64, reserve: &Reserve) {
        if !reserve.busy {
            self.busy = self.busy.saturating_sub(1);
            if reserve.may_resume_job() {
                let end = now.saturating_add(reserve.budget.available());
                self.jobs_open_until = self.jobs_open_until.max(end);
            }
            return;
        }
        if self.is_quiet(now) {
            self.last_quiet = now;
        }
        if self.busy == 0 {
            self.busy_since = now;
        }
        self.busy = self.busy.saturating_add(1);
    }

    pub(crate) fn was_quiet_between(&self, start: u64, now: u64) -> bool {
        self.last_quiet >= start || self.is_quiet(now)
    }

    pub(crate) fn rest_until(&self) -> u64 {
        self.rest_until
    }

    /// When the pause begins, if reserves stay busy.
    pub(crate) fn next_rest(&self) -> u64 {
        self.busy_since.saturating_add(LONGEST_BUSY_NS)
    }

    /// Begins the pause if it is due, and says whether it did.
    pub(crate) fn begin_rest(&mut self, now: u64) -> bool {
        let due = self.busy > 0 && now >= self.next_rest();
        if due {
            self.rest_until = now.saturating_add(REST_NS);
            self.busy_since = self.rest_until;
        }
        due
    }

    /// Has the scheduler nudged for as long as reserves are busy and none is `running`.
    ///
    /// If Linux finds the fair server's turn used up while it is picking a task for the server,
    /// it runs that task anyway and drops the reschedule. Runnable real-time tasks then wait for
    /// the next wake-up, which may never come. Linux 6.12 and 7.3 both do this.
    pub(crate) fn watch(&mut self, now: u64, running: bool) {
        if running || self.busy == 0 {
            self.next_nudge = None;
        } else {
            self.next_nudge.get_or_insert(now.saturating_add(NUDGE_NS));
        }
    }

    pub(crate) fn next_nudge(&self) -> Option<u64> {
        self.next_nudge
    }

    pub(crate) fn take_nudge(&mut self, now: u64) -> bool {
        let due = self.next_nudge.is_some_and(|at| at <= now);
        if due {
            self.next_nudge = Some(now.saturating_add(NUDGE_NS));
        }
        due
    }

    fn is_quiet(&self, now: u64) -> bool {
        self.busy == 0 && now >= self.jobs_open_until
    }
}
