// SPDX-License-Identifier: GPL-2.0

//! Members' timers that have a callback. They stay in the kernel, which would run them in the
//! softirq, below every reserve. The module *watches* each, and has the timer thread run it.

use crate::os::hrtimer::Deliverable;
use crate::os::memory::{AllocError, Array};
use crate::os::warn::OrWarn;
use crate::sched::units::Instant;

/// Beyond this many, the timers that are due last are left to the softirq.
const MOST_WATCHED: usize = 64;

pub(crate) struct Watched {
    /// In order of expiry from the last to the first, and then the unused places.
    timers: Array<Option<(Instant, Deliverable)>>,
    count: usize,
}

impl Watched {
    /// Process context.
    pub(super) fn new() -> Result<Self, AllocError> {
        let timers = Array::new(MOST_WATCHED, || None)?;
        Ok(Self { timers, count: 0 })
    }

    #[inline]
    pub(crate) fn is_empty(&self) -> bool {
        self.count == 0
    }

    pub(crate) fn watch(&mut self, now: Instant, timer: Deliverable) -> Option<()> {
        let at = Instant::from_nanos(timer.expiry()).max(now);
        let mut known = self.timers.iter().flatten().take(self.count);
        // The entry that gives way: its earlier start, an unused place, or the one due last.
        let place = match known.position(|(_, other)| other.is_same(&timer)) {
            Some(place) => place,
            None if self.count < MOST_WATCHED => {
                self.count = self.count.saturating_add(1);
                self.count.saturating_sub(1)
            }
            None => self.timers.first()?.filter(|last| last.0 > at).map(|_| 0)?,
        };
        let entries = self.timers.get_mut(..self.count).or_warn()?;
        entries.get_mut(place..)?.rotate_left(1);
        let (_, others) = entries.split_last()?;
        let place = others.partition_point(|other| other.is_some_and(|other| other.0 > at));
        let moved = entries.get_mut(place..)?;
        moved.rotate_right(1);
        *moved.first_mut()? = Some((at, timer));
        Some(())
    }

    /// When the next is due.
    pub(crate) fn next(&self) -> Instant {
        self.first().map_or(Instant::NEVER, |(at, _)| at)
    }

    /// The expiry of one that is due and still pending. Those that are not are dropped.
    pub(super) fn first_pending(&mut self, now: Instant) -> Option<Instant> {
        while let Some((at, timer)) = self.first() {
            if timer.is_pending() {
                return (at <= now).then_some(at);
            }
            let _ = self.take_due(at);
        }
        None
    }

    #[must_use]
    pub(crate) fn take_due(&mut self, now: Instant) -> Option<Deliverable> {
        let (_, timer) = self.first().filter(|&(at, _)| at <= now)?;
        self.count = self.count.saturating_sub(1);
        Some(timer)
    }

    pub(crate) fn clear(&mut self) {
        self.count = 0;
    }

    fn first(&self) -> Option<(Instant, Deliverable)> {
        *self.timers.get(self.count.checked_sub(1)?)?
    }
}
