// SPDX-License-Identifier: GPL-2.0

//! A queue in which each index has a rank and a key, and which can leave out the lower ranks.

use super::list::{Link, Links, List};
use super::table::{Index, Table};
use crate::os::memory::AllocError;

/// Ranks are below this.
pub(crate) const RANKS: u16 = 128;

/// Each rank has a list in order of key, and a binary tree over the ranks has each subtree's least.
/// Node 1 is the root, and the leaf of a rank is node `RANKS + rank`.
pub(crate) struct RankedQueue<I, K> {
    entries: Table<I, Option<(u16, K)>>,
    lists: Table<u16, List<I>>,
    links: Links<I>,
    least: Table<u16, K>,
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
            least: Table::new(const { 2 * RANKS }, || none)?,
            none,
        })
    }

    /// Gives `index` a rank and a key, or takes it out.
    #[inline]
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
        let overall = self.node(1);
        if lowest == 0 || overall == self.none {
            return overall;
        }
        let mut node = RANKS | lowest;
        let mut least = self.node(node);
        // Going up, each right sibling holds only higher ranks.
        while node > 1 {
            if node % 2 == 0 {
                least = least.min(self.node(node | 1));
            }
            node /= 2;
        }
        least
    }

    /// Of the entries whose key is at most `limit`, the first of the highest rank, with that rank.
    pub(crate) fn highest_within(&self, limit: K) -> Option<(u16, I)> {
        let mut node = (self.node(1) <= limit).then_some(1u16)?;
        while node < RANKS {
            let left = node.saturating_mul(2);
            node = left | u16::from(self.node(left | 1) <= limit);
        }
        let rank = node % RANKS;
        Some((rank, self.lists.get(rank)?.first()?))
    }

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
        let (mut node, mut least) = (RANKS | rank, self.key(self.lists.get(rank)?.first()));
        while node > 0 && core::mem::replace(self.least.get_mut(node)?, least) != least {
            least = least.min(self.node(node ^ 1));
            node /= 2;
        }
        Some(())
    }

    fn key(&self, index: Option<I>) -> K {
        let entry = index.and_then(|index| *self.entries.get(index)?);
        entry.map_or(self.none, |(_, key)| key)
    }

    fn node(&self, node: u16) -> K {
        self.least.get(node).copied().unwrap_or(self.none)
    }
}
