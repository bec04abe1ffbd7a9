// SPDX-License-Identifier: GPL-2.0

//! Which of a CPU's reserves need attention, and when.

use crate::list::Index;
use crate::system::table;
use crate::uapi::MULTIRSV_MAX_RESERVES_PER_CPU;
use kernel::prelude::*;

/// Places for reserves on a CPU: a plan's, and those of the plan that replaces it.
pub(crate) const SLOTS: usize = 2 * MULTIRSV_MAX_RESERVES_PER_CPU as usize;

/// A set of slots.
#[derive(Clone, Copy, Default)]
pub(crate) struct Slots {
    words: [u64; SLOTS / 64],
    /// One bit for each word that is not zero.
    occupied: u8,
}

impl Slots {
    pub(crate) fn insert(&mut self, slot: Index) {
        if let Some(word) = self.words.get_mut(usize::from(slot / 64)) {
            *word |= 1u64.rotate_left(slot.into());
            self.occupied |= 1u8.rotate_left((slot / 64).into());
        }
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.occupied == 0
    }

    pub(crate) fn pop(&mut self) -> Option<Index> {
        let rank = self.occupied.trailing_zeros();
        let word = self.words.get_mut(rank as usize)?;
        let bit = word.trailing_zeros();
        *word &= word.wrapping_sub(1);
        if *word == 0 {
            self.occupied &= self.occupied.wrapping_sub(1);
        }
        Some((rank.saturating_mul(64) | bit) as Index)
    }
}

/// At most one instant for each slot, in a binary heap.
pub(crate) struct Agenda {
    heap: KVVec<(u64, Index)>,
    len: usize,
    /// Where each slot is in the heap.
    places: KVVec<Option<Index>>,
}

impl Agenda {
    pub(crate) fn new() -> Result<Self> {
        Ok(Self {
            heap: table(SLOTS, || (0, 0))?,
            len: 0,
            places: table(SLOTS, || None)?,
        })
    }

    /// The earliest instant, and its slot.
    pub(crate) fn first(&self) -> Option<(u64, Index)> {
        self.entry(0)
    }

    #[inline]
    pub(crate) fn set(&mut self, slot: Index, at: Option<u64>) {
        let Some(place) = self.places.get_mut(usize::from(slot)) else {
            return;
        };
        match (*place, at) {
            (None, None) => {}
            (None, Some(at)) => {
                let end = self.len;
                self.len = end.saturating_add(1);
                self.sift(end, (at, slot));
            }
            (Some(place), Some(at)) => self.sift(place.into(), (at, slot)),
            (Some(hole), None) => {
                *place = None;
                let end = self.len.saturating_sub(1);
                let last = self.entry(end);
                self.len = end;
                if let Some(last) = last.filter(|_| usize::from(hole) < end) {
                    self.sift(hole.into(), last);
                }
            }
        }
    }

    fn entry(&self, place: usize) -> Option<(u64, Index)> {
        self.heap.get(place).copied().filter(|_| place < self.len)
    }

    fn put(&mut self, place: usize, entry: (u64, Index)) {
        let back = self.places.get_mut(usize::from(entry.1));
        if let (Some(cell), Some(back)) = (self.heap.get_mut(place), back) {
            *cell = entry;
            *back = Some(place as Index);
        }
    }

    /// Moves the `hole` up or down to where `entry` belongs, and puts it there.
    fn sift(&mut self, mut hole: usize, entry: (u64, Index)) {
        while let Some(parent) = hole.checked_sub(1).map(|place| place / 2) {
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
