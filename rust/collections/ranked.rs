// SPDX-License-Identifier: GPL-2.0

//! A queue in which each index has a rank and a key, and which can leave out the lower ranks.

use super::list::{Link, Links, List};
use super::table::{Index, Table};
use crate::os::memory::{AllocError, Array};
use crate::os::warn::OrWarn;

/// Ranks are below this.
pub(crate) const RANKS: u16 = 128;

/// A node's number is a byte, so that walking the tree needs no bounds check.
const NODES: usize = 1 << u8::BITS;

/// Each rank has a list in order of key, and a binary tree over the ranks has each subtree's least.
/// Node 1 is the root, and the leaf of a rank is node `RANKS + rank`.
pub(crate) struct RankedQueue<I, K> {
    entries: Table<I, Option<(u16, K)>>,
    lists: Table<u16, List<I>>,
    links: Links<I>,
    least: Array<K>,
    /// Above every key.
    none: K,
}

impl<I: Index, K: Copy + Ord> RankedQueue<I, K> {
    /// For indices below `capacity` and keys below `none`. Process context.
    pub(crate) fn new(capacity: u16, none: K) -> Result<Self, AllocError> {
        Ok(Self {
            entries: Table::new(capacity, || None)?,
            lists: Table::new(RANKS, List::default)?,
            links: Table::new(capacity, Link::unlinked)?,
            least: Array::new(NODES, || none)?,
            none,
        })
    }

    /// Gives `index` a rank and a key, or takes it out.
    #[inline(always)]
    pub(crate) fn set(&mut self, index: I, entry: Option<(u16, K)>) {
        let place = self.entries.get_mut(index);
        if let Some(place) = place.filter(|place| **place != entry) {
            let old = core::mem::replace(place, entry);
            self.requeue(index, old.map(|(rank, _)| rank), entry);
        }
    }

    /// The least key of rank `lowest` or above, or `none`.
    #[inline]
    pub(crate) fn least_from(&self, lowest: u16) -> K {
        if lowest == 0 || self.node(1) == self.none {
            return self.node(1);
        }
        let mut node = leaf(lowest);
        let mut least = self.node(node);
        // Going up, each right sibling holds only higher ranks.
        for _ in 0..RANKS.ilog2() {
            if node % 2 == 0 {
                least = least.min(self.node(node | 1));
            }
            node /= 2;
        }
        least
    }

    /// Of the entries whose key is at most `limit`, the first of the highest rank, with that rank.
    pub(crate) fn highest_within(&self, limit: K) -> Option<(u16, I)> {
        let mut node = (self.node(1) <= limit).then_some(1u8)?;
        for _ in 0..RANKS.ilog2() {
            let left = node.wrapping_mul(2);
            node = left | u8::from(self.node(left | 1) <= limit);
        }
        let rank = u16::from(node) % RANKS;
        Some((rank, self.lists.get(rank)?.first()?))
    }

    #[inline(never)]
    fn requeue(&mut self, index: I, from: Option<u16>, to: Option<(u16, K)>) -> Option<()> {
        if let Some(rank) = from {
            self.lists.get_mut(rank)?.remove(&mut self.links, index);
        }
        if let Some((rank, key)) = to {
            // From the back, as a new key is seldom before many of its rank.
            let mut earlier = self.lists.get(rank)?.iter_back(&self.links);
            let after = earlier.find(|&other| self.key(Some(other)) <= key);
            drop(earlier);
            let list = self.lists.get_mut(rank)?;
            list.insert_after(&mut self.links, after, index);
            self.propagate(rank);
        }
        from.filter(|&from| to.map(|(rank, _)| rank) != Some(from))
            .and_then(|rank| self.propagate(rank))
    }

    fn propagate(&mut self, rank: u16) -> Option<()> {
        let (mut node, mut least) = (leaf(rank), self.key(self.lists.get(rank)?.first()));
        let tree = self.least.first_chunk_mut::<NODES>().or_warn()?;
        for _ in 0..=RANKS.ilog2() {
            *tree.get_mut(usize::from(node))? = least;
            least = least.min(*tree.get(usize::from(node ^ 1))?);
            node /= 2;
        }
        Some(())
    }

    fn key(&self, index: Option<I>) -> K {
        let entry = index.and_then(|index| *self.entries.get(index)?);
        entry.map_or(self.none, |(_, key)| key)
    }

    #[inline]
    fn node(&self, node: u8) -> K {
        let tree = self.least.first_chunk::<NODES>();
        let key = tree.and_then(|tree| tree.get(usize::from(node)));
        key.copied().unwrap_or(self.none)
    }
}

fn leaf(rank: u16) -> u8 {
    (RANKS | rank) as u8
}
