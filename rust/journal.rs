// SPDX-License-Identifier: GPL-2.0

//! What has happened: a CPU's ring of events, and the count that `poll` watches for a reserve.

use crate::system::table;
use crate::uapi::multirsv_event;
use core::sync::atomic::{AtomicU32, AtomicU64, Ordering};
use kernel::prelude::*;

const RING_EVENTS: u64 = 2048;

/// Open files that have asked for the frequent kinds of event.
static TRACERS: AtomicU32 = AtomicU32::new(0);

/// Keeps the frequent kinds of event recorded while it lives.
pub(crate) struct Tracer(());

impl Tracer {
    pub(crate) fn start() -> Self {
        TRACERS.fetch_add(1, Ordering::Relaxed);
        Self(())
    }

    #[inline]
    pub(crate) fn any() -> bool {
        TRACERS.load(Ordering::Relaxed) != 0
    }
}

impl Drop for Tracer {
    fn drop(&mut self) {
        TRACERS.fetch_sub(1, Ordering::Relaxed);
    }
}

/// The newest events overwrite the oldest, so no reader can hold up the scheduler.
pub(crate) struct Journal {
    ring: KVVec<multirsv_event>,
    next: u64,
    /// There is something to do that takes an ordinary task.
    pub(crate) keeper_due: bool,
}

impl Journal {
    pub(crate) fn new() -> Result<Self> {
        Ok(Self {
            ring: table(RING_EVENTS as usize, multirsv_event::default)?,
            next: 0,
            keeper_due: false,
        })
    }

    pub(crate) fn record(&mut self, event: multirsv_event) {
        if let Some(cell) = self.ring.get_mut((self.next % RING_EVENTS) as usize) {
            *cell = event;
        }
        self.next = self.next.saturating_add(1);
    }

    /// The number that the next event will have.
    pub(crate) fn next(&self) -> u64 {
        self.next
    }

    /// The oldest event that is numbered `wanted` or later, and its number.
    pub(crate) fn read(&self, wanted: u64) -> Option<(u64, multirsv_event)> {
        let number = wanted.max(self.next.saturating_sub(RING_EVENTS));
        let event = self.ring.get((number % RING_EVENTS) as usize)?;
        (number < self.next).then_some((number, *event))
    }
}

/// Counts a reserve's demotions and misses, and its removal, for the files that watch it.
#[derive(Default)]
pub(crate) struct Alerts {
    pub(crate) count: AtomicU64,
    pub(crate) watchers: AtomicU32,
}

impl Alerts {
    /// Returns whether pollers need waking.
    #[must_use]
    pub(crate) fn raise(&self) -> bool {
        self.count.fetch_add(1, Ordering::SeqCst);
        self.watchers.load(Ordering::SeqCst) != 0
    }
}
