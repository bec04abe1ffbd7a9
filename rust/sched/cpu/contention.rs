// SPDX-License-Identifier: GPL-2.0

//! Which priorities want the CPU now, so that work for those below them can wait.

use crate::collections::ranked::RANKS;
use crate::os::warn::OrWarn;
use crate::sched::intervals::{FIRST_RESCHED, RESCHED};
use crate::sched::units::Instant;

/// A reserve *contends* while it has budget and something to run on this CPU.
pub(super) struct Contention {
    counts: [u16; RANKS as usize],
    /// One bit for each priority whose count is not zero.
    present: [u64; 2],
    /// The priority that the running reserve contends at, or 0.
    running: u32,
    /// The highest that contends has been kept off the CPU for long.
    starved: bool,
    threshold: u32,
    next_resched: Instant,
}

impl Contention {
    pub(super) fn new() -> Self {
        Self {
            counts: [0; RANKS as usize],
            present: [0; 2],
            running: 0,
            starved: false,
            threshold: 0,
            next_resched: Instant::NEVER,
        }
    }

    /// Work for a reserve that is less urgent than this must wait. It is 0 when none contends.
    pub(super) fn threshold(&self) -> u32 {
        self.threshold
    }

    /// Forces reschedules for as long as the highest that contends does not run, or reserves are
    /// `stalled`: some are busy, and none runs.
    ///
    /// If Linux finds the fair server's turn used up while it is picking a task for the server,
    /// it runs that task anyway and drops the reschedule. Runnable real-time tasks then wait for
    /// the next wake-up, which may never come. Linux 6.12 and 7.3 both do this.
    #[inline]
    pub(super) fn watch(&mut self, now: Instant, stalled: bool) {
        self.next_resched = match stalled || self.running < self.highest() {
            true if self.next_resched == Instant::NEVER => now.plus(FIRST_RESCHED),
            true => self.next_resched,
            false => Instant::NEVER,
        };
    }

    pub(super) fn next_resched(&self) -> Instant {
        self.next_resched
    }

    /// Whether to make the reschedule that is due. If so, no reserve gains by holding back another's
    /// work. That lasts until the highest runs, or one above them all begins to contend.
    ///
    /// While the enforcer `is_at_work` it is getting reserves ready, and timers would only delay it.
    pub(super) fn take_resched(&mut self, now: Instant, is_at_work: bool) -> bool {
        if is_at_work {
            self.next_resched = now.plus(FIRST_RESCHED);
            return false;
        }
        (self.next_resched, self.starved, self.threshold) = (now.plus(RESCHED), true, 0);
        true
    }

    /// A reserve goes from one state to another. Each is the priority that it contends at, or 0,
    /// and whether it is running.
    #[inline]
    pub(super) fn shift(
        &mut self,
        now: Instant,
        (from, ran): (u32, bool),
        (to, runs): (u32, bool),
    ) {
        let is_new_top = to > self.highest();
        if from != to {
            self.count(from, -1);
            self.count(to, 1);
        }
        if runs || ran {
            self.running = if runs { to } else { 0 };
        }
        let highest = self.highest();
        if is_new_top || self.running >= highest {
            // The wait so far does not show that the highest is being kept off the CPU.
            self.starved = false;
            self.next_resched = self.next_resched.max(now.plus(FIRST_RESCHED));
        }
        self.threshold = match highest {
            _ if self.starved => 0,
            // One of the same priority could not preempt the reserve that is running.
            highest if highest != 0 && highest == self.running => highest.saturating_add(1),
            highest => highest,
        };
    }

    /// The highest priority that contends, or 0.
    fn highest(&self) -> u32 {
        match self.present {
            [low, 0] => low.checked_ilog2().unwrap_or(0),
            [_, high] => high.ilog2() | u64::BITS,
        }
    }

    #[inline]
    fn count(&mut self, priority: u32, by: i16) -> Option<()> {
        if priority == 0 {
            return None;
        }
        let count = self.counts.get_mut(priority as usize).or_warn()?;
        *count = count.checked_add_signed(by).or_warn()?;
        let word = self.present.get_mut((priority / u64::BITS) as usize)?;
        let bit = 1u64.rotate_left(priority);
        *word = if *count > 0 {
            *word | bit
        } else {
            *word & !bit
        };
        Some(())
    }
}
