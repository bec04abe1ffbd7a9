// SPDX-License-Identifier: GPL-2.0

//! Makes a broken invariant seen. Any context.

use super::glue;
use core::panic::Location;

/// Warns, the first time, that the caller has met a state that cannot be.
#[cold]
#[track_caller]
pub(crate) fn impossible() {
    let place = Location::caller();
    let file = place.file();
    // SAFETY: The pointer and the length are one string's.
    unsafe { glue::mrsv_warn_once(file.as_ptr().cast(), file.len() as i32, place.line()) };
}

pub(crate) trait OrWarn {
    /// For a value that an invariant says is there. The caller still carries on without it.
    fn or_warn(self) -> Self;
}

impl<T> OrWarn for Option<T> {
    #[inline]
    #[track_caller]
    fn or_warn(self) -> Self {
        if self.is_none() {
            impossible();
        }
        self
    }
}
