// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! Each thread's last failure, in words, kept without allocating.

use std::cell::Cell;
use std::ffi::{c_char, c_int};
use std::fmt::Display;
use std::io::Write;

const SIZE: usize = 512;

thread_local! {
    static MESSAGE: Cell<[u8; SIZE]> = const { Cell::new([0; SIZE]) };
}

/// Keeps `message` for [`multirsv_last_error`], and returns what the failed call should.
pub fn fail(errno: c_int, message: impl Display) -> c_int {
    let mut text = [0; SIZE];
    // A longer message is cut short, before the closing NUL.
    let _ = write!(&mut text[..SIZE - 1], "{message}");
    MESSAGE.set(text);
    -errno
}

#[unsafe(no_mangle)]
extern "C" fn multirsv_last_error() -> *const c_char {
    MESSAGE.with(|message| message.as_ptr().cast_const().cast())
}
