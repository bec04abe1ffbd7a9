// SPDX-License-Identifier: GPL-2.0

//! Who has a CPU, and whose priority it has: its own, a member's of this CPU, or a *remote* one's.
//!
//! No plan counts the time of a remote borrower. But the kernel's own locks cause short loans all
//! the time, and ending one costs about as much as it does. So each CPU has a small allowance for
//! them, and once that is spent the lender is *recalled*: its reserve drops below every one here.

use crate::abi::uapi::MULTIRSV_MIN_PRIORITY;
use crate::os::cpu::CpuId;
use crate::sched::ids::MemberId;
use crate::sched::intervals::{BORROWER_POLL, UNSETTLED_POLL};
use crate::sched::units::{Duration, Instant};
use core::sync::atomic::{AtomicU32, Ordering::Relaxed};

/// CPUs whose task has a member's priority. While there is none, a switch need not end a loan.
static BORROWERS: AtomicU32 = AtomicU32::new(0);

#[inline]
pub(crate) fn any_borrower() -> bool {
    BORROWERS.load(Relaxed) != 0
}

/// A member whose priority a lock owner is running at.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) struct Lender {
    pub(crate) home: CpuId,
    pub(crate) member: MemberId,
    /// Tells its reserve from a later one in the same slot.
    pub(crate) reserve: u64,
    pub(crate) priority: u32,
}

/// Where the running task has its priority from.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Loan {
    None,
    Local(MemberId),
    Remote(Lender),
    /// The kernel is still passing it on, or its lender has gone.
    Unsettled,
}

/// Some time in each window.
struct Allowance {
    amount: Duration,
    window: Duration,
    left: Duration,
    window_end: Instant,
}

impl Allowance {
    fn new(amount_micros: u64, window_micros: u64) -> Self {
        Self {
            amount: Duration::from_micros(amount_micros),
            window: Duration::from_micros(window_micros),
            left: Duration::ZERO,
            window_end: Instant::default(),
        }
    }

    /// Spends `time` that ended `now`, and returns what is left.
    fn spend(&mut self, now: Instant, time: Duration) -> Duration {
        self.left = self.left.minus(time);
        if now >= self.window_end {
            (self.left, self.window_end) = (self.amount, now.plus(self.window));
        }
        self.left
    }
}

pub(crate) struct Current {
    /// The member that is on the CPU.
    pub(crate) member: Option<MemberId>,
    /// The lowest priority of this CPU's reserves, if it has any.
    pub(crate) lowest_priority: Option<u32>,
    /// As it was last looked at, then, and when to look again.
    loan: Loan,
    since: Instant,
    timer: Instant,
    /// For remote borrowers that delay reserves.
    above: Allowance,
    /// For those that delay only ordinary tasks. Starving them would bring in the fair server,
    /// which runs above every reserve.
    below: Allowance,
}

impl Current {
    pub(super) fn new() -> Self {
        Self {
            member: None,
            lowest_priority: None,
            loan: Loan::None,
            since: Instant::default(),
            timer: Instant::NEVER,
            above: Allowance::new(50, 10_000),
            below: Allowance::new(20_000, 1_000_000),
        }
    }

    pub(crate) fn is_borrower(&self) -> bool {
        self.loan != Loan::None
    }

    pub(crate) fn remote_lender(&self) -> Option<Lender> {
        match self.loan {
            Loan::Remote(lender) => Some(lender),
            _ => None,
        }
    }

    /// The member whose reserve pays for the CPU, if it is promoted.
    #[inline]
    pub(crate) fn payer(&self) -> Option<MemberId> {
        match self.loan {
            Loan::Local(lender) => Some(lender),
            Loan::Remote(_) => None,
            _ => self.member,
        }
    }

    /// When to [`Self::follow`] again, even if nothing happens.
    pub(super) fn timer(&self) -> Instant {
        self.timer
    }

    /// Has a borrower from `home` looked at again `now`.
    pub(crate) fn recheck(&mut self, now: Instant, home: CpuId) {
        if self
            .remote_lender()
            .is_some_and(|lender| lender.home == home)
        {
            self.timer = now;
        }
    }

    pub(crate) fn forget(&mut self, member: MemberId) {
        self.member = self.member.filter(|&current| current != member);
        if self.loan == Loan::Local(member) {
            self.loan = Loan::Unsettled;
        }
    }

    /// From `now` the CPU has its priority by `loan`.
    ///
    /// If the lender must be recalled, returns it and the priority that it may keep: 0 for none.
    #[must_use]
    pub(crate) fn follow(&mut self, now: Instant, loan: Loan) -> Option<(Lender, u32)> {
        self.spend(now, now.since(self.since));
        match (self.is_borrower(), loan != Loan::None) {
            (false, true) => BORROWERS.fetch_add(1, Relaxed),
            (true, false) => BORROWERS.fetch_sub(1, Relaxed),
            _ => 0,
        };
        (self.loan, self.since) = (loan, now);
        self.timer = match loan {
            Loan::None | Loan::Local(_) => Instant::NEVER,
            Loan::Remote(_) => now.plus(BORROWER_POLL),
            Loan::Unsettled => now.plus(UNSETTLED_POLL),
        };
        let (left, ceiling) = self.spend(now, Duration::ZERO)?;
        if left == Duration::ZERO {
            return Some((self.remote_lender()?, ceiling));
        }
        self.timer = self.timer.min(now.plus(left));
        None
    }

    /// Returns what is left of the allowance that applies, and the priority to keep after it.
    fn spend(&mut self, now: Instant, time: Duration) -> Option<(Duration, u32)> {
        let (lender, lowest) = (self.remote_lender()?, self.lowest_priority?);
        Some(if lender.priority < lowest {
            (self.below.spend(now, time), 0)
        } else {
            let ceiling = lowest.saturating_sub(1).min(MULTIRSV_MIN_PRIORITY);
            (self.above.spend(now, time), ceiling)
        })
    }
}
