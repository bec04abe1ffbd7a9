// SPDX-License-Identifier: GPL-2.0

//! When a reserve acts on the timers that its members have started.

use super::callbacks::Watched;
use super::queues::Queues;
use super::sleeps::Sleeps;
use super::standing::Run;
use crate::os::memory::AllocError;
use crate::sched::ids::MemberIndex;
use crate::sched::reserve::account::Account;
use crate::sched::units::Instant;

/// When a reserve needs attention.
#[derive(Clone, Copy)]
pub(crate) struct Due {
    /// At its priority.
    pub(crate) own: Instant,
    /// While no reserve wants the CPU. A throttled reserve has nothing to pay for more with.
    pub(crate) idle: Instant,
}

impl Due {
    pub(crate) const NEVER: Self = Self {
        own: Instant::NEVER,
        idle: Instant::NEVER,
    };
}

/// What has come of a timer that was due.
pub(super) enum Expiry {
    /// This member has had work since then.
    Wakes(MemberIndex, Instant),
    /// It had been cancelled or moved.
    InVain,
}

pub(crate) struct Timers {
    pub(crate) sleeps: Sleeps,
    pub(crate) watched: Watched,
}

impl Timers {
    /// Process context.
    pub(super) fn new(members: u16) -> Result<Self, AllocError> {
        Ok(Self {
            sleeps: Sleeps::new(members)?,
            watched: Watched::new()?,
        })
    }

    /// When [`Self::expire`] has something to do. Members may be `permitted` their priority.
    #[inline]
    pub(super) fn due(&self, queues: &Queues, account: &Account, permitted: bool) -> Due {
        if self.is_empty() {
            return Due::NEVER;
        }
        let sleep = self.sleeps.next(queues.wants_cpu());
        let (own, idle) = (
            sleep.min(self.next_callback(queues)),
            self.sleeps.next_clock_check(),
        );
        match permitted {
            true => Due { own, idle },
            // Members sleep and wake as ordinary tasks until the replenishment.
            false => Due {
                own: own.max(account.next_period()),
                idle: idle.min(sleep),
            },
        }
    }

    /// Acts on one timer, if one is due. The CPU is `idle` if no reserve contends for it.
    #[inline]
    pub(super) fn expire(
        &mut self,
        queues: &Queues,
        account: &Account,
        idle: bool,
    ) -> Option<Expiry> {
        if self.is_empty() {
            return None;
        }
        let now = account.now();
        self.sleeps.follow_clocks(now);
        let can_pay = account.has_budget() || now >= account.next_period();
        let woken = if (can_pay || idle) && self.sleeps.next(queues.wants_cpu()) <= now {
            self.sleeps.end_first(now)
        } else if self.next_callback(queues) <= now {
            let expiry = self.watched.first_pending(now).filter(|_| can_pay);
            expiry.map(|expiry| (MemberIndex::TIMER_THREAD, expiry))
        } else {
            return None;
        };
        Some(woken.map_or(Expiry::InVain, |(member, at)| Expiry::Wakes(member, at)))
    }

    #[inline]
    fn is_empty(&self) -> bool {
        self.sleeps.is_empty() && self.watched.is_empty()
    }

    /// A timer thread that is awake finds the timers by itself.
    fn next_callback(&self, queues: &Queues) -> Instant {
        match queues.standing(MemberIndex::TIMER_THREAD) {
            Some(thread) if thread.run == Run::Asleep => self.watched.next(),
            _ => Instant::NEVER,
        }
    }
}
