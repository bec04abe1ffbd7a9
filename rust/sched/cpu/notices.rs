// SPDX-License-Identifier: GPL-2.0

//! What a CPU and the worker leave for each other.

use crate::os::memory::{AllocError, Array};
use crate::os::task::TaskRef;
use crate::sched::entity::member::{Member, Origin};

/// How many dead members can wait for the worker.
pub(crate) const ZOMBIES: usize = 16;

/// Whether a CPU's guarantees hold, as last announced.
#[derive(Clone, Copy, Default)]
pub(crate) struct Guarantee {
    /// `MULTIRSV_LOST_*`.
    pub(crate) lost: u32,
    pub(crate) cap_khz: u32,
    pub(crate) late_raises: u64,
}

pub(crate) struct Notices {
    pub(crate) guarantee: Guarantee,
    /// Dead members that `ps` can still see, for the worker to give their settings back. They never
    /// run again, so nothing is lost when there is no room.
    zombies: Array<Option<(TaskRef, Origin)>>,
    /// The worker has yet to log a pause.
    paused: bool,
}

impl Notices {
    /// Process context.
    pub(super) fn new() -> Result<Self, AllocError> {
        Ok(Self {
            guarantee: Guarantee::default(),
            zombies: Array::new(ZOMBIES, || None)?,
            paused: false,
        })
    }

    pub(crate) fn add_zombie(&mut self, member: Member) {
        if let Some(place) = self.zombies.iter_mut().find(|place| place.is_none()) {
            *place = Some((member.task, member.origin));
        }
    }

    pub(crate) fn take_zombie(&mut self) -> Option<(TaskRef, Origin)> {
        self.zombies.iter_mut().find_map(Option::take)
    }

    pub(crate) fn add_pause(&mut self) {
        self.paused = true;
    }

    pub(crate) fn take_pause(&mut self) -> bool {
        core::mem::take(&mut self.paused)
    }
}
