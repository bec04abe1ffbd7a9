// SPDX-License-Identifier: GPL-2.0

//! The selectors in force: reserves' own, and those for processes.

use crate::abi::selector::Selector;
use crate::abi::uapi::MULTIRSV_MAX_SELECTIONS;
use crate::os::identity::Process;
use kernel::alloc::{flags::GFP_KERNEL, AllocError, KVVec};
use kernel::sync::Arc;

#[derive(Clone)]
pub(super) struct Selection {
    /// The reserve's id.
    pub(super) reserve: u64,
    /// Without one it is the reserve's own, and goes by its cgroup.
    pub(super) process: Option<Process>,
    pub(super) selector: Arc<Selector>,
    pub(super) by_grant: bool,
    /// The last look found its process gone.
    pub(super) has_ended: bool,
}

/// One that goes leaves a gap for the next, so removing cannot fail.
pub(super) struct Selections(KVVec<Option<Selection>>);

impl Selections {
    pub(super) fn new() -> Self {
        Self(KVVec::new())
    }

    pub(super) fn iter(&self) -> impl Iterator<Item = &Selection> + Clone {
        self.0.iter().flatten()
    }

    pub(super) fn remove(&mut self, goes: impl Fn(&Selection) -> bool) {
        for place in self.0.iter_mut() {
            if place.as_ref().is_some_and(&goes) {
                *place = None;
            }
        }
    }

    /// Puts `new` in the place of those that `go`, or changes nothing.
    pub(super) fn replace(
        &mut self,
        go: impl Fn(&Selection) -> bool,
        new: Option<Selection>,
    ) -> Result<(), AllocError> {
        if new.is_some() && self.0.iter().all(Option::is_some) {
            self.0.push(None, GFP_KERNEL)?;
        }
        self.remove(go);
        if let Some(gap) = self.0.iter_mut().find(|place| place.is_none()) {
            *gap = new;
        }
        Ok(())
    }

    /// Gives a new process the selections of its `parent`, as far as there is room.
    pub(super) fn inherit(&mut self, parent: Process, child: Process) {
        for place in (0..self.0.len()).filter(|_| parent != child) {
            let theirs = self.0.get(place).and_then(Option::as_ref);
            let Some(theirs) = theirs.filter(|s| s.process == Some(parent)) else {
                continue;
            };
            let new = Selection {
                process: Some(child),
                has_ended: false,
                ..theirs.clone()
            };
            let is_like =
                |old: &Selection| (old.process, old.reserve) == (new.process, new.reserve);
            let count = self.iter().filter(|s| s.process.is_some()).count();
            // The child may have made a selection of its own already.
            if count < MULTIRSV_MAX_SELECTIONS as usize && !self.iter().any(is_like) {
                let _ = self.replace(|_| false, Some(new));
            }
        }
    }

    /// Drops the selections of processes that had ended at the last call. Those that have ended
    /// since may have children that are yet to be looked at.
    pub(super) fn prune(&mut self) {
        self.remove(|selection| selection.has_ended);
        for selection in self.0.iter_mut().flatten() {
            selection.has_ended = selection.process.is_some_and(|process| !process.exists());
        }
    }
}
