// SPDX-License-Identifier: GPL-2.0

//! One thread in a reserve.

use super::ids::MemberId;
use super::standing::Run;
use super::units::Instant;
use crate::os::task::{Affinity, Policy, Scheduled, TaskRef, View};

/// What a task gets back when it leaves, and how it got in.
#[derive(Clone, Copy)]
pub(crate) struct Origin {
    pub(crate) policy: Policy,
    pub(crate) affinity: Affinity,
    /// It joined without privilege, so it stays only as long as the grant does.
    pub(crate) by_grant: bool,
}

/// Where a member that calls `WAIT` is in its cycle.
#[derive(Clone, Copy)]
pub(crate) enum Job {
    /// It has not called yet.
    None,
    Started {
        period: u64,
        release: Instant,
    },
    /// Its next job starts in period number `due`. This outlasts an interrupted call.
    Awaited {
        due: u64,
        aligned: bool,
    },
}

pub(crate) struct Member {
    pub(crate) task: TaskRef,
    pub(crate) origin: Origin,
    pub(super) job: Job,
    /// The next member in its bucket of the lookup table.
    pub(super) next_in_bucket: Option<MemberId>,
}

impl Member {
    pub(crate) fn new(task: TaskRef, origin: Origin) -> Self {
        Self {
            task,
            origin,
            job: Job::None,
            next_in_bucket: None,
        }
    }

    /// Whether a stray may be pinned again: its affinity has the reserve's CPU, or is the one that
    /// it joined with, which the kernel brings back whenever its cpuset changes.
    pub(crate) fn may_return(&self, view: &View) -> bool {
        view.allowed_on_cpu || self.task.affinity() == self.origin.affinity
    }
}

/// What the scheduler says that a task is doing.
pub(super) fn run_of(view: &View) -> Run {
    match (view.runnable, view.pi_blocked) {
        (true, _) => Run::Runnable,
        (false, true) => Run::Blocked,
        (false, false) => Run::Asleep,
    }
}
