// SPDX-License-Identifier: GPL-2.0

//! What a reserve asks of an adaptive clock.

use super::Reserve;
use crate::abi::uapi::multirsv_reserve;
use crate::budget::sprint::{Gears, Need};
use crate::sched::budget::Activity;
use crate::sched::units::Instant;

impl Reserve {
    /// Follows its jobs as its `spec` says, for a clock with `gears`.
    pub(crate) fn adapt(&mut self, spec: &multirsv_reserve, gears: Option<Gears>) {
        self.sprinter = gears.and_then(|gears| self.budget.sprinter(spec, gears));
    }

    /// It has just been updated, and is next due for that at `timer`. A reserve above may put that
    /// off, but not the sprint for a job that begins then.
    #[inline(never)]
    pub(in crate::sched) fn sprint_need(&mut self, now: Instant, timer: Instant) -> Option<Need> {
        let activity = match self.budget.activity() {
            // The job of another member may be only asleep.
            Activity::Waiting if self.member_count() > 1 => Activity::Asleep,
            activity => activity,
        };
        let progress = self.budget.progress(activity, timer);
        Some(self.sprinter.as_mut()?.update(now.nanos(), progress))
    }
}
