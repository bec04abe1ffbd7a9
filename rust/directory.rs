// SPDX-License-Identifier: GPL-2.0

//! Finds the member that a task is. A `task_struct` has no field for a module's use.
//!
//! Tasks hash to buckets. Each CPU chains its own members by bucket, under its lock, and one
//! lock-free count a bucket says whether any CPU has one. So the scheduler's other tasks cost a
//! probe one load each.

use crate::list::Index;
use crate::os::task::Task;
use crate::system::table;
use core::sync::atomic::{fence, AtomicU32, Ordering};
use kernel::prelude::*;

const BUCKET_BITS: u32 = 13;
const BUCKETS: usize = 1 << BUCKET_BITS;

/// How many CPUs have a member in each bucket.
static HOMES: [AtomicU32; BUCKETS] = [const { AtomicU32::new(0) }; BUCKETS];

#[inline]
fn bucket(task: &Task) -> usize {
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

/// Where a member is, on its CPU.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) struct MemberId {
    pub(crate) slot: Index,
    pub(crate) index: Index,
}

/// The head of one CPU's chain for each bucket. Anyone may look; changes take the CPU's lock.
pub(crate) struct Directory(KVVec<AtomicU32>);

impl Directory {
    const EMPTY: u32 = u32::MAX;

    pub(crate) fn new() -> Result<Self> {
        table(BUCKETS, || AtomicU32::new(Self::EMPTY)).map(Self)
    }

    /// The first member of the chain that `task` would be in.
    #[inline]
    pub(crate) fn head(&self, task: &Task) -> Option<MemberId> {
        Self::unpack(self.0.get(bucket(task))?.load(Ordering::Relaxed))
    }

    pub(crate) fn set_head(&self, task: &Task, head: Option<MemberId>) {
        let (Some(cell), Some(homes)) = (self.0.get(bucket(task)), HOMES.get(bucket(task))) else {
            return;
        };
        let packed = head.map_or(Self::EMPTY, |id| {
            u32::from(id.slot).rotate_left(Index::BITS) | u32::from(id.index)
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
            slot: packed.rotate_right(Index::BITS) as Index,
            index: packed as Index,
        })
    }
}
