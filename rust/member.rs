// SPDX-License-Identifier: GPL-2.0

//! One thread in a reserve.

use crate::directory::MemberId;
use crate::os::task::{Affinity, Policy, Scheduled, TaskRef, View};

/// What a task gets back when it leaves, and how it got in.
#[derive(Clone, Copy)]
pub(crate) struct Origin {
    pub(crate) policy: Policy,
    pub(crate) affinity: Affinity,
    /// It joined without privilege, so it stays only as long as the grant does.
    pub(crate) by_grant: bool,
}

/// Only a pinned member may be promoted: elsewhere it would take time that no plan counted.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Placement {
    Pinned,
    /// The module must pin it, whatever its affinity is.
    Unpinned,
    /// Someone changed its affinity; see [`Member::may_return`].
    Strayed,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Run {
    Runnable,
    /// On a lock whose owner inherits its priority.
    Blocked,
    Asleep,
}

impl Run {
    pub(crate) fn of(view: &View) -> Self {
        match (view.runnable, view.pi_blocked) {
            (true, _) => Self::Runnable,
            (false, true) => Self::Blocked,
            (false, false) => Self::Asleep,
        }
    }
}

/// Where a member that calls `WAIT` is in its cycle.
#[derive(Clone, Copy)]
pub(crate) enum Job {
    /// It has not called yet.
    None,
    Started {
        period: u64,
        release: u64,
    },
    /// Its next job starts in period number `due`. This outlasts an interrupted call.
    Awaited {
        due: u64,
        aligned: bool,
    },
}

/// What decides whether a member is promoted or demoted next.
#[derive(Clone, Copy)]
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
    /// Whether it may hold real-time priority.
    pub(crate) fn is_fit(&self) -> bool {
        self.placement == Placement::Pinned && !self.tampered && !self.leaving
    }

    pub(crate) fn expects(&self, policy: Policy) -> bool {
        match self.priority {
            Some(priority) => policy == Policy::fifo(priority),
            None => !policy.is_real_time(),
        }
    }
}

pub(crate) struct Member {
    pub(crate) task: TaskRef,
    pub(crate) origin: Origin,
    pub(crate) job: Job,
    /// The next member of its chain in the directory.
    pub(crate) chain: Option<MemberId>,
}

impl Member {
    /// Whether a stray may be pinned again: its affinity has the reserve's CPU, or is the one that
    /// it joined with, which the kernel brings back whenever its cpuset changes.
    pub(crate) fn may_return(&self, view: &View) -> bool {
        view.allowed_on_cpu || self.task.affinity() == self.origin.affinity
    }

    pub(crate) fn new(task: TaskRef, origin: Origin) -> Self {
        Self {
            task,
            origin,
            job: Job::None,
            chain: None,
        }
    }
}
