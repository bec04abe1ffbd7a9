// SPDX-License-Identifier: GPL-2.0

//! An array on the heap that can grow.

use super::{allocate, free, AllocError, Flags};
use core::marker::PhantomData;
use core::ops::{Deref, DerefMut};
use core::ptr::NonNull;
use core::slice;

/// # Invariants
///
/// It owns `start`, which is what `allocate` gives for `capacity` values. The first `len` of them
/// are initialised.
pub struct Vec<T, const MAY_MAP: bool> {
    start: NonNull<T>,
    len: usize,
    capacity: usize,
    _values: PhantomData<T>,
}

// SAFETY: Sending the vector sends its values and nothing else.
unsafe impl<T: Send, const MAY_MAP: bool> Send for Vec<T, MAY_MAP> {}
// SAFETY: A shared vector gives only shared references.
unsafe impl<T: Sync, const MAY_MAP: bool> Sync for Vec<T, MAY_MAP> {}

impl<T, const MAY_MAP: bool> Vec<T, MAY_MAP> {
    /// An empty vector, which allocates nothing.
    pub const fn new() -> Self {
        Self {
            start: NonNull::dangling(),
            len: 0,
            capacity: 0,
            _values: PhantomData,
        }
    }

    /// An empty vector that takes `capacity` values without allocating again.
    pub fn with_capacity(capacity: usize, flags: Flags) -> Result<Self, AllocError> {
        let mut vector = Self::new();
        vector.reserve(capacity, flags)?;
        Ok(vector)
    }

    /// Makes room for `more` values. A failure changes nothing.
    pub fn reserve(&mut self, more: usize, _: Flags) -> Result<(), AllocError> {
        let needed = self.len.checked_add(more).ok_or(AllocError)?;
        if needed <= self.capacity {
            return Ok(());
        }
        let capacity = needed.max(self.capacity.saturating_mul(2));
        let start = allocate::<T>(capacity, MAY_MAP)?;
        // SAFETY: The new memory is larger than the old and apart from it. The old is ours, by the
        // invariant, and is replaced below.
        unsafe {
            start.copy_from_nonoverlapping(self.start, self.len);
            free(self.start, self.capacity);
        }
        (self.start, self.capacity) = (start, capacity);
        Ok(())
    }

    /// Adds `value` at the end.
    pub fn push(&mut self, value: T, flags: Flags) -> Result<(), AllocError> {
        self.reserve(1, flags)?;
        // SAFETY: `reserve` left `len` below the capacity.
        unsafe { self.start.add(self.len).write(value) };
        self.len += 1;
        Ok(())
    }
}

impl<T, const MAY_MAP: bool> Default for Vec<T, MAY_MAP> {
    fn default() -> Self {
        Self::new()
    }
}

impl<T, const MAY_MAP: bool> Deref for Vec<T, MAY_MAP> {
    type Target = [T];

    fn deref(&self) -> &[T] {
        // SAFETY: That many values are initialised and ours, by the invariant.
        unsafe { slice::from_raw_parts(self.start.as_ptr(), self.len) }
    }
}

impl<T, const MAY_MAP: bool> DerefMut for Vec<T, MAY_MAP> {
    fn deref_mut(&mut self) -> &mut [T] {
        // SAFETY: That many values are initialised and ours, by the invariant.
        unsafe { slice::from_raw_parts_mut(self.start.as_ptr(), self.len) }
    }
}

impl<'a, T, const MAY_MAP: bool> IntoIterator for &'a Vec<T, MAY_MAP> {
    type Item = &'a T;
    type IntoIter = slice::Iter<'a, T>;

    fn into_iter(self) -> Self::IntoIter {
        self.iter()
    }
}

impl<'a, T, const MAY_MAP: bool> IntoIterator for &'a mut Vec<T, MAY_MAP> {
    type Item = &'a mut T;
    type IntoIter = slice::IterMut<'a, T>;

    fn into_iter(self) -> Self::IntoIter {
        self.iter_mut()
    }
}

impl<T, const MAY_MAP: bool> IntoIterator for Vec<T, MAY_MAP> {
    type Item = T;
    type IntoIter = IntoIter<T, MAY_MAP>;

    fn into_iter(mut self) -> Self::IntoIter {
        IntoIter {
            left: 0..core::mem::take(&mut self.len),
            memory: self,
        }
    }
}

impl<T, const MAY_MAP: bool> Drop for Vec<T, MAY_MAP> {
    fn drop(&mut self) {
        // SAFETY: The values and their memory are ours, by the invariant, and this is their last use.
        unsafe {
            NonNull::slice_from_raw_parts(self.start, self.len).drop_in_place();
            free(self.start, self.capacity);
        }
    }
}

/// Moves the values out of a vector.
///
/// # Invariants
///
/// `memory` counts no values, but those at the indices `left` are initialised and ours.
pub struct IntoIter<T, const MAY_MAP: bool> {
    memory: Vec<T, MAY_MAP>,
    left: core::ops::Range<usize>,
}

impl<T, const MAY_MAP: bool> Iterator for IntoIter<T, MAY_MAP> {
    type Item = T;

    fn next(&mut self) -> Option<T> {
        let index = self.left.next()?;
        // SAFETY: The value is initialised, by the invariant, and has just left `left`.
        Some(unsafe { self.memory.start.add(index).read() })
    }
}

impl<T, const MAY_MAP: bool> Drop for IntoIter<T, MAY_MAP> {
    fn drop(&mut self) {
        self.for_each(drop);
    }
}
