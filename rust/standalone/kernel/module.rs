// SPDX-License-Identifier: GPL-2.0

//! Loading and unloading.

use crate::error::Result;
use core::cell::UnsafeCell;
use core::ffi::c_int;

/// The loaded module. The stand-in has no use for it.
pub struct ThisModule(());

/// A module's state: made at load, and dropped at unload.
pub trait Module: Sized + Send + Sync {
    /// An error fails the load.
    fn init(module: &'static ThisModule) -> Result<Self>;
}

/// Holds a module's state while it is loaded.
pub struct Loaded<M>(UnsafeCell<Option<M>>);

// SAFETY: Only `load` and `unload` reach the state, one at a time, and it may change threads.
unsafe impl<M: Module> Sync for Loaded<M> {}

impl<M: Module> Loaded<M> {
    /// The state before the load.
    pub const fn not_yet() -> Self {
        Self(UnsafeCell::new(None))
    }

    /// # Safety
    ///
    /// Only the kernel's load calls it.
    pub unsafe fn load(&self) -> c_int {
        match M::init(&ThisModule(())) {
            Ok(module) => {
                // SAFETY: The kernel loads a module once, and does not unload it meanwhile.
                unsafe { *self.0.get() = Some(module) };
                0
            }
            Err(error) => error.to_errno(),
        }
    }

    /// # Safety
    ///
    /// Only the kernel's unload calls it.
    pub unsafe fn unload(&self) {
        // SAFETY: The kernel unloads a module once, after its load has ended.
        unsafe { *self.0.get() = None };
    }
}

/// Declares the module, for `shim.c` to load and for `modinfo` to describe.
#[macro_export]
macro_rules! module {
    (type: $type:ty, name: $name:literal, description: $about:literal, license: $license:literal,) => {
        // Newer compilers put a `#[used]` static in a second `.modinfo`, which modpost misses.
        ::core::arch::global_asm!(
            ".pushsection .modinfo, \"a\"",
            concat!(".asciz \"description=", $about, "\""),
            concat!(".asciz \"license=", $license, "\""),
            ".popsection",
        );

        const _: () = {
            static STATE: $crate::module::Loaded<$type> = $crate::module::Loaded::not_yet();

            #[no_mangle]
            unsafe extern "C" fn multirsv_load() -> ::core::ffi::c_int {
                // SAFETY: Only the module's init function calls this.
                unsafe { STATE.load() }
            }

            #[no_mangle]
            unsafe extern "C" fn multirsv_unload() {
                // SAFETY: Only the module's exit function calls this.
                unsafe { STATE.unload() }
            }
        };
    };
}
