// SPDX-License-Identifier: GPL-2.0

//! What stays the same of a reserve on any CPU and through any change of plan.

use crate::abi::validate::Name;
use core::sync::atomic::{AtomicU32, AtomicU64, Ordering::SeqCst};
use kernel::sync::Arc;

pub(crate) struct Identity {
    /// Never used again.
    pub(crate) id: u64,
    pub(crate) name: Name,
    /// Counts its demotions and misses, and its removal, for the files that watch it.
    alerts: AtomicU64,
    watchers: AtomicU32,
}

impl Identity {
    pub(crate) fn new(id: u64, name: Name) -> Self {
        Self {
            id,
            name,
            alerts: AtomicU64::new(0),
            watchers: AtomicU32::new(0),
        }
    }

    /// Returns whether pollers need waking.
    #[must_use]
    pub(crate) fn alert(&self) -> bool {
        self.alerts.fetch_add(1, SeqCst);
        self.watchers.load(SeqCst) != 0
    }
}

/// Watches a reserve's alerts while it lives.
pub(crate) struct Watcher {
    reserve: Arc<Identity>,
    seen: u64,
}

impl Watcher {
    pub(crate) fn new(reserve: Arc<Identity>) -> Self {
        reserve.watchers.fetch_add(1, SeqCst);
        let seen = reserve.alerts.load(SeqCst);
        Self { reserve, seen }
    }

    pub(crate) fn has_news(&self) -> bool {
        self.reserve.alerts.load(SeqCst) != self.seen
    }
}

impl Drop for Watcher {
    fn drop(&mut self) {
        self.reserve.watchers.fetch_sub(1, SeqCst);
    }
}
