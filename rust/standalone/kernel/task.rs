// SPDX-License-Identifier: GPL-2.0

//! The kernel's threads.

use crate::shim;
use crate::types::Counted;
use core::cell::UnsafeCell;
use core::marker::{PhantomData, PhantomPinned};
use core::ops::Deref;

/// The task on this CPU, as a reference that ends with the statement or block that takes it.
#[macro_export]
macro_rules! current {
    () => {
        // SAFETY: The value is a temporary, which ends before this task can.
        &*unsafe { $crate::task::Current::new() }
    };
}

/// A `struct task_struct`, known only by its address.
///
/// # Invariants
///
/// The structure's count of users is above zero while a reference exists.
#[repr(transparent)]
pub struct Task(UnsafeCell<shim::task_struct>, PhantomData<PhantomPinned>);

// SAFETY: Any thread may release a task.
unsafe impl Send for Task {}
// SAFETY: Only C reaches its fields, under the kernel's own rules.
unsafe impl Sync for Task {}

impl Task {
    /// Any context that holds no run-queue lock.
    pub fn wake_up(&self) {
        // SAFETY: The task is alive, by the invariant.
        unsafe { shim::mrsv_task_wake(self.0.get()) };
    }

    /// Whether a signal is waiting for it.
    pub fn signal_pending(&self) -> bool {
        // SAFETY: The task is alive, by the invariant.
        unsafe { shim::mrsv_task_has_signal(self.0.get()) }
    }
}

// SAFETY: The kernel frees a task only after each `get` has had its `put`.
unsafe impl Counted for Task {
    fn get(&self) {
        // SAFETY: The count is above zero, by the invariant.
        unsafe { shim::mrsv_task_get(self.0.get()) };
    }

    unsafe fn put(task: *mut Self) {
        // SAFETY: The caller owns one of the count.
        unsafe { shim::mrsv_task_put(task.cast()) };
    }
}

/// What [`current!`] borrows from. It cannot leave its thread.
pub struct Current(*const Task);

impl Current {
    /// # Safety
    ///
    /// The value must end before the calling task does.
    pub unsafe fn new() -> Self {
        // SAFETY: It has no preconditions.
        Self(unsafe { shim::mrsv_task_current() }.cast())
    }
}

impl Deref for Current {
    type Target = Task;

    fn deref(&self) -> &Task {
        // SAFETY: The task has not ended, by the promise to `new`.
        unsafe { &*self.0 }
    }
}
