// SPDX-License-Identifier: GPL-2.0

//! When each of a CPU's reserves must next be refreshed, and how urgent that is.

use super::ids::Slot;
use super::units::Instant;
use crate::collections::heap::Heap;
use crate::collections::ranked::RankedQueue;
use crate::os::memory::AllocError;

/// When a reserve needs attention.
#[derive(Clone, Copy)]
pub(super) struct Timers {
    /// At its priority.
    pub(super) own: Instant,
    /// While no reserve wants the CPU. A throttled reserve has nothing to pay for more with.
    pub(super) idle: Instant,
}

impl Timers {
    pub(super) const NONE: Self = Self {
        own: Instant::NEVER,
        idle: Instant::NEVER,
    };
}

pub(super) struct TimerQueue {
    /// The running reserve's timer changes at each switch, so it stays out of the queue.
    running: Option<(Slot, Instant)>,
    others: RankedQueue<Slot, Instant>,
    idle: Heap<Slot, Instant>,
}

impl TimerQueue {
    /// Process context.
    pub(super) fn new() -> Result<Self, AllocError> {
        Ok(Self {
            running: None,
            others: RankedQueue::new(Slot::COUNT, Instant::NEVER)?,
            idle: Heap::new(Slot::COUNT)?,
        })
    }

    /// The reserve that is being charged for running, and its timer.
    pub(super) fn running(&self) -> Option<(Slot, Instant)> {
        self.running
    }

    pub(super) fn is_running(&self, slot: Slot) -> bool {
        self.running.is_some_and(|(running, _)| running == slot)
    }

    pub(super) fn set_running(&mut self, slot: Slot, running: bool) {
        self.running = running.then_some((slot, Instant::NEVER));
    }

    #[inline]
    pub(super) fn set(&mut self, slot: Slot, urgency: u32, timers: Timers) {
        let mut own = timers.own;
        if let Some((_, at)) = self.running.as_mut().filter(|running| running.0 == slot) {
            *at = core::mem::replace(&mut own, Instant::NEVER);
        }
        let is_set = |at: &Instant| *at != Instant::NEVER;
        let entry = Some(own).filter(is_set).map(|at| (urgency as u16, at));
        self.others.set(slot, entry);
        self.idle.set(slot, Some(timers.idle).filter(is_set));
    }

    /// The most urgent reserve that is not running and whose time has come, unless it is less
    /// urgent than `threshold`.
    pub(super) fn first_due(&self, now: Instant, threshold: u32) -> Option<Slot> {
        let own = self.others.highest_within(now);
        let own = own.filter(|&(urgency, _)| u32::from(urgency) >= threshold);
        let idle = self
            .idle
            .first()
            .filter(|&(at, _)| at <= now && threshold == 0);
        own.map(|(_, slot)| slot).or(idle.map(|(_, slot)| slot))
    }

    /// The earliest timer, leaving out those less urgent than `threshold`.
    #[inline]
    pub(super) fn next(&self, threshold: u32) -> Instant {
        let idle = self.idle.first().filter(|_| threshold == 0);
        let idle = idle.map_or(Instant::NEVER, |(at, _)| at);
        let running = self.running.map_or(Instant::NEVER, |(_, at)| at);
        let others = self.others.least_from(threshold as u16);
        others.min(running).min(idle)
    }
}
