// SPDX-License-Identifier: GPL-2.0

//! One CPU's side of an adaptive clock: what its reserves ask for, and whether that came in time.

use super::ids::Slot;
use super::units::{Duration, Instant};
use crate::budget::sprint::{Gears, Need, Wish};
use crate::collections::heap::Heap;
use crate::os::memory::AllocError;

pub(crate) struct Gear {
    /// While the clock adapts.
    wish: Option<Wish>,
    /// When each reserve asks for a sprint.
    requests: Heap<Slot, Instant>,
    /// The clock must be fast whatever the reserves ask.
    held: bool,
    /// When a sprint that has been asked for must have begun.
    due: Instant,
    /// A sprint has begun later than that, since the clock began to adapt.
    late: bool,
    changes: u64,
}

impl Gear {
    /// Process context.
    pub(super) fn new() -> Result<Self, AllocError> {
        Ok(Self {
            wish: None,
            requests: Heap::new(Slot::COUNT)?,
            held: false,
            due: Instant::NEVER,
            late: false,
            changes: 0,
        })
    }

    /// The clock is fast. From `now` it adapts with `gears`, or stays as it is.
    pub(super) fn set(&mut self, now: Instant, gears: Option<Gears>) {
        self.wish = gears.map(|gears| Wish::new(gears, now.nanos()));
        (self.held, self.due, self.late) = (false, Instant::NEVER, false);
    }

    pub(super) fn gears(&self) -> Option<Gears> {
        self.wish.as_ref().map(Wish::gears)
    }

    pub(crate) fn adapts(&self) -> bool {
        self.wish.is_some()
    }

    pub(crate) fn was_late(&self) -> bool {
        self.late
    }

    /// How often the clock has changed, since the module was loaded.
    pub(crate) fn changes(&self) -> u64 {
        self.changes
    }

    pub(crate) fn wants_sprint(&self) -> bool {
        self.held || self.wish.as_ref().is_some_and(Wish::sprints)
    }

    pub(super) fn hold(&mut self) {
        self.held = true;
    }

    /// Takes in what the reserve in `slot` needs, if anything.
    pub(super) fn note(&mut self, now: Instant, slot: Slot, need: Option<Need>) {
        let from = need.map(|need| Instant::from_nanos(need.from));
        self.requests
            .set(slot, from.filter(|&from| from != Instant::NEVER));
        if let (Some(wish), Some(need)) = (&mut self.wish, need) {
            wish.note(now.nanos(), need);
        }
    }

    /// When to [`Self::review`].
    #[inline]
    pub(super) fn timer(&self, now: Instant) -> Instant {
        match &self.wish {
            Some(wish) if !self.held => Instant::from_nanos(wish.timer(now.nanos(), self.first())),
            _ => Instant::NEVER,
        }
    }

    /// Returns whether its wish has changed. The clock may be `slow`.
    #[inline]
    #[must_use]
    pub(super) fn review(&mut self, now: Instant, slow: bool) -> bool {
        if self.wish.is_none() || self.held {
            return false;
        }
        let first = self.first();
        let changed = |wish: &&mut Wish| wish.timer(now.nanos(), first) <= now.nanos();
        let Some(wish) = self.wish.as_mut().filter(changed) else {
            return false;
        };
        let changed = wish.review(now.nanos(), first);
        if wish.sprints() && slow {
            let change = Duration::from_nanos(wish.gears().change());
            self.due = self.due.min(now.plus(change));
        }
        changed
    }

    /// Whether the clock must stay fast for this CPU's sake.
    #[must_use]
    pub(super) fn objects(&mut self, now: Instant) -> bool {
        let first = self.first();
        self.held || (self.wish.as_mut()).is_some_and(|wish| wish.objects(now.nanos(), first))
    }

    pub(super) fn count_change(&mut self) {
        self.changes = self.changes.saturating_add(1);
    }

    /// The sprint has begun at `now`, or `NEVER` will. Returns whether that is its first lateness,
    /// after which the clock stays fast.
    #[must_use]
    pub(super) fn begin_sprint(&mut self, now: Instant) -> bool {
        let is_late = now > core::mem::replace(&mut self.due, Instant::NEVER);
        self.held |= is_late;
        is_late && !core::mem::replace(&mut self.late, true)
    }

    /// The CPU has gone or come back, which is reported by itself.
    pub(super) fn forget_request(&mut self) {
        self.due = Instant::NEVER;
    }

    fn first(&self) -> u64 {
        self.requests
            .first()
            .map_or(Instant::NEVER, |(at, _)| at)
            .nanos()
    }
}
