// SPDX-License-Identifier: GPL-2.0

//! A CPU's speed, and its side of an adaptive clock: what its reserves ask for, and whether that
//! came in time.
//!
//! Running is charged at the sprint speed only while the clock is known to be fast. So no job pays
//! for work that it has not had.

use crate::abi::uapi::*;
use crate::budget::machine::{Activity, Speed, Speeds};
use crate::budget::sprint::{Gears, Interference, Progress, Sprinter, Wish, KNOTS};
use crate::collections::heap::Heap;
use crate::os::memory::AllocError;
use crate::sched::entity::Entity;
use crate::sched::ids::Slot;
use crate::sched::reserve::account::Account;
use crate::sched::units::{Duration, Instant};

kernel::static_assert!(KNOTS == MULTIRSV_KNOTS as usize);

/// `None` for a clock that is all zero.
pub(crate) fn speed_of(clock: &multirsv_clock) -> Option<Speed> {
    Speed::new(clock.speed_num, clock.speed_den)
}

/// What follows the jobs of `spec`, if they may need a sprint to the `planned` speed.
pub(crate) fn sprinter(spec: &multirsv_reserve, gears: Gears, planned: Speed) -> Option<Sprinter> {
    let interference = Interference {
        horizon: Some(spec.horizon_ns).filter(|&horizon| horizon != 0)?,
        within: spec.interference_ns,
    };
    let levels = spec.levels.iter().take(spec.level_count as usize);
    let job = planned.time_for(levels.map(|level| level.budget_ns).min()?);
    Some(Sprinter::new(gears, interference, job, spec.jitter_ns))
}

pub(crate) struct CpuSpeed {
    speeds: Speeds,
    /// The frequency of the last change.
    khz: u32,
    /// While the clock adapts, and the speed that it cruises at.
    wish: Option<Wish>,
    cruise: Speed,
    /// When each reserve asks for a sprint.
    requests: Heap<Slot, Instant>,
    /// The clock must be fast whatever the reserves ask.
    held: bool,
    /// When a sprint that has been asked for must have begun.
    due: Instant,
    /// One has not, and none has begun in time since.
    late: bool,
    late_raises: u64,
    /// When the clock thread wants to be called.
    alarm: Instant,
    changes: u64,
    /// How many of them came before the clock last began to adapt.
    earlier_changes: u64,
}

impl CpuSpeed {
    /// Process context.
    pub(super) fn new() -> Result<Self, AllocError> {
        Ok(Self {
            speeds: Speeds::fixed(Speed::FULL),
            khz: 0,
            wish: None,
            cruise: Speed::FULL,
            requests: Heap::new(Slot::COUNT)?,
            held: false,
            due: Instant::NEVER,
            late: false,
            late_raises: 0,
            alarm: Instant::NEVER,
            changes: 0,
            earlier_changes: 0,
        })
    }

    pub(crate) fn speeds(&self) -> Speeds {
        self.speeds
    }

    pub(super) fn khz(&self) -> u32 {
        self.khz
    }

    pub(crate) fn adapts(&self) -> bool {
        self.wish.is_some()
    }

    pub(crate) fn is_cruising(&self) -> bool {
        self.speeds.actual != self.speeds.planned
    }

    pub(crate) fn was_late(&self) -> bool {
        self.late
    }

    /// How many raises were late or refused, since the clock began to adapt.
    pub(crate) fn late_raises(&self) -> u64 {
        self.late_raises
    }

    /// How often the clock has changed, since the module was loaded.
    pub(crate) fn changes(&self) -> u64 {
        self.changes
    }

    pub(crate) fn wants_sprint(&self) -> bool {
        self.held || self.due != Instant::NEVER || self.wish.as_ref().is_some_and(Wish::sprints)
    }

    /// The clock is at least as fast as `planned`, and does not adapt.
    pub(crate) fn set_planned(&mut self, planned: Speed) {
        self.speeds = Speeds::fixed(planned);
    }

    /// The clock is fast. From `now` it adapts with `gears` and that cruise speed, or stays as it is.
    pub(crate) fn set_gears(&mut self, now: Instant, gears: Option<(Gears, Speed)>) {
        self.wish = gears.map(|(gears, _)| Wish::new(gears, now.nanos()));
        self.cruise = gears.map_or(self.speeds.planned, |(_, cruise)| cruise);
        (self.held, self.due, self.late, self.late_raises) = (false, Instant::NEVER, false, 0);
        (self.speeds.actual, self.earlier_changes) = (self.speeds.planned, self.changes);
    }

    /// The changes since [`Self::set_gears`] were only made to be timed.
    pub(crate) fn discount_changes(&mut self) {
        self.changes = self.earlier_changes;
    }

