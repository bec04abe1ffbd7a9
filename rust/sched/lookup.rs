// SPDX-License-Identifier: GPL-2.0

//! Finds the member that a task is. A `task_struct` has no field for a module's use.
//!
//! Tasks hash to buckets. Each CPU chains its own members by bucket, under its lock, and one
//! lock-free count a bucket says whether any CPU has one. So the scheduler's other tasks cost a
//! probe one load each.

use super::ids::{MemberId, MemberIndex, Slot};
use crate::collections::table::Index;
use crate::os::memory::{AllocError, Array};
use crate::os::task::Task;
use crate::os::warn::OrWarn;
use core::sync::atomic::{fence, AtomicU32, Ordering};

const BUCKET_BITS: u32 = 13;
const BUCKETS: usize = 1 << BUCKET_BITS;

/// How many CPUs have a member in each bucket.
static HOMES: [AtomicU32; BUCKETS] = [const { AtomicU32::new(0) }; BUCKETS];

#[inline]
pub(super) fn bucket(task: &Task) -> usize {
    // Fibonacci hashing. The low half of a slab address has all its variety.
    let address = core::ptr::from_ref(task) as usize as u32;
    (address.wrapping_mul(0x9E37_79B1) >> const { u32::BITS - BUCKET_BITS }) as usize
}

/// False for all but a few of the tasks that are not members. Any context, with no lock.
#[inline]
pub(crate) fn may_be_member(task: &Task) -> bool {
    let homes = HOMES.get(bucket(task));
    homes.is_some_and(|homes| homes.load(Ordering::Relaxed) != 0)
}

/// The head of one CPU's chain for each bucket. Anyone may look; changes take the CPU's lock.
pub(super) struct Lookup(Array<AtomicU32>);

impl Lookup {
    const EMPTY: u32 = u32::MAX;

    /// Process context.
    pub(super) fn new() -> Result<Self, AllocError> {
        Array::new(BUCKETS, || AtomicU32::new(Self::EMPTY)).map(Self)
    }

    /// The first member of the chain that `task` would be in.
    #[inline]
    pub(super) fn head(&self, task: &Task) -> Option<MemberId> {
        Self::unpack(self.0.get(bucket(task)).or_warn()?.load(Ordering::Relaxed))
    }

    pub(super) fn set_head(&self, task: &Task, head: Option<MemberId>) {
        let cells = self.0.get(bucket(task)).zip(HOMES.get(bucket(task)));
        let Some((cell, homes)) = cells.or_warn() else {
            return;
        };
        let packed = head.map_or(Self::EMPTY, |id| {
            u32::from(id.slot.number()).rotate_left(u16::BITS) | u32::from(id.index.number())
        });
        match (Self::unpack(cell.swap(packed, Ordering::Relaxed)), head) {
            (None, Some(_)) => homes.fetch_add(1, Ordering::Relaxed),
            (Some(_), None) => homes.fetch_sub(1, Ordering::Relaxed),
            _ => 0,
        };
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
