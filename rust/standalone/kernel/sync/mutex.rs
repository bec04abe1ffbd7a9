// SPDX-License-Identifier: GPL-2.0

//! The kernel's sleeping lock, with priority inheritance and lockdep's checks.

use crate::alloc::AllocError;
use crate::shim;
use core::cell::UnsafeCell;
use core::marker::PhantomData;
use core::ops::{Deref, DerefMut};
use core::ptr::NonNull;

/// Describes a mutex around a value, for `KBox::pin_init`. To lockdep, each use is a class.
#[macro_export]
macro_rules! new_mutex {
    ($value:expr) => {{
        static CLASS: $crate::sync::LockClass =
            $crate::sync::LockClass::new(concat!(file!(), ":", line!(), "\0"));
        $crate::sync::NewMutex(&CLASS, $value)
    }};
}

/// What lockdep knows a class of locks by.
pub struct LockClass {
    key: UnsafeCell<[u64; shim::MRSV_LOCK_KEY_WORDS as usize]>,
    name: &'static core::ffi::CStr,
}

// SAFETY: Only lockdep touches the key, under its own lock.
unsafe impl Sync for LockClass {}

impl LockClass {
    /// `name` ends in a NUL.
    pub const fn new(name: &'static str) -> Self {
        let Ok(name) = core::ffi::CStr::from_bytes_with_nul(name.as_bytes()) else {
            panic!("a lock's name must end in a NUL");
        };
        let key = UnsafeCell::new([0; shim::MRSV_LOCK_KEY_WORDS as usize]);
        Self { key, name }
    }
}

/// A mutex that is yet to be made.
pub struct NewMutex<T>(pub &'static LockClass, pub T);

impl<T> NewMutex<T> {
    pub(crate) fn make(self) -> Result<Mutex<T>, AllocError> {
        let Self(LockClass { key, name }, value) = self;
        // SAFETY: The name and the key are static, and `shim.c` checks the key's size.
        let lock = unsafe { shim::mrsv_mutex_new(name.as_ptr(), key.get().cast()) };
        Ok(Mutex {
            lock: NonNull::new(lock).ok_or(AllocError)?,
            value: UnsafeCell::new(value),
        })
    }
}

/// # Invariants
///
/// `lock` is an initialised mutex that this value owns.
pub struct Mutex<T> {
    lock: NonNull<shim::mutex>,
    value: UnsafeCell<T>,
}

// SAFETY: A mutex belongs to no thread while it is free.
unsafe impl<T: Send> Send for Mutex<T> {}
// SAFETY: It lets one thread at a time reach the value.
unsafe impl<T: Send> Sync for Mutex<T> {}

impl<T> Mutex<T> {
    /// Process context.
    pub fn lock(&self) -> MutexGuard<'_, T> {
        // SAFETY: The mutex is initialised, by the invariant.
        unsafe { shim::mrsv_mutex_lock(self.lock.as_ptr()) };
        MutexGuard(self, PhantomData)
    }
}

impl<T> Drop for Mutex<T> {
    fn drop(&mut self) {
        // SAFETY: This value owns the mutex, and no guard borrows it.
        unsafe { shim::mrsv_mutex_free(self.lock.as_ptr()) };
    }
}

/// # Invariants
///
/// This thread holds the mutex. The pointer in the marker keeps the guard from leaving it.
#[must_use]
pub struct MutexGuard<'a, T>(&'a Mutex<T>, PhantomData<*mut T>);

impl<T> Deref for MutexGuard<'_, T> {
    type Target = T;

    fn deref(&self) -> &T {
        // SAFETY: The mutex is held, by the invariant.
        unsafe { &*self.0.value.get() }
    }
}

impl<T> DerefMut for MutexGuard<'_, T> {
    fn deref_mut(&mut self) -> &mut T {
        // SAFETY: The mutex is held, by the invariant.
        unsafe { &mut *self.0.value.get() }
    }
}

impl<T> Drop for MutexGuard<'_, T> {
    fn drop(&mut self) {
        // SAFETY: This thread holds the mutex, by the invariant.
        unsafe { shim::mrsv_mutex_unlock(self.0.lock.as_ptr()) };
    }
}
