// SPDX-License-Identifier: GPL-2.0

//! Memory for what the scheduling path uses, and so cannot grow.

use core::ops::{Deref, DerefMut};
pub(crate) use kernel::alloc::AllocError;
use kernel::alloc::{flags::GFP_KERNEL, KVVec};

/// A slice on the heap. Making and dropping one take process context.
pub(crate) struct Array<T>(KVVec<T>);

impl<T> Array<T> {
    pub(crate) fn new(len: usize, mut value: impl FnMut() -> T) -> Result<Self, AllocError> {
        let mut values = KVVec::with_capacity(len, GFP_KERNEL)?;
        for _ in 0..len {
            values.push(value(), GFP_KERNEL)?;
        }
        Ok(Self(values))
    }
}

impl<T> Deref for Array<T> {
    type Target = [T];

    fn deref(&self) -> &[T] {
        &self.0
    }
}

impl<T> DerefMut for Array<T> {
    fn deref_mut(&mut self) -> &mut [T] {
        &mut self.0
    }
}
