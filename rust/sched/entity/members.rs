// SPDX-License-Identifier: GPL-2.0

//! A reserve's table of members, kept in step with their queues.

use super::member::Member;
use super::queues::Queues;
use super::standing::{Placement, Standing};
use crate::collections::table::Table;
use crate::os::memory::AllocError;
use crate::os::warn::OrWarn;
use crate::sched::ids::MemberIndex;

pub(crate) struct Members {
    table: Table<MemberIndex, Option<Member>>,
    queues: Queues,
}

impl Members {
    /// Process context.
    pub(super) fn new(capacity: u16) -> Result<Self, AllocError> {
        Ok(Self {
            table: Table::new(capacity, || None)?,
            queues: Queues::new(capacity)?,
        })
    }

    pub(crate) fn queues(&self) -> &Queues {
        &self.queues
    }

    /// How many there are, besides the timer thread.
    pub(crate) fn count(&self) -> u32 {
        self.queues.len().saturating_sub(1)
    }

    pub(crate) fn get(&self, index: MemberIndex) -> Option<&Member> {
        self.table.get(index)?.as_ref()
    }

    pub(crate) fn get_mut(&mut self, index: MemberIndex) -> Option<&mut Member> {
        self.table.get_mut(index)?.as_mut().or_warn()
    }

    pub(super) fn iter(&self) -> impl Iterator<Item = &Member> {
        self.table.indices().filter_map(|index| self.get(index))
    }

    /// Adds an ordinary task, unless there is no room.
    pub(in crate::sched) fn add(&mut self, member: Member, at: Placement) -> Option<MemberIndex> {
        let index = self.queues.add(Standing::new(at))?;
        *self.table.get_mut(index)? = Some(member);
        Some(index)
    }

    pub(super) fn remove(&mut self, index: MemberIndex) -> Option<Member> {
        self.queues.remove(index);
        self.table.get_mut(index)?.take()
    }

    #[inline]
    pub(crate) fn edit(&mut self, index: MemberIndex, edit: impl FnOnce(&mut Standing)) {
        self.queues.edit(index, edit);
    }
}
