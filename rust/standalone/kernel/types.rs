// SPDX-License-Identifier: GPL-2.0

//! References that the kernel counts.

use core::ops::Deref;
use core::ptr::NonNull;

/// A kernel object with a count of its users.
///
/// # Safety
///
/// The object stays where it is until each `get` has had its `put`.
pub unsafe trait Counted {
    /// Adds a user.
    fn get(&self);

    /// # Safety
    ///
    /// The caller is one of the users, and gives that up.
    unsafe fn put(object: *mut Self);
}

/// # Invariants
///
/// It is one of the object's counted users.
pub struct ARef<T: Counted>(NonNull<T>);

// SAFETY: Any user's thread may read the object, and the last one's releases it.
unsafe impl<T: Counted + Send + Sync> Send for ARef<T> {}
// SAFETY: A thread can clone a shared `ARef`, which is as if one were sent to it.
unsafe impl<T: Counted + Send + Sync> Sync for ARef<T> {}

impl<T: Counted> ARef<T> {
    /// # Safety
    ///
    /// The caller is one of the object's users, and hands that over.
    pub unsafe fn from_raw(object: NonNull<T>) -> Self {
        Self(object)
    }
}

impl<T: Counted> From<&T> for ARef<T> {
    fn from(object: &T) -> Self {
        object.get();
        Self(object.into())
    }
}

impl<T: Counted> Clone for ARef<T> {
    fn clone(&self) -> Self {
        Self::from(&**self)
    }
}

impl<T: Counted> Deref for ARef<T> {
    type Target = T;

    fn deref(&self) -> &T {
        // SAFETY: The object lives while it has a user, by the invariant.
        unsafe { self.0.as_ref() }
    }
}

impl<T: Counted> Drop for ARef<T> {
    fn drop(&mut self) {
        // SAFETY: This is a user, by the invariant.
        unsafe { T::put(self.0.as_ptr()) };
    }
}
