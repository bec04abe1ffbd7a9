// SPDX-License-Identifier: GPL-2.0

//! One thread in a reserve.

use super::standing::Run;
use crate::os::affinity::Affinity;
use crate::os::task::{Policy, Scheduled, TaskRef, View};
use crate::sched::ids::MemberId;
use crate::sched::units::Instant;

/// All that decides where a task may run.
#[derive(Clone, Copy)]
pub(crate) struct Cpus {
    pub(crate) affinity: Affinity,
    /// What `sched_setaffinity()` last asked for.
    pub(crate) request: Option<Affinity>,
    pub(crate) cpuset: Option<Affinity>,
}

/// What a task gets back when it leaves, and how it got in.
#[derive(Clone, Copy)]
pub(crate) struct Origin {
    /// The one that it joined with, or the last that it has asked for and has the right to.
    pub(crate) policy: Policy,
    pub(crate) cpus: Cpus,
    /// A member has none, or a sleep begun while it was demoted would end late.
    pub(crate) timer_slack: u64,
    /// It joined without privilege, so it stays only as long as the grant does.
    pub(crate) by_grant: bool,
    /// A selector brought it in, so it stays only as long as one matches.
    pub(crate) selected: bool,
}

/// Where a member that calls `WAIT` is in its cycle.
#[derive(Clone, Copy)]
pub(super) enum Job {
    /// It has not called yet.
    None,
    Started {
        period: u64,
        release: Instant,
    },
    /// Its next job starts in period number `due`. This outlasts an interrupted call.
    Awaited {
        due: u64,
        /// The start that it has asked for, if any.
        aligned: Option<Instant>,
    },
}

pub(crate) struct Member {
    pub(crate) task: TaskRef,
    pub(crate) origin: Origin,
    pub(super) job: Job,
    /// It is asleep in `WAIT`.
    pub(super) waits: bool,
    /// The next member in its bucket of the lookup table.
    pub(in crate::sched) next_in_bucket: Option<MemberId>,
}

impl Member {
    pub(crate) fn new(task: TaskRef, origin: Origin) -> Self {
        Self {
            task,
            origin,
            job: Job::None,
            waits: false,
            next_in_bucket: None,
        }
    }

    pub(crate) fn is_waiting(&self) -> bool {
        self.waits
    }

    /// Whether a stray may be pinned again: its affinity has the reserve's CPU, or is the one that
    /// it joined with, which the kernel brings back when its cpuset lacks that CPU.
    pub(crate) fn may_return(&self, view: &View) -> bool {
        view.allowed_on_cpu || Affinity::of(&self.task) == self.origin.cpus.affinity
    }

    /// Its origin, with any timer slack that it has set itself while demoted.
    pub(crate) fn origin_now(&self) -> Origin {
        Origin {
            timer_slack: self.own_timer_slack(),
            ..self.origin
        }
    }

    pub(super) fn own_timer_slack(&self) -> u64 {
        match self.task.timer_slack() {
            0 => self.origin.timer_slack,
            slack => slack,
        }
    }

    /// Keeps a `policy` that someone has given it, for when it is demoted or leaves.
    ///
    /// Any task may lower its real-time priority, so that alone shows no right to keep one.
    #[cold]
    pub(in crate::sched) fn remember(&mut self, policy: Policy) {
        if !policy.is_deadline() && self.task.is_entitled(self.origin.policy, policy) {
            self.origin.policy = policy;
        }
    }
}

/// What the scheduler says that a task is doing.
pub(in crate::sched) fn run_of(view: &View) -> Run {
    match (view.runnable, view.pi_blocked) {
        (true, _) => Run::Runnable,
        (false, true) => Run::Blocked,
        (false, false) => Run::Asleep,
    }
}
