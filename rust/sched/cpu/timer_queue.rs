// SPDX-License-Identifier: GPL-2.0

//! When each of a CPU's reserves must next be refreshed, and how urgent that is.

use crate::collections::heap::Heap;
use crate::collections::ranked::RankedQueue;
use crate::os::memory::AllocError;
use crate::sched::entity::timers::Due;
use crate::sched::ids::Slot;
use crate::sched::units::Instant;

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

    /// The reserve that is being charged for running.
    pub(super) fn running(&self) -> Option<Slot> {
        self.running.map(|(slot, _)| slot)
    }

    pub(super) fn set_running(&mut self, slot: Slot, running: bool) {
        self.running = running.then_some((slot, Instant::NEVER));
    }

    #[inline(always)]
    pub(super) fn set(&mut self, slot: Slot, urgency: u32, due: Due) {
        let mut own = due.own;
        if let Some((_, at)) = self.running.as_mut().filter(|running| running.0 == slot) {
            *at = core::mem::replace(&mut own, Instant::NEVER);
        }
        let is_set = |at: &Instant| *at != Instant::NEVER;
        let entry = Some(own).filter(is_set).map(|at| (urgency as u16, at));
        self.others.set(slot, entry);
        self.idle.set(slot, Some(due.idle).filter(is_set));
    }

    /// The reserve whose timer is to be served next: the running one, or else the most urgent,
    /// unless that is less urgent than `threshold`.
    #[inline]
    pub(super) fn first_due(&self, now: Instant, threshold: u32) -> Option<Slot> {
        if let Some((slot, _)) = self.running.filter(|&(_, at)| at <= now) {
            return Some(slot);
        }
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
