// SPDX-License-Identifier: GPL-2.0

//! When a reserve acts on its members' timers, and what that costs it.

use super::{is_asleep, Reserve, Start};
use crate::os::hrtimer::{Deliverable, Sleeper};
use crate::sched::budget::Activity;
use crate::sched::ids::MemberIndex;
use crate::sched::standing::Run;
use crate::sched::timer_queue::Timers;
use crate::sched::units::{Duration, Instant};

/// What came of a timer that was due.
pub(in crate::sched) struct Ring {
    /// The member to wake, unless the timer had been cancelled.
    pub(in crate::sched) member: Option<MemberIndex>,
    /// The reserve must pay for the interrupt.
    pub(in crate::sched) charged: bool,
}

impl Reserve {
    #[inline]
    pub(in crate::sched) fn has_alarms(&self) -> bool {
        !self.alarms.is_empty()
    }

    pub(in crate::sched) fn hold(
        &mut self,
        now: Instant,
        of: MemberIndex,
        timer: Sleeper,
        at: Instant,
    ) {
        self.alarms.hold(now, of, timer, at);
    }

    #[inline]
    pub(in crate::sched) fn let_go(&mut self, member: MemberIndex) -> Option<Sleeper> {
        self.alarms.let_go(member)
    }

    pub(in crate::sched) fn watch(&mut self, now: Instant, timer: Deliverable) {
        self.alarms.watch(now, timer);
    }

    pub(in crate::sched) fn take_delivery(&mut self, now: Instant) -> Option<Deliverable> {
        self.alarms.take_watched(now)
    }

    /// Acts on one timer, if one is due.
    ///
    /// The CPU is `idle` if no reserve contends for it. `interference` is how long reserves at or
    /// above this one have run since its last update.
    #[must_use]
    pub(in crate::sched) fn ring(
        &mut self,
        now: Instant,
        idle: bool,
        interference: Duration,
    ) -> Option<Ring> {
        self.alarms.follow_clocks(now);
        let can_pay = self.promotion.is_permitted() || now >= self.budget.next_period();
        let rung = if (can_pay || idle) && self.next_sleep() <= now {
            self.alarms.end_sleep(now)
        } else if self.next_watched() <= now {
            let expiry = self.alarms.first_pending(now).filter(|_| can_pay);
            expiry.map(|expiry| (MemberIndex::TIMER_THREAD, expiry))
        } else {
            return None;
        };
        // Only the wake-up that starts a period's work is free.
        let mut charged = true;
        match rung {
            Some((_, expiry)) if is_asleep(self.budget.activity()) => {
                // Its job began at the expiry, however long those above have held that back.
                let start = expiry.max(self.updated);
                if start < self.budget.period_end() {
                    self.budget.excuse(interference.minus(now.since(start)));
                }
                let _ = self.budget.update(start, Activity::Ready);
                charged = self.wake_up(expiry, Start::Alarm);
            }
            _ => self.budget.charge(self.cost_of(Start::Alarm)),
        }
        let member = rung.map(|(member, _)| member);
        if let Some(member) = member {
            self.wake(member);
        }
        Some(Ring { member, charged })
    }

    pub(in crate::sched) fn charge(&mut self, time: Duration) {
        self.budget.charge_for(time);
    }

    /// When [`Self::ring`] has something to do.
    pub(super) fn alarm_timers(&self) -> Timers {
        let (sleep, recheck) = (self.next_sleep(), self.alarms.next_clock_check());
        let first = sleep.min(self.next_watched());
        match self.promotion.is_permitted() {
            true => Timers {
                own: first,
                idle: recheck,
            },
            // Members sleep and wake as ordinary tasks until the replenishment.
            false => Timers {
                own: first.max(self.budget.next_period()),
                idle: sleep.min(recheck),
            },
        }
    }

    fn next_sleep(&self) -> Instant {
        self.alarms.next_sleep(self.queues().wants_cpu())
    }

    /// A timer thread that is awake finds the timers by itself.
    fn next_watched(&self) -> Instant {
        match self.queues().standing(MemberIndex::TIMER_THREAD) {
            Some(timer_thread) if timer_thread.run == Run::Asleep => self.alarms.next_watched(),
            _ => Instant::NEVER,
        }
    }
}
