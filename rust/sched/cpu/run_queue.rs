// SPDX-License-Identifier: GPL-2.0

//! The accounts that span a CPU's reserves: whose timers are served and when, and who has run.
//!
//! While a reserve contends for the CPU, nothing is done for those below it: their timers stay
//! overdue, and so do their changes of policy. Each is served once its reserve could run.

use super::contention::Contention;
use super::load::Load;
use super::run_time::{Mark, RunTime};
use super::timer_queue::TimerQueue;
use crate::os::memory::AllocError;
use crate::sched::entity::timers::Due;
use crate::sched::entity::Demand;
use crate::sched::ids::Slot;
use crate::sched::reserve::account::Account;
use crate::sched::units::{Duration, Instant};
use core::mem::replace;

/// What the accounts know of one reserve.
#[derive(Default)]
pub(super) struct Place {
    is_busy: bool,
    rank: u32,
    /// What had run at its priority or above, if it is paying for time in which it does not run.
    mark: Option<Mark>,
}

pub(crate) struct RunQueue {
    timers: TimerQueue,
    run_time: RunTime,
    contention: Contention,
    load: Load,
    /// The earliest of their timers, kept because most unlocks find it as it was.
    timer: Instant,
}

impl RunQueue {
    /// Process context.
    pub(super) fn new() -> Result<Self, AllocError> {
        Ok(Self {
            timers: TimerQueue::new()?,
            run_time: RunTime::new(),
            contention: Contention::new(),
            load: Load::default(),
            timer: Instant::NEVER,
        })
    }

    /// The reserve that is being charged for running.
    #[inline]
    pub(crate) fn running(&self) -> Option<Slot> {
        self.timers.running()
    }

    /// Work for a reserve that is less urgent than this must wait. It is 0 when none contends.
    #[inline]
    pub(crate) fn threshold(&self) -> u32 {
        self.contention.threshold()
    }

    /// Whether the work for the reserve in `slot` must wait for one above.
    #[inline]
    pub(super) fn holds_back(&self, slot: Slot, urgency: u32) -> bool {
        urgency < self.threshold() && self.running() != Some(slot)
    }

    /// The reserve whose timer is to be served next.
    #[inline]
    pub(crate) fn first_due(&self, now: Instant) -> Option<Slot> {
        (self.timer <= now).then(|| self.timers.first_due(now, self.threshold()))?
    }

    #[inline]
    pub(super) fn timer(&self) -> Instant {
        self.timer
    }

    /// See [`Contention::take_resched`].
    #[must_use]
    pub(crate) fn take_resched(&mut self, now: Instant, is_at_work: impl Fn() -> bool) -> bool {
        if now < self.contention.next_resched() {
            return false;
        }
        let is_taken = self.contention.take_resched(now, is_at_work());
        self.find_timer();
        is_taken
    }

    /// Begins the pause of all reserves if it is due, and says whether it did.
    #[must_use]
    pub(crate) fn begin_pause(&mut self, now: Instant) -> bool {
        let is_due = now >= self.load.next_pause();
        if is_due {
            self.load.begin_pause(now);
            self.find_timer();
        }
        is_due
    }

    pub(super) fn pause_end(&self) -> Instant {
        self.load.pause_end()
    }

    /// Whether there has been an instant since `start` with no job open.
    pub(crate) fn was_quiet_between(&self, start: Instant, now: Instant) -> bool {
        self.load.was_quiet_between(start, now)
    }

    /// How long reserves at or above this one have run since its last update, if that matters.
    #[inline]
    pub(super) fn interference(&self, now: Instant, place: &Place) -> Option<Duration> {
        Some(self.run_time.since(now, place.mark?))
    }

    /// Takes in the `demand` of a reserve of `priority`, but for its timers, which must follow.
    #[inline]
    pub(super) fn update(
        &mut self,
        (slot, place): (Slot, &mut Place),
        priority: u32,
        account: &Account,
        demand: &Demand,
    ) {
        let (now, runs, ran) = (account.now(), demand.runs, self.running() == Some(slot));
        match (replace(&mut place.is_busy, demand.is_busy), demand.is_busy) {
            (false, true) => self.load.add_busy(now),
            (true, false) => self.load.remove_busy(now, account.suspended_job()),
            _ => {}
        }
        if runs != ran {
            self.run_time.switch(now, runs.then_some(priority));
            self.timers.set_running(slot, runs);
        }
        place.mark = (account.pays_while_off_cpu()).then(|| self.run_time.mark(now, priority));
        let before = replace(&mut place.rank, demand.rank);
        if (before, ran) != (demand.rank, runs) {
            self.contention
                .shift(now, (before, ran), (demand.rank, runs));
        }
        (self.contention).watch(now, self.load.is_busy() && self.running().is_none());
    }

    #[inline]
    pub(super) fn set_timers(&mut self, slot: Slot, urgency: u32, due: Due) {
        self.timers.set(slot, urgency, due);
        self.find_timer();
    }

    #[inline(always)]
    fn find_timer(&mut self) {
        let own = self.contention.next_resched().min(self.load.next_pause());
        self.timer = self.timers.next(self.threshold()).min(own);
    }
}
