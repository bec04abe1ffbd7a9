// SPDX-License-Identifier: GPL-2.0

//! One value on the heap.

use super::{allocate, free, AllocError, Flags};
use crate::error::Result;
use crate::sync::{Mutex, NewMutex};
use core::marker::PhantomData;
use core::mem::ManuallyDrop;
use core::ops::{Deref, DerefMut};
use core::pin::Pin;
use core::ptr::NonNull;

/// # Invariants
///
/// It owns an initialised `T`, in memory that `allocate` gave for one.
pub struct KBox<T>(NonNull<T>, PhantomData<T>);

// SAFETY: Sending the box sends its value and nothing else.
unsafe impl<T: Send> Send for KBox<T> {}
// SAFETY: A shared box gives only a shared reference.
unsafe impl<T: Sync> Sync for KBox<T> {}

impl<T> KBox<T> {
    /// Moves `value` to the heap.
    #[inline]
    pub fn new(value: T, _: Flags) -> Result<Self, AllocError> {
        let memory = allocate::<T>(1, false)?;
        // SAFETY: The memory is new, and has room for a `T`.
        unsafe { memory.write(value) };
        Ok(Self(memory, PhantomData))
    }

    /// Gives the value up without dropping it.
    pub fn into_raw(this: Self) -> *mut T {
        ManuallyDrop::new(this).0.as_ptr()
    }

    /// # Safety
    ///
    /// `raw` came from [`Self::into_raw`], and nothing else owns it.
    pub unsafe fn from_raw(raw: *mut T) -> Self {
        // SAFETY: `into_raw` never gives null.
        Self(unsafe { NonNull::new_unchecked(raw) }, PhantomData)
    }
}

impl<T> KBox<Mutex<T>> {
    /// Makes the mutex that `new_mutex!` described.
    pub fn pin_init(mutex: NewMutex<T>, flags: Flags) -> Result<Pin<Self>> {
        let boxed = Self::new(mutex.make()?, flags)?;
        // SAFETY: A box never moves its value, and drops it in place.
        Ok(unsafe { Pin::new_unchecked(boxed) })
    }
}

impl<T> Deref for KBox<T> {
    type Target = T;

    fn deref(&self) -> &T {
        // SAFETY: The value is initialised and ours, by the invariant.
        unsafe { self.0.as_ref() }
    }
}

impl<T> DerefMut for KBox<T> {
    fn deref_mut(&mut self) -> &mut T {
        // SAFETY: The value is initialised and ours, by the invariant.
        unsafe { self.0.as_mut() }
    }
}

impl<T> Drop for KBox<T> {
    fn drop(&mut self) {
        // SAFETY: The value and its memory are ours, by the invariant, and this is their last use.
        unsafe {
            self.0.drop_in_place();
            free(self.0, 1);
        }
    }
}
