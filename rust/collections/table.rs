// SPDX-License-Identifier: GPL-2.0

//! An array with an index type of its own.

use crate::os::memory::{AllocError, Array};
use crate::os::warn::OrWarn;
use core::marker::PhantomData;

/// Names a place in a [`Table`].
pub(crate) trait Index: Copy + Eq {
    fn from_number(number: u16) -> Self;
    fn number(self) -> u16;
}

impl Index for u16 {
    fn from_number(number: u16) -> Self {
        number
    }

    fn number(self) -> u16 {
        self
    }
}

/// Indices come from the table itself, so one that is out of range warns.
pub(crate) struct Table<I, T> {
    values: Array<T>,
    _index: PhantomData<I>,
}

impl<I: Index, T> Table<I, T> {
    /// Process context.
    pub(crate) fn new(len: u16, value: impl FnMut() -> T) -> Result<Self, AllocError> {
        Ok(Self {
            values: Array::new(len.into(), value)?,
            _index: PhantomData,
        })
    }

    pub(crate) fn len(&self) -> u16 {
        self.values.len() as u16
    }

    pub(crate) fn indices(&self) -> impl Iterator<Item = I> + 'static
    where
        I: 'static,
    {
        (0..self.len()).map(I::from_number)
    }

    #[inline]
    pub(crate) fn get(&self, index: I) -> Option<&T> {
        self.values.get(usize::from(index.number())).or_warn()
    }

    #[inline]
    pub(crate) fn get_mut(&mut self, index: I) -> Option<&mut T> {
        self.values.get_mut(usize::from(index.number())).or_warn()
    }
}
