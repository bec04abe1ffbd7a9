// SPDX-License-Identifier: GPL-2.0

//! Doubly linked lists of table entries, by index, so that nothing allocates.

/// A place in a table.
pub(crate) type Index = u16;

/// An entry's neighbours. A table of links serves any lists that share no entry.
#[derive(Clone, Copy, Default)]
pub(crate) struct Link {
    prev: Option<Index>,
    next: Option<Index>,
}

#[derive(Clone, Copy, Default)]
pub(crate) struct List {
    first: Option<Index>,
    last: Option<Index>,
    len: u16,
}

impl List {
    pub(crate) fn first(&self) -> Option<Index> {
        self.first
    }

    pub(crate) fn len(&self) -> u32 {
        self.len.into()
    }

    pub(crate) fn iter<'a>(&self, links: &'a [Link]) -> impl Iterator<Item = Index> + 'a {
        core::iter::successors(self.first, |&at| links.get(usize::from(at))?.next)
    }

    /// `index` must be in no list.
    pub(crate) fn push(&mut self, links: &mut [Link], index: Index) {
        let prev = self.last.replace(index);
        if let Some(link) = link(links, Some(index)) {
            *link = Link { prev, next: None };
        }
        *link(links, prev).map_or(&mut self.first, |link| &mut link.next) = Some(index);
        self.len = self.len.saturating_add(1);
    }

    /// `index` must be in this list.
    pub(crate) fn remove(&mut self, links: &mut [Link], index: Index) {
        let Some(&mut Link { prev, next }) = link(links, Some(index)) else {
            return;
        };
        *link(links, prev).map_or(&mut self.first, |link| &mut link.next) = next;
        *link(links, next).map_or(&mut self.last, |link| &mut link.prev) = prev;
        self.len = self.len.saturating_sub(1);
    }
}

fn link(links: &mut [Link], index: Option<Index>) -> Option<&mut Link> {
    links.get_mut(usize::from(index?))
}
