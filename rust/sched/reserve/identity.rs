// SPDX-License-Identifier: GPL-2.0

//! What stays the same of a reserve on any CPU and through any change of plan.

use crate::abi::validate::Name;
use core::sync::atomic::{AtomicBool, AtomicU64, Ordering::SeqCst};
use kernel::sync::Arc;

pub(crate) struct Identity {
    /// Never used again.
    pub(crate) id: u64,
    pub(crate) name: Name,
    /// Counts its demotions and misses, and its removal, for the files that watch it.
    alerts: AtomicU64,
    /// Some file has yet to see an alert. The others have news until they watch anew.
    is_awaited: AtomicBool,
}

impl Identity {
    pub(crate) fn new(id: u64, name: Name) -> Self {
        Self {
            id,
            name,
            alerts: AtomicU64::new(0),
            is_awaited: AtomicBool::new(false),
        }
    }

    /// Returns whether pollers need waking.
    #[must_use]
    pub(crate) fn alert(&self) -> bool {
        self.alerts.fetch_add(1, SeqCst);
        self.is_awaited.swap(false, SeqCst)
    }
}

/// Watches a reserve's alerts from now on.
pub(crate) struct Watcher {
    reserve: Arc<Identity>,
    seen: u64,
}

impl Watcher {
    pub(crate) fn new(reserve: Arc<Identity>) -> Self {
        let seen = reserve.alerts.load(SeqCst);
        // Only now, or an alert could use it up and yet count as seen.
        reserve.is_awaited.store(true, SeqCst);
        Self { reserve, seen }
    }

    pub(crate) fn has_news(&self) -> bool {
        self.reserve.alerts.load(SeqCst) != self.seen
    }
}
