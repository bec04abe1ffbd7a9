// SPDX-License-Identifier: GPL-2.0

//! A raw spinlock that also disables interrupts: the only kind that a probe may take.

use super::glue;
use core::cell::UnsafeCell;
use core::marker::PhantomData;
use core::ops::{Deref, DerefMut};
use core::ptr::NonNull;
use kernel::alloc::AllocError;

/// Data that any context may lock. The holder must not sleep, allocate or wake a task.
///
/// # Invariants
///
/// `lock` is an initialised lock that this value owns.
pub(crate) struct RawLock<T> {
    lock: NonNull<glue::mrsv_lock>,
    data: UnsafeCell<T>,
}

// SAFETY: The lock belongs to no thread while it is free.
unsafe impl<T: Send> Send for RawLock<T> {}
// SAFETY: The lock lets one thread at a time reach the data.
unsafe impl<T: Send> Sync for RawLock<T> {}

impl<T> RawLock<T> {
    /// Process context.
    pub(crate) fn new(data: T) -> Result<Self, AllocError> {
        // SAFETY: It has no preconditions.
        let lock = NonNull::new(unsafe { glue::mrsv_lock_new() }).ok_or(AllocError)?;
        Ok(Self {
            lock,
            data: UnsafeCell::new(data),
        })
    }

    pub(crate) fn lock(&self) -> Guard<'_, T> {
        // SAFETY: The lock is initialised, by the invariant.
        unsafe { glue::mrsv_lock(self.lock.as_ptr()) };
        Guard {
            owner: self,
            _this_cpu: PhantomData,
        }
    }
}

impl<T> Drop for RawLock<T> {
    fn drop(&mut self) {
        // SAFETY: This value owns the lock, and no guard borrows it.
        unsafe { glue::mrsv_lock_free(self.lock.as_ptr()) };
    }
}

/// # Invariants
///
/// This CPU holds `owner`'s lock.
pub(crate) struct Guard<'a, T> {
    owner: &'a RawLock<T>,
    _this_cpu: PhantomData<*mut ()>,
}

impl<T> Deref for Guard<'_, T> {
    type Target = T;

    fn deref(&self) -> &T {
        // SAFETY: The lock is held, by the invariant.
        unsafe { &*self.owner.data.get() }
    }
}

impl<T> DerefMut for Guard<'_, T> {
    fn deref_mut(&mut self) -> &mut T {
        // SAFETY: The lock is held, by the invariant.
        unsafe { &mut *self.owner.data.get() }
    }
}

impl<T> Drop for Guard<'_, T> {
    fn drop(&mut self) {
        // SAFETY: The lock is held, by the invariant.
        unsafe { glue::mrsv_unlock(self.owner.lock.as_ptr()) };
    }
}
