// SPDX-License-Identifier: GPL-2.0

//! What decides whether a member is promoted or demoted next.

/// Only a pinned member may be promoted: elsewhere it would take time that no plan counted.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Placement {
    Pinned,
    /// The module must pin it, whatever its affinity is.
    Unpinned,
    /// Someone changed its affinity. It is pinned again only if the new one allows that.
    Strayed,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Run {
    Runnable,
    /// On a lock whose owner inherits its priority.
    Blocked,
    Asleep,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Standing {
    /// The real-time priority that it holds.
    pub(crate) priority: Option<u32>,
    pub(crate) run: Run,
    pub(crate) placement: Placement,
    /// Its policy is not the one that the module gave it.
    pub(crate) tampered: bool,
    pub(crate) leaving: bool,
}

impl Standing {
    /// A task that has just become a member.
    pub(crate) fn new(placement: Placement) -> Self {
        Self {
            priority: None,
            run: Run::Asleep,
            placement,
            tampered: false,
            leaving: false,
        }
    }

    /// Whether it may hold real-time priority.
    pub(crate) fn is_fit(&self) -> bool {
        self.placement == Placement::Pinned && !self.tampered && !self.leaving
    }
}
