// SPDX-License-Identifier: GPL-2.0

//! A binary min-heap in which each index has at most one key.

use super::table::{Index, Table};
use crate::os::memory::AllocError;

/// A place in the heap's array.
type Position = u16;

pub(crate) struct Heap<I, K> {
    entries: Table<Position, (K, I)>,
    len: Position,
    positions: Table<I, Option<Position>>,
}

impl<I: Index, K: Copy + Default + Ord> Heap<I, K> {
    /// For indices below `capacity`. Process context.
    pub(crate) fn new(capacity: u16) -> Result<Self, AllocError> {
        Ok(Self {
            entries: Table::new(capacity, || (K::default(), I::from_number(0)))?,
            len: 0,
            positions: Table::new(capacity, || None)?,
        })
    }

    /// The least key, and its index.
    pub(crate) fn first(&self) -> Option<(K, I)> {
        self.entry(0)
    }

    /// Gives `index` a key, or takes it out.
    #[inline(always)]
    pub(crate) fn set(&mut self, index: I, key: Option<K>) {
        if key.is_some() || self.len > 0 {
            self.change(index, key);
        }
    }

    fn change(&mut self, index: I, key: Option<K>) {
        let Some(position) = self.positions.get_mut(index) else {
            return;
        };
        match (*position, key) {
            (None, None) => {}
            (None, Some(key)) => {
                let end = self.len;
                self.len = end.saturating_add(1);
                self.sift(end, (key, index));
            }
            (Some(position), Some(key)) => self.sift(position, (key, index)),
            (Some(hole), None) => {
                *position = None;
                let end = self.len.saturating_sub(1);
                let last = self.entry(end);
                self.len = end;
                if let Some(last) = last.filter(|_| hole < end) {
                    self.sift(hole, last);
                }
            }
        }
    }

    fn entry(&self, position: Position) -> Option<(K, I)> {
        if position < self.len {
            self.entries.get(position).copied()
        } else {
            None
        }
    }

    fn put(&mut self, position: Position, entry: (K, I)) {
        let back = self.positions.get_mut(entry.1);
        if let (Some(cell), Some(back)) = (self.entries.get_mut(position), back) {
            *cell = entry;
            *back = Some(position);
        }
    }

    /// Moves the `hole` up or down to where `entry` belongs, and puts it there.
    fn sift(&mut self, mut hole: Position, entry: (K, I)) {
        while let Some(parent) = hole.checked_sub(1).map(|position| position / 2) {
            match self.entry(parent) {
                Some(above) if above.0 > entry.0 => self.put(hole, above),
                _ => break,
            }
            hole = parent;
        }
        loop {
            let left = hole.saturating_mul(2) | 1;
            let right = left.saturating_add(1);
            let (child, below) = match (self.entry(left), self.entry(right)) {
                (Some(first), Some(second)) if second.0 < first.0 => (right, second),
                (Some(first), _) => (left, first),
                (None, _) => break,
            };
            if below.0 >= entry.0 {
                break;
            }
            self.put(hole, below);
            hole = child;
        }
        self.put(hole, entry);
    }
}
