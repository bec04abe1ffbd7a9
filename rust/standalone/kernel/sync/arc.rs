// SPDX-License-Identifier: GPL-2.0

//! A value with several owners.

use crate::alloc::{AllocError, Flags, KBox};
use core::marker::PhantomData;
use core::ops::Deref;
use core::sync::atomic::{fence, AtomicU64, Ordering};

struct Shared<T> {
    /// Too wide to overflow, however many clones are leaked.
    owners: AtomicU64,
    value: T,
}

/// # Invariants
///
/// The pointer came from `KBox::into_raw`, and this is one of the `owners` that it counts.
pub struct Arc<T>(*const Shared<T>, PhantomData<T>);

// SAFETY: Any owner's thread may read the value, and the last one's drops it.
unsafe impl<T: Send + Sync> Send for Arc<T> {}
// SAFETY: A thread can clone a shared `Arc`, which is as if one were sent to it.
unsafe impl<T: Send + Sync> Sync for Arc<T> {}

impl<T> Arc<T> {
    /// Moves `value` to the heap.
    pub fn new(value: T, flags: Flags) -> Result<Self, AllocError> {
        let owners = AtomicU64::new(1);
        let shared = KBox::new(Shared { owners, value }, flags)?;
        Ok(Self(KBox::into_raw(shared), PhantomData))
    }

    fn shared(&self) -> &Shared<T> {
        // SAFETY: The box lives while it has an owner, by the invariant.
        unsafe { &*self.0 }
    }
}

impl<T> Clone for Arc<T> {
    fn clone(&self) -> Self {
        self.shared().owners.fetch_add(1, Ordering::Relaxed);
        Self(self.0, PhantomData)
    }
}

impl<T> Deref for Arc<T> {
    type Target = T;

    fn deref(&self) -> &T {
        &self.shared().value
    }
}

impl<T> Drop for Arc<T> {
    fn drop(&mut self) {
        if self.shared().owners.fetch_sub(1, Ordering::Release) == 1 {
            // Each other owner's last use comes before the value is dropped.
            fence(Ordering::Acquire);
            // SAFETY: It is a box, by the invariant, and no other owner is left.
            drop(unsafe { KBox::from_raw(self.0.cast_mut()) });
        }
    }
}
