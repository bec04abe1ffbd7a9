// SPDX-License-Identifier: GPL-2.0

//! What has happened on a CPU, for those who read its events and for the worker.

use super::units::Instant;
use crate::abi::uapi::{multirsv_event, multirsv_event_kind};
use crate::os::memory::{AllocError, Array};
use crate::os::warn::OrWarn;
use core::sync::atomic::{AtomicU32, Ordering};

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

pub(crate) struct Events {
    /// When the CPU's lock was taken. All that is done under it happens at this one instant.
    pub(super) now: Instant,
    /// The newest events overwrite the oldest, so no reader can hold up the scheduler.
    ring: Array<multirsv_event>,
    next: u64,
    /// Something has happened that takes an ordinary task, such as waking pollers.
    needs_worker: bool,
}

impl Events {
    /// Process context.
    pub(super) fn new() -> Result<Self, AllocError> {
        Ok(Self {
            now: Instant::default(),
            ring: Array::new(RING_EVENTS as usize, multirsv_event::default)?,
            next: 0,
            needs_worker: false,
        })
    }

    /// Records an event about the whole CPU, which the caller may make a reserve's.
    pub(super) fn record(&mut self, kind: u32, value: u64) -> Option<&mut multirsv_event> {
        let event = self.ring.get_mut((self.next % RING_EVENTS) as usize);
        let event = event.or_warn()?;
        self.next = self.next.saturating_add(1);
        *event = multirsv_event {
            time_ns: self.now.nanos(),
            value,
            kind,
            ..Default::default()
        };
        Some(event)
    }

    /// Records an event about the whole CPU, and has the worker tell pollers.
    pub(crate) fn announce(&mut self, kind: multirsv_event_kind, value: u64) {
        self.record(kind, value);
        self.call_worker();
    }

    pub(super) fn call_worker(&mut self) {
        self.needs_worker = true;
    }

    pub(super) fn needs_worker(&self) -> bool {
        self.needs_worker
    }

    #[must_use]
    pub(super) fn take_worker(&mut self) -> bool {
        core::mem::take(&mut self.needs_worker)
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
