// SPDX-License-Identifier: GPL-2.0

//! How long reserves have run on a CPU, by priority.
//!
//! A periodic reserve pays for sleeping within a job because it could have run. While a reserve
//! of its priority or above had the CPU it could not, and these accounts say how long that was.

use crate::sched::units::{Duration, Instant};

/// Above every priority.
const NODES: usize = 128;

pub(crate) struct RunTime {
    /// A Fenwick tree of nanoseconds, from the highest priority down, so that neither adding nor
    /// summing takes more than seven steps. They may wrap: only differences are used.
    totals: [u64; NODES],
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
    pub(crate) fn new() -> Self {
        Self {
            totals: [0; NODES],
            open: None,
        }
    }

    /// From `now`, a reserve of this priority runs, or none.
    pub(crate) fn switch(&mut self, now: Instant, priority: Option<u32>) {
        let closed = core::mem::replace(&mut self.open, priority.map(|priority| (priority, now)));
        let Some((priority, since)) = closed else {
            return;
        };
        let mut node = node_of(priority);
        while let Some(total) = self.totals.get_mut(node) {
            *total = total.wrapping_add(now.since(since).nanos());
            node = (node | node.wrapping_sub(1)).saturating_add(1);
        }
    }

    #[inline]
    pub(crate) fn mark(&self, now: Instant, priority: u32) -> Mark {
        let open = self.open.filter(|&(running, _)| running >= priority);
        let mut total = open.map_or(0, |(_, since)| now.since(since).nanos());
        let mut node = node_of(priority);
        while let Some(part) = self.totals.get(node).filter(|_| node != 0) {
            total = total.wrapping_add(*part);
            node &= node.wrapping_sub(1);
        }
        Mark { priority, total }
    }

    /// How long reserves of the mark's priority or above have run since it was made.
    pub(crate) fn since(&self, now: Instant, mark: Mark) -> Duration {
        Duration::from_nanos(self.mark(now, mark.priority).total.wrapping_sub(mark.total))
    }
}

fn node_of(priority: u32) -> usize {
    NODES.saturating_sub(priority as usize).max(1)
}
