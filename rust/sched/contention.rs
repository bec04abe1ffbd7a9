// SPDX-License-Identifier: GPL-2.0

//! Which priorities want the CPU now, so that work for those below them can wait.

use crate::collections::ranked::RANKS;
use crate::os::warn::OrWarn;

/// A reserve *contends* while it has budget and something to run on this CPU.
pub(super) struct Contention {
    counts: [u16; RANKS as usize],
    /// One bit for each priority whose count is not zero.
    present: [u64; 2],
    /// The priority that the running reserve contends at, or 0.
    running: u32,
    /// Reserves contend, but something else has had the CPU for long.
    starved: bool,
    threshold: u32,
}

impl Contention {
    pub(super) fn new() -> Self {
        Self {
            counts: [0; RANKS as usize],
            present: [0; 2],
            running: 0,
            starved: false,
            threshold: 0,
        }
    }

    /// Work for a reserve that is less urgent than this must wait. It is 0 when none contends.
    pub(super) fn threshold(&self) -> u32 {
        self.threshold
    }

    /// No reserve is getting the CPU, so none gains by holding back another's work. That lasts
    /// until one runs, or one above them all begins to contend.
    pub(super) fn starve(&mut self) {
        (self.starved, self.threshold) = (true, 0);
    }

    /// A reserve goes from one state to another. Each is the priority that it contends at, or 0,
    /// and whether it is running.
    #[inline]
    pub(super) fn shift(&mut self, (from, ran): (u32, bool), (to, runs): (u32, bool)) {
        self.starved = self.starved && !runs && to <= self.highest();
        if from != to {
            self.count(from, -1);
            self.count(to, 1);
        }
        if runs || ran {
            self.running = if runs { to } else { 0 };
        }
        self.threshold = match self.highest() {
            _ if self.starved => 0,
            // One of the same priority could not preempt the reserve that is running.
            highest if highest != 0 && highest == self.running => highest.saturating_add(1),
            highest => highest,
        };
    }

    /// The highest priority that contends, or 0.
    pub(super) fn highest(&self) -> u32 {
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
