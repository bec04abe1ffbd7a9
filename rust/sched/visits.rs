// SPDX-License-Identifier: GPL-2.0

//! Limits what a CPU's reserves lose to *visitors*: lock owners that run here at the priority of
//! another CPU's reserve.
//!
//! No plan counts that time. But the kernel's own locks cause short visits all the time, and
//! ending one costs about as much as it does. So each CPU has a small allowance for them, and once
//! that is spent the lender is *recalled*: its reserve drops below every reserve of this CPU.

use super::ids::MemberId;
use super::units::{Duration, Instant};
use crate::abi::uapi::MULTIRSV_MIN_PRIORITY;
use crate::os::cpu::CpuId;

/// How often a visitor is looked at again. Its lender can go without any event on this CPU.
const RECHECK: Duration = Duration::from_micros(1_000);

/// A member whose priority a lock owner is running at.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) struct Lender {
    pub(super) home: CpuId,
    pub(super) member: MemberId,
    /// Tells its reserve from a later one in the same slot.
    pub(super) reserve: u64,
    pub(super) priority: u32,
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

pub(super) struct Visits {
    /// The lowest priority of this CPU's reserves, if it has any.
    lowest_priority: Option<u32>,
    /// The visitor's lender, and since when the visit is not yet counted.
    visitor: Option<(Lender, Instant)>,
    /// For visitors that delay reserves.
    above: Allowance,
    /// For those that delay only ordinary tasks. Starving them would bring in the fair server,
    /// which runs above every reserve.
    below: Allowance,
    timer: Instant,
}

impl Visits {
    pub(super) fn new() -> Self {
        Self {
            lowest_priority: None,
            visitor: None,
            above: Allowance::new(50, 10_000),
            below: Allowance::new(20_000, 1_000_000),
            timer: Instant::NEVER,
        }
    }

    pub(super) fn set_lowest_priority(&mut self, priority: Option<u32>) {
        self.lowest_priority = priority;
    }

    pub(super) fn lender(&self) -> Option<Lender> {
        self.visitor.map(|(lender, _)| lender)
    }

    /// When to call [`Self::follow`] again, even if nothing happens.
    pub(super) fn timer(&self) -> Instant {
        self.timer
    }

    /// From `now` the CPU runs at the priority of `lender`, or has no visitor.
    ///
    /// If the lender must be recalled, returns the priority that it may keep: 0 for none.
    #[must_use]
    pub(super) fn follow(&mut self, now: Instant, lender: Option<Lender>) -> Option<u32> {
        if let Some((last, since)) = self.visitor.take() {
            self.spend(now, last, now.since(since));
        }
        self.timer = Instant::NEVER;
        let lender = lender?;
        self.visitor = Some((lender, now));
        self.timer = now.plus(RECHECK);
        let (left, ceiling) = self.spend(now, lender, Duration::ZERO)?;
        if left == Duration::ZERO {
            return Some(ceiling);
        }
        self.timer = self.timer.min(now.plus(left));
        None
    }

    /// Returns what is left of the allowance that applies, and the priority to keep after it.
    fn spend(&mut self, now: Instant, lender: Lender, time: Duration) -> Option<(Duration, u32)> {
        let lowest = self.lowest_priority?;
        Some(if lender.priority < lowest {
            (self.below.spend(now, time), 0)
        } else {
            let ceiling = lowest.saturating_sub(1).min(MULTIRSV_MIN_PRIORITY);
            (self.above.spend(now, time), ceiling)
        })
    }
}
