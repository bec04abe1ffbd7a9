// SPDX-License-Identifier: GPL-2.0

//! Keeps the price of running in step with an adaptive clock.
//!
//! Running is charged at the sprint speed only while the clock is known to be fast. So no job pays
//! for work that it has not had.

use super::CpuState;
use crate::abi::uapi::{multirsv_event, MULTIRSV_EVENT_SPEED};
use crate::budget::sprint::Gears;
use crate::sched::budget::Speed;
use crate::sched::events::Tracer;
use crate::sched::gear::Gear;
use crate::sched::units::Instant;

impl CpuState {
    pub(crate) fn gear(&self) -> &Gear {
        &self.gear
    }

    pub(crate) fn is_cruising(&self) -> bool {
        self.cx.pace.is_some()
    }

    /// The clock is fast. From now it adapts with `gears`, or stays as it is.
    pub(crate) fn set_gears(&mut self, gears: Option<Gears>) {
        self.gear.set(self.cx.now, gears);
        self.set_pace(None);
    }

    /// Wants the clock fast, until [`Self::set_gears`].
    pub(crate) fn hold_sprint(&mut self) {
        self.gear.hold();
    }

    /// Whether the clock must stay fast, though no CPU on it has asked for that.
    #[must_use]
    pub(crate) fn objects_to_cruising(&mut self) -> bool {
        self.online && self.gear.objects(self.cx.now)
    }

    /// The clock is about to slow down to `khz`.
    pub(crate) fn begin_cruise(&mut self, khz: u32) {
        self.change_speed(self.gear.gears().map(Gears::pace), khz);
    }

    /// The clock has sped up to `khz`, or has failed to.
    pub(crate) fn begin_sprint(&mut self, khz: Option<u32>) {
        if self
            .gear
            .begin_sprint(khz.map_or(Instant::NEVER, |_| self.cx.now))
        {
            self.cx.deferred.call_worker();
        }
        if let Some(khz) = khz {
            self.change_speed(None, khz);
        }
    }

    /// Whether the clock thread has something new to do.
    #[inline]
    #[must_use]
    pub(in crate::sched) fn review_clock(&mut self) -> bool {
        self.gear.review(self.cx.now, self.is_cruising())
    }

    fn change_speed(&mut self, pace: Option<Speed>, khz: u32) {
        if pace == self.cx.pace {
            return;
        }
        self.gear.count_change();
        self.set_pace(pace);
        if Tracer::any() {
            self.cx.events.record(multirsv_event {
                time_ns: self.cx.now.nanos(),
                value: khz.into(),
                kind: MULTIRSV_EVENT_SPEED,
                ..Default::default()
            });
        }
    }

    /// The other reserves learn of it when they next run.
    fn set_pace(&mut self, pace: Option<Speed>) {
        self.cx.pace = pace;
        if let Some((slot, _)) = self.timers.running() {
            self.refresh(slot);
        }
    }
}