    /// Wants the clock fast, until [`Self::set_gears`].
    pub(crate) fn hold(&mut self) {
        self.held = true;
    }

    /// Whether the clock must stay fast for this CPU's sake.
    #[must_use]
    pub(crate) fn objects(&mut self, now: Instant) -> bool {
        let first = self.first();
        self.held || (self.wish.as_mut()).is_some_and(|wish| wish.objects(now.nanos(), first))
    }

    /// The clock is about to slow down to `khz`.
    pub(crate) fn begin_cruise(&mut self, now: Instant, khz: u32) {
        if let Some(sprints) = self.wish.as_ref().map(Wish::sprints) {
            self.change(khz, self.cruise);
            if sprints && !self.late {
                self.expect_sprint(now);
            }
        }
    }

    /// The driver has made a raise.
    pub(crate) fn note_raise(&mut self, now: Instant) {
        self.judge_sprint(now >= self.due);
    }

    /// The clock has sped up to `khz`.
    pub(crate) fn begin_sprint(&mut self, now: Instant, khz: u32) {
        self.note_raise(now);
        self.change(khz, self.speeds.planned);
    }

    /// A sprint is late unless it begins within one change from `now`.
    pub(crate) fn expect_sprint(&mut self, now: Instant) {
        if let Some(wish) = &self.wish {
            let change = Duration::from_nanos(wish.gears().change());
            self.due = self.due.min(now.plus(change));
        }
    }

    /// Ends the wait for a sprint, if one is expected.
    pub(crate) fn judge_sprint(&mut self, is_late: bool) {
        if core::mem::replace(&mut self.due, Instant::NEVER) != Instant::NEVER {
            self.late = is_late;
            self.late_raises = self.late_raises.saturating_add(is_late.into());
        }
    }

    pub(crate) fn call_clock_thread_at(&mut self, at: Instant) {
        self.alarm = at;
    }

    /// Returns whether the clock thread has something to do.
    #[must_use]
    pub(crate) fn review(&mut self, now: Instant) -> bool {
        if self.due <= now {
            self.judge_sprint(true);
        }
        if self.alarm <= now {
            self.alarm = Instant::NEVER;
            return true;
        }
        let (first, is_expected) = (self.first(), self.is_cruising() && !self.late);
        let Some(wish) = self.wish.as_mut().filter(|_| !self.held) else {
            return false;
        };
        let changed = wish.review(now.nanos(), first);
        if wish.sprints() && is_expected {
            self.expect_sprint(now);
        }
        changed
    }

    /// When to [`Self::review`].
    #[inline]
    pub(crate) fn timer(&self, now: Instant) -> Instant {
        let wish = self.wish.as_ref().filter(|_| !self.held);
        let wish = wish.map_or(u64::MAX, |wish| wish.timer(now.nanos(), self.first()));
        Instant::from_nanos(wish).min(self.due).min(self.alarm)
    }

    /// Takes in what the reserve in `slot` needs. It is next due to be looked at at `timer`. A
    /// reserve above may put that off, but not the sprint for a job that begins then.
    #[inline(never)]
    pub(super) fn note(
        &mut self,
        slot: Slot,
        entity: &mut Entity,
        account: &Account,
        timer: Instant,
    ) {
        let (now, budget) = (account.now().nanos(), account.budget());
        let progress = Progress {
            activity: match budget.activity() {
                // The job of another member may be only asleep.
                Activity::Waiting if entity.members.count() > 1 => Activity::Asleep,
                activity => activity,
            },
            cruises: self.is_cruising(),
            period_start: budget.period_start(),
            left: account.time_for(budget.available()).nanos(),
            wakes_at: timer.nanos(),
        };
        let need = (entity.sprinter.as_mut()).map(|sprinter| sprinter.update(now, progress));
        let from = need.map(|need| Instant::from_nanos(need.from));
        (self.requests).set(slot, from.filter(|&from| from != Instant::NEVER));
        if let (Some(wish), Some(need)) = (&mut self.wish, need) {
            wish.note(now, need);
        }
    }

    pub(super) fn forget(&mut self, slot: Slot) {
        self.requests.set(slot, None);
    }

    /// The CPU is offline or has come back, which is reported by itself.
    pub(super) fn forget_request(&mut self) {
        self.due = Instant::NEVER;
    }

    fn change(&mut self, khz: u32, speed: Speed) {
        if core::mem::replace(&mut self.speeds.actual, speed) != speed {
            (self.khz, self.changes) = (khz, self.changes.saturating_add(1));
        }
    }

    fn first(&self) -> u64 {
        self.requests.first().map_or(u64::MAX, |(at, _)| at.nanos())
    }
}
