// SPDX-License-Identifier: GPL-2.0

//! When each of a CPU's reserves must next be refreshed.

use super::ids::Slot;
use super::units::Instant;
use crate::collections::heap::Heap;
use crate::os::memory::AllocError;

pub(super) struct TimerQueue {
    /// The running reserve's timer changes at each switch, so it stays out of the heap.
    running: Option<(Slot, Instant)>,
    others: Heap<Slot, Instant>,
}

impl TimerQueue {
    /// Process context.
    pub(super) fn new() -> Result<Self, AllocError> {
        Ok(Self {
            running: None,
            others: Heap::new(Slot::COUNT)?,
        })
    }

    /// The reserve that is being charged for running, and its timer.
    pub(super) fn running(&self) -> Option<(Slot, Instant)> {
        self.running
    }

    pub(super) fn is_running(&self, slot: Slot) -> bool {
        self.running.is_some_and(|(running, _)| running == slot)
    }

    #[inline]
    pub(super) fn set(&mut self, slot: Slot, at: Instant, running: bool) {
        if running {
            self.running = Some((slot, at));
        } else if self.is_running(slot) {
            self.running = None;
        }
        let queued = !running && at != Instant::NEVER;
        self.others.set(slot, queued.then_some(at));
    }

    /// A reserve that is not running, and whose time has come.
    pub(super) fn first_due(&self, now: Instant) -> Option<Slot> {
        let (at, slot) = self.others.first()?;
        (at <= now).then_some(slot)
    }

    pub(super) fn next(&self) -> Instant {
        let others = self.others.first().map_or(Instant::NEVER, |(at, _)| at);
        self.running.map_or(others, |(_, at)| at.min(others))
    }
}
