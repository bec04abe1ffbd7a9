// SPDX-License-Identifier: GPL-2.0

//! Finds the member that a task is. A `task_struct` has no field for a module's use.
//!
//! Tasks hash to buckets. Each CPU chains its own members by bucket, under its lock, and one
//! lock-free filter says whether a task may be in any chain. So the scheduler's other tasks cost a
//! probe one load each.

use crate::collections::filter::{self, Filter, BUCKETS};
use crate::collections::table::Index;
use crate::os::memory::{AllocError, Array};
use crate::os::task::{address, Task};
use crate::os::warn::OrWarn;
use crate::sched::ids::{MemberId, MemberIndex, Slot};
use core::sync::atomic::{fence, AtomicU32, Ordering};

static MEMBERS: Filter = Filter::new();

#[inline]
pub(crate) fn bucket(task: &Task) -> usize {
    filter::bucket(address(task))
}

/// `task` is about to be chained.
pub(crate) fn announce(task: &Task) {
    MEMBERS.add(address(task));
}

/// `task` is about to be unchained.
pub(crate) fn withdraw(task: &Task) {
    MEMBERS.remove(address(task));
}

/// False for nearly every task that is not a member. Any context, with no lock.
#[inline]
pub(crate) fn may_be_member(task: &Task) -> bool {
    MEMBERS.may_hold(address(task))
}

/// The head of one CPU's chain for each bucket. Anyone may look; changes take the CPU's lock.
pub(crate) struct Lookup(Array<AtomicU32>);

impl Lookup {
    const EMPTY: u32 = u32::MAX;

    /// Process context.
    pub(crate) fn new() -> Result<Self, AllocError> {
        Array::new(BUCKETS, || AtomicU32::new(Self::EMPTY)).map(Self)
    }

    /// The first member of the chain that `task` would be in.
    #[inline]
    pub(crate) fn head(&self, task: &Task) -> Option<MemberId> {
        Self::unpack(self.0.get(bucket(task)).or_warn()?.load(Ordering::Relaxed))
    }

    pub(crate) fn set_head(&self, task: &Task, head: Option<MemberId>) {
        let Some(cell) = self.0.get(bucket(task)).or_warn() else {
            return;
        };
        let packed = head.map_or(Self::EMPTY, |id| {
            u32::from(id.slot.number()).rotate_left(u16::BITS) | u32::from(id.index.number())
        });
        cell.store(packed, Ordering::Relaxed);
        // Pairs with the full barrier in `schedule()`: either a task's next switch finds it here,
        // or the caller sees what the task did before that switch, such as begin to exit.
        fence(Ordering::SeqCst);
    }

    fn unpack(packed: u32) -> Option<MemberId> {
        (packed != Self::EMPTY).then_some(MemberId {
            slot: Slot::from_number(packed.rotate_right(u16::BITS) as u16),
            index: MemberIndex::from_number(packed as u16),
        })
    }
}
