// SPDX-License-Identifier: GPL-2.0

//! A set of addresses that answers "certainly not" in one load, with no lock.
//!
//! A hash alone would not do. Objects lie at regular distances in their slabs, so a distance that
//! collides does so for a whole row of them. A bucket therefore also says which address it holds.

use core::sync::atomic::{AtomicU64, Ordering};

const BUCKET_BITS: u32 = 13;
pub(crate) const BUCKETS: usize = 1 << BUCKET_BITS;

/// A bucket is a count in these units, plus the sum of its addresses' hashes, each inverted.
const ONE: u64 = 1 << u32::BITS;

pub(crate) struct Filter([AtomicU64; BUCKETS]);

/// Fibonacci hashing, which loses nothing of the address's low half.
#[inline]
fn hash(address: usize) -> u32 {
    (address as u32).wrapping_mul(0x9E37_79B1)
}

#[inline]
pub(crate) fn bucket(address: usize) -> usize {
    (hash(address) >> const { u32::BITS - BUCKET_BITS }) as usize
}

fn entry(address: usize) -> u64 {
    ONE | u64::from(!hash(address))
}

impl Filter {
    pub(crate) const fn new() -> Self {
        Self([const { AtomicU64::new(0) }; BUCKETS])
    }

    /// An address may be added more than once, and is then removed as often.
    pub(crate) fn add(&self, address: usize) {
        if let Some(sum) = self.0.get(bucket(address)) {
            sum.fetch_add(entry(address), Ordering::Relaxed);
        }
    }

    pub(crate) fn remove(&self, address: usize) {
        if let Some(sum) = self.0.get(bucket(address)) {
            sum.fetch_sub(entry(address), Ordering::Relaxed);
        }
    }

    /// True of another address only if two in the set share its bucket, or one has its low half.
    #[inline]
    pub(crate) fn may_hold(&self, address: usize) -> bool {
        let sum = self.0.get(bucket(address));
        let sum = sum.map_or(0, |sum| sum.load(Ordering::Relaxed));
        // One comparison for both: its own entry becomes all ones, and two entries are more.
        sum ^ u64::from(hash(address)) >= const { 2 * ONE - 1 }
    }
}
