// SPDX-License-Identifier: GPL-2.0

//! The kernel's log, and panics.

use crate::shim;
use core::fmt::{self, Write};

/// Logs an error.
#[macro_export]
macro_rules! pr_err {
    ($($format:tt)*) => { $crate::print::log(3, format_args!($($format)*)) };
}

/// Logs a warning.
#[macro_export]
macro_rules! pr_warn {
    ($($format:tt)*) => { $crate::print::log(4, format_args!($($format)*)) };
}

/// Logs news.
#[macro_export]
macro_rules! pr_info {
    ($($format:tt)*) => { $crate::print::log(6, format_args!($($format)*)) };
}

/// A message on the stack, cut short if it does not fit.
struct Line {
    bytes: [u8; 320],
    len: usize,
}

impl Write for Line {
    fn write_str(&mut self, text: &str) -> fmt::Result {
        for (place, byte) in self.bytes.iter_mut().skip(self.len).zip(text.bytes()) {
            *place = byte;
            self.len += 1;
        }
        Ok(())
    }
}

/// Logs `message` at one of printk's levels, after the module's name. It allocates nothing.
#[inline(never)]
pub fn log(level: u32, message: fmt::Arguments<'_>) {
    let mut line = Line {
        bytes: [0; 320],
        len: 0,
    };
    // What was formatted before an error is still worth logging.
    let _ = line.write_fmt(message);
    // SAFETY: `len` counts bytes of the array.
    unsafe { shim::mrsv_log(level, line.bytes.as_ptr().cast(), line.len as _) };
}

#[cfg(panic = "abort")] // The model of the kernel has the host's.
#[panic_handler]
fn panic(panic: &core::panic::PanicInfo<'_>) -> ! {
    log(0, format_args!("{panic}\n"));
    loop {
        // SAFETY: It has no preconditions.
        unsafe { shim::mrsv_bug_on(true) };
    }
}
