// SPDX-License-Identifier: GPL-2.0

//! What has happened: a CPU's ring of events, and the count that `poll` watches for a reserve.

use crate::abi::uapi::multirsv_event;
use crate::os::memory::{AllocError, Array};
use crate::os::warn::OrWarn;
use core::sync::atomic::{AtomicU32, AtomicU64, Ordering};
use kernel::sync::Arc;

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
pub(crate) struct EventRing {
    ring: Array<multirsv_event>,
    next: u64,
}

impl EventRing {
    /// Process context.
    pub(super) fn new() -> Result<Self, AllocError> {
        Ok(Self {
            ring: Array::new(RING_EVENTS as usize, multirsv_event::default)?,
            next: 0,
        })
    }

    pub(super) fn record(&mut self, event: multirsv_event) {
        let cell = self.ring.get_mut((self.next % RING_EVENTS) as usize);
        if let Some(cell) = cell.or_warn() {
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
        let event = self.ring.get((number % RING_EVENTS) as usize).or_warn()?;
        (number < self.next).then_some((number, *event))
    }
}

/// Counts a reserve's demotions and misses, and its removal, for the files that watch it.
#[derive(Default)]
pub(crate) struct Alerts {
    count: AtomicU64,
    watchers: AtomicU32,
}

impl Alerts {
    /// Returns whether pollers need waking.
    #[must_use]
    pub(crate) fn raise(&self) -> bool {
        self.count.fetch_add(1, Ordering::SeqCst);
        self.watchers.load(Ordering::SeqCst) != 0
    }
}

/// Watches a reserve's alerts while it lives.
pub(crate) struct Watcher {
    alerts: Arc<Alerts>,
    seen: u64,
}

impl Watcher {
    pub(crate) fn new(alerts: Arc<Alerts>) -> Self {
        alerts.watchers.fetch_add(1, Ordering::SeqCst);
        let seen = alerts.count.load(Ordering::SeqCst);
        Self { alerts, seen }
    }

    pub(crate) fn has_news(&self) -> bool {
        self.alerts.count.load(Ordering::SeqCst) != self.seen
    }
}

impl Drop for Watcher {
    fn drop(&mut self) {
        self.alerts.watchers.fetch_sub(1, Ordering::SeqCst);
    }
}
