// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! One timer for each task, in a tournament tree.

const ID_BITS: u32 = 12;
/// How many timers there may be.
pub(super) const MAX_TIMERS: usize = 1 << ID_BITS;
/// Later instants are cut to this one, after 52 days.
const NEVER: u64 = u64::MAX >> ID_BITS;

/// An entry holds an instant above its timer's number, so one comparison orders both.
pub(super) struct Timers {
    /// The root is entry 1, and the second half holds the timers.
    tree: Vec<u64>,
}

impl Timers {
    /// `count` timers that never fire.
    pub(super) fn new(count: usize) -> Self {
        Self {
            tree: vec![u64::MAX; 2 * count.next_power_of_two()],
        }
    }

    pub(super) fn set(&mut self, id: usize, instant: u64) {
        let mut node = self.tree.len() / 2 + id;
        let mut least = (instant.min(NEVER) << ID_BITS) | id as u64;
        if self.tree[node] == least {
            return;
        }
        self.tree[node] = least;
        while node > 1 {
            least = least.min(self.tree[node ^ 1]);
            node /= 2;
            self.tree[node] = least;
        }
    }

    /// The earliest instant, and the first timer that is set to it.
    pub(super) fn first(&self) -> (u64, usize) {
        (self.tree[1] >> ID_BITS, self.tree[1] as usize % MAX_TIMERS)
    }
}
