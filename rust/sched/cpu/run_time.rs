// SPDX-License-Identifier: GPL-2.0

//! How long reserves have run on a CPU, by priority.
//!
//! A periodic reserve pays for sleeping within a job because it could have run. While a reserve
//! of its priority or above had the CPU it could not, and these accounts say how long that was.

use crate::os::warn::OrWarn;
use crate::sched::units::{Duration, Instant};

const RANKS: usize = 16;
const BANDS: usize = 7;

/// Running totals in nanoseconds, which may wrap: only differences are used.
#[derive(Default)]
pub(crate) struct RunTime {
    /// By priority, in bands of `RANKS`, so that neither adding nor summing visits all 98.
    ranks: [[u64; RANKS]; BANDS],
    bands: [u64; BANDS],
    /// The priority that is running, and since when.
    open: Option<(u32, Instant)>,
}

/// A reading, from which [`RunTime::since`] counts.
#[derive(Clone, Copy)]
pub(crate) struct Mark {
    priority: u32,
    total: u64,
}

impl RunTime {
    /// From `now`, a reserve of this priority runs, or none.
    pub(crate) fn switch(&mut self, now: Instant, priority: Option<u32>) {
        let closed = core::mem::replace(&mut self.open, priority.map(|priority| (priority, now)));
        let Some((priority, since)) = closed else {
            return;
        };
        let (band, rank) = place(priority);
        let own = self.ranks.get_mut(band).and_then(|band| band.get_mut(rank));
        for total in own.or_warn().into_iter().chain(self.bands.get_mut(band)) {
            *total = total.wrapping_add(now.since(since).nanos());
        }
    }

    pub(crate) fn mark(&self, now: Instant, priority: u32) -> Mark {
        let (band, rank) = place(priority);
        let ranks = self.ranks.get(band).and_then(|band| band.get(rank..));
        let bands = self.bands.get(band.saturating_add(1)..);
        let sum = |totals: Option<&[u64]>, sum: u64| {
            let totals = totals.or_warn().unwrap_or_default().iter();
            totals.fold(sum, |sum, total| sum.wrapping_add(*total))
        };
        let open = self.open.filter(|&(running, _)| running >= priority);
        let running = open.map_or(0, |(_, since)| now.since(since).nanos());
        Mark {
            priority,
            total: sum(ranks, sum(bands, running)),
        }
    }

    /// How long reserves of the mark's priority or above have run since it was made.
    pub(crate) fn since(&self, now: Instant, mark: Mark) -> Duration {
        Duration::from_nanos(self.mark(now, mark.priority).total.wrapping_sub(mark.total))
    }
}

fn place(priority: u32) -> (usize, usize) {
    (priority as usize / RANKS, priority as usize % RANKS)
}
