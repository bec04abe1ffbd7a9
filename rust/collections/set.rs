// SPDX-License-Identifier: GPL-2.0

//! A set of small indices, as bits.

use super::table::Index;
use crate::os::warn::OrWarn;
use core::marker::PhantomData;

const WORDS: usize = u8::BITS as usize;

/// Indices must be below this.
pub(crate) const CAPACITY: u16 = 64 * WORDS as u16;

pub(crate) struct Set<I> {
    words: [u64; WORDS],
    /// One bit for each word that is not zero.
    occupied: u8,
    _index: PhantomData<I>,
}

impl<I> Default for Set<I> {
    fn default() -> Self {
        Self {
            words: [0; WORDS],
            occupied: 0,
            _index: PhantomData,
        }
    }
}

impl<I: Index> Set<I> {
    pub(crate) fn insert(&mut self, index: I) {
        let number = index.number();
        if let Some(word) = self.words.get_mut(usize::from(number / 64)).or_warn() {
            *word |= 1u64.rotate_left(number.into());
            self.occupied |= 1u8.rotate_left((number / 64).into());
        }
    }

    pub(crate) fn remove(&mut self, index: I) {
        let number = index.number();
        if let Some(word) = self.words.get_mut(usize::from(number / 64)).or_warn() {
            *word &= !1u64.rotate_left(number.into());
            if *word == 0 {
                self.occupied &= !1u8.rotate_left((number / 64).into());
            }
        }
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.occupied == 0
    }

    /// Takes out the lowest.
    #[inline(always)]
    pub(crate) fn pop(&mut self) -> Option<I> {
        if self.is_empty() {
            return None;
        }
        let rank = self.occupied.trailing_zeros();
        let word = self.words.get_mut(rank as usize)?;
        let bit = word.trailing_zeros();
        *word &= word.wrapping_sub(1);
        if *word == 0 {
            self.occupied &= self.occupied.wrapping_sub(1);
        }
        Some(I::from_number((rank.saturating_mul(64) | bit) as u16))
    }
}
