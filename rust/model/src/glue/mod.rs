// SPDX-License-Identifier: GPL-2.0

//! The module's C, on the model: every function of `glue.h` and of the standalone `shim.h`.

#![allow(clippy::missing_safety_doc)]

/// The two headers, with the module's entry points.
#[allow(dead_code, non_camel_case_types, clippy::undocumented_unsafe_blocks)]
pub mod c {
    include!(concat!(env!("OUT_DIR"), "/glue_for_c.rs"));

    pub mod shim {
        include!(concat!(env!("OUT_DIR"), "/shim_for_c.rs"));
    }
}

/// Defines functions for the module to call, and holds each to its prototype in `$header`.
macro_rules! glue {
    ($header:path; $(fn $name:ident($($arg:tt: $type:ty),*) $(-> $result:ty)? $body:block)*) => {$(
        #[no_mangle]
        unsafe extern "C" fn $name($($arg: $type),*) $(-> $result)? $body
        const _: unsafe extern "C" fn($($type),*) $(-> $result)? = {
            use $header as header;
            header::$name
        };
    )*};
}

mod cpu;
mod cpufreq;
mod hrtimer;
pub mod hrtimer_trial;
mod shim;
mod task;

use crate::linux::{add, cpu::might_sleep, kernel, leak};

/// Hands the module a value that it must give back with [`release`].
fn allocate<T: 'static, C>(value: T) -> *mut C {
    might_sleep("an allocation");
    add(&kernel().held, 1);
    std::ptr::from_ref(leak(value)).cast_mut().cast()
}

fn release() {
    might_sleep("freeing memory");
    add(&kernel().held, -1);
}

/// # Safety
///
/// `raw` was made from a `&'static T`.
unsafe fn object<T, C>(raw: *mut C) -> &'static T {
    &*raw.cast()
}

/// Fills the `size` bytes at `to` with `text`, and then with NULs.
unsafe fn copy_text(text: &str, to: *mut std::ffi::c_char, size: usize) {
    to.write_bytes(0, size);
    to.copy_from(text.as_ptr().cast(), text.len().min(size - 1));
}

unsafe fn text_of(from: *const std::ffi::c_char, length: i32) -> String {
    String::from_utf8_lossy(std::slice::from_raw_parts(from.cast(), length as usize)).into()
}
