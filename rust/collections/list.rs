// SPDX-License-Identifier: GPL-2.0

//! Doubly linked lists of table entries, by index.

use super::table::{Index, Table};

/// An entry's neighbours.
#[derive(Clone, Copy)]
pub(crate) struct Link<I> {
    prev: Option<I>,
    next: Option<I>,
}

impl<I> Link<I> {
    pub(crate) fn unlinked() -> Self {
        Self {
            prev: None,
            next: None,
        }
    }
}

/// One table of links serves any lists that share no entry.
pub(crate) type Links<I> = Table<I, Link<I>>;

#[derive(Clone, Copy)]
pub(crate) struct List<I> {
    first: Option<I>,
    last: Option<I>,
    len: u16,
}

impl<I> Default for List<I> {
    fn default() -> Self {
        Self {
            first: None,
            last: None,
            len: 0,
        }
    }
}

impl<I: Index> List<I> {
    pub(crate) fn first(&self) -> Option<I> {
        self.first
    }

    pub(crate) fn len(&self) -> u32 {
        self.len.into()
    }

    pub(crate) fn iter<'a>(&self, links: &'a Links<I>) -> impl Iterator<Item = I> + 'a {
        core::iter::successors(self.first, |&at| links.get(at)?.next)
    }

    pub(crate) fn iter_back<'a>(&self, links: &'a Links<I>) -> impl Iterator<Item = I> + 'a {
        core::iter::successors(self.last, |&at| links.get(at)?.prev)
    }

    /// `index` must be in no list.
    pub(crate) fn push(&mut self, links: &mut Links<I>, index: I) {
        self.insert_after(links, self.last, index);
    }

    /// Puts `index`, which is in no list, after the entry `prev` or else first.
    #[inline]
    pub(crate) fn insert_after(&mut self, links: &mut Links<I>, prev: Option<I>, index: I) {
        let next = link(links, prev)
            .map_or(&mut self.first, |link| &mut link.next)
            .replace(index);
        *link(links, next).map_or(&mut self.last, |link| &mut link.prev) = Some(index);
        if let Some(link) = links.get_mut(index) {
            *link = Link { prev, next };
        }
        self.len = self.len.saturating_add(1);
    }

    /// `index` must be in this list.
    pub(crate) fn remove(&mut self, links: &mut Links<I>, index: I) {
        let Some(&Link { prev, next }) = links.get(index) else {
            return;
        };
        *link(links, prev).map_or(&mut self.first, |link| &mut link.next) = next;
        *link(links, next).map_or(&mut self.last, |link| &mut link.prev) = prev;
        self.len = self.len.saturating_sub(1);
    }
}

fn link<I: Index>(links: &mut Links<I>, index: Option<I>) -> Option<&mut Link<I>> {
    links.get_mut(index?)
}
