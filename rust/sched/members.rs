// SPDX-License-Identifier: GPL-2.0

//! A reserve's table of members, kept in step with their queues.

use super::ids::MemberIndex;
use super::member::Member;
use super::queues::Queues;
use super::standing::{Placement, Standing};
use crate::collections::list::{Link, Links, List};
use crate::collections::table::Table;
use crate::os::memory::AllocError;
use crate::os::warn::OrWarn;

struct Entry {
    member: Member,
    waiting: bool,
}

pub(crate) struct Members {
    entries: Table<MemberIndex, Option<Entry>>,
    queues: Queues,
    /// Members asleep in `WAIT`, in the order that they called it.
    waiters: List<MemberIndex>,
    waiter_links: Links<MemberIndex>,
}

impl Members {
    /// Process context.
    pub(super) fn new(capacity: u16) -> Result<Self, AllocError> {
        Ok(Self {
            entries: Table::new(capacity, || None)?,
            queues: Queues::new(capacity)?,
            waiters: List::default(),
            waiter_links: Table::new(capacity, Link::unlinked)?,
        })
    }

    pub(crate) fn queues(&self) -> &Queues {
        &self.queues
    }

    pub(crate) fn get(&self, index: MemberIndex) -> Option<&Member> {
        Some(&self.entries.get(index)?.as_ref()?.member)
    }

    pub(super) fn iter(&self) -> impl Iterator<Item = &Member> {
        self.entries.indices().filter_map(|index| self.get(index))
    }

    pub(super) fn get_mut(&mut self, index: MemberIndex) -> Option<&mut Member> {
        Some(&mut self.entries.get_mut(index)?.as_mut().or_warn()?.member)
    }

    /// Adds an ordinary task, or hands it back if there is no room.
    pub(super) fn add(&mut self, member: Member, at: Placement) -> Result<MemberIndex, Member> {
        let index = self.queues.add(Standing::new(at));
        let Some((index, entry)) = index.and_then(|i| Some((i, self.entries.get_mut(i)?))) else {
            return Err(member);
        };
        let waiting = false;
        *entry = Some(Entry { member, waiting });
        Ok(index)
    }

    pub(super) fn remove(&mut self, index: MemberIndex) -> Option<Member> {
        self.set_waiting(index, false);
        self.queues.remove(index);
        Some(self.entries.get_mut(index)?.take()?.member)
    }

    #[inline]
    pub(super) fn edit(&mut self, index: MemberIndex, edit: impl FnOnce(&mut Standing)) {
        self.queues.edit(index, edit);
    }

    pub(crate) fn first_waiter(&self) -> Option<MemberIndex> {
        self.waiters.first()
    }

    pub(crate) fn is_waiting(&self, index: MemberIndex) -> bool {
        matches!(self.entries.get(index), Some(Some(entry)) if entry.waiting)
    }

    pub(super) fn set_waiting(&mut self, index: MemberIndex, waiting: bool) {
        let entry = self.entries.get_mut(index).and_then(Option::as_mut);
        let Some(entry) = entry.or_warn() else {
            return;
        };
        match (core::mem::replace(&mut entry.waiting, waiting), waiting) {
            (false, true) => self.waiters.push(&mut self.waiter_links, index),
            (true, false) => self.waiters.remove(&mut self.waiter_links, index),
            _ => {}
        }
    }
}
