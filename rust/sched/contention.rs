// SPDX-License-Identifier: GPL-2.0

//! Which priorities want the CPU now, so that work for those below them can wait.

use crate::collections::ranked::RANKS;
use crate::os::warn::OrWarn;

/// A reserve *contends* while it has budget and something to run on this CPU.
pub(super) struct Contention {
    counts: [u16; RANKS as usize],
    /// One bit for each priority whose count is not zero.
    present: [u64; 2],
    highest: u32,
}

impl Contention {
    pub(super) fn new() -> Self {
        Self {
            counts: [0; RANKS as usize],
            present: [0; 2],
            highest: 0,
        }
    }

    /// The highest priority that contends, or 0.
    pub(super) fn highest(&self) -> u32 {
        self.highest
    }

    /// A reserve goes from contending at one priority to another. 0 stands for not contending.
    #[inline]
    pub(super) fn shift(&mut self, from: u32, to: u32) {
        if from == to {
            return;
        }
        self.count(from, -1);
        self.count(to, 1);
        self.highest = match self.present {
            [low, 0] => low.checked_ilog2().unwrap_or(0),
            [_, high] => high.ilog2() | u64::BITS,
        };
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
