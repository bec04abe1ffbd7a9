// SPDX-License-Identifier: GPL-2.0

//! Memory on the heap. Every allocation can fail, and takes process context.

mod boxed;
mod vec;

pub use boxed::KBox;
pub use vec::Vec;

use crate::shim;
use core::alloc::Layout;
use core::ptr::NonNull;

/// A vector in physically contiguous memory.
pub type KVec<T> = Vec<T, false>;
/// A vector that takes virtually mapped memory if it is large.
pub type KVVec<T> = Vec<T, true>;

/// There was no memory.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct AllocError;

/// How to allocate. There is only one way.
#[derive(Clone, Copy)]
pub struct Flags(());

/// The ways to allocate.
pub mod flags {
    /// The call may sleep.
    pub const GFP_KERNEL: super::Flags = super::Flags(());
}

/// Room for `count` values, not initialised.
fn allocate<T>(count: usize, may_map: bool) -> Result<NonNull<T>, AllocError> {
    // kmalloc aligns to each power of two that divides the size, and vmalloc to a page.
    const { assert!(align_of::<T>() <= 4096) };
    let size = Layout::array::<T>(count).map_err(|_| AllocError)?.size();
    if size == 0 {
        return Ok(NonNull::dangling());
    }
    // SAFETY: It has no preconditions.
    NonNull::new(unsafe { shim::mrsv_allocate(size as _, may_map) }.cast()).ok_or(AllocError)
}

/// # Safety
///
/// `memory` is what `allocate` gave for `count` values, and is not used again.
unsafe fn free<T>(memory: NonNull<T>, count: usize) {
    if count != 0 && size_of::<T>() != 0 {
        // SAFETY: The size was not zero, so the kernel allocated it.
        unsafe { shim::mrsv_free(memory.as_ptr().cast()) };
    }
}
