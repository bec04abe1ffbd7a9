// SPDX-License-Identifier: GPL-2.0

//! A stand-in for the parts of Linux 6.12's `kernel` crate that multirsv uses.
//!
//! With it the module builds for a kernel that has no Rust of its own. Each item keeps the name and
//! the guarantees of its model. It knows no kernel structure's layout: `shim.c` does.

#![no_std]
// The kernel's oldest compiler never builds this crate.
#![allow(clippy::incompatible_msrv)]

pub mod alloc;
pub mod error;
pub mod ioctl;
pub mod module;
pub mod print;
pub mod sync;
pub mod task;
pub mod types;
pub mod uaccess;

pub use module::{Module, ThisModule};

#[allow(dead_code, missing_docs, non_camel_case_types, unreachable_pub)]
mod shim {
    include!(concat!(env!("MULTIRSV_GENERATED"), "/shim_generated.rs"));
}

/// What nearly every file needs.
pub mod prelude {
    pub use crate::alloc::{flags::GFP_KERNEL, KBox, KVVec, KVec};
    pub use crate::error::{code::*, Error, Result};
    pub use crate::{module, pr_err, pr_info, pr_warn, static_assert, ThisModule};
    pub use core::pin::Pin;
}

/// The kernel's own names. The numbers that are given here are part of its ABI.
#[allow(missing_docs)]
pub mod bindings {
    pub use crate::shim::mrsv_set_user_nice as set_user_nice;
    pub use crate::shim::task_struct;
    pub use crate::shim::MRSV_PF_KTHREAD as PF_KTHREAD;
    pub use crate::shim::MRSV_PF_NO_SETAFFINITY as PF_NO_SETAFFINITY;
    pub use crate::shim::MRSV_PF_WQ_WORKER as PF_WQ_WORKER;

    pub const ESTALE: u32 = 116;
    pub const SCHED_NORMAL: u32 = 0;
    pub const SCHED_FIFO: u32 = 1;
    pub const SCHED_RR: u32 = 2;
    pub const SCHED_BATCH: u32 = 3;
    pub const SCHED_IDLE: u32 = 5;
    pub const SCHED_DEADLINE: u32 = 6;
}

/// Names from the kernel's headers for programs.
pub mod uapi {
    /// Where an ioctl number holds the size of its argument.
    pub const _IOC_SIZESHIFT: u32 = 16;
}

/// Fails the build unless the condition holds.
#[macro_export]
macro_rules! static_assert {
    ($condition:expr) => {
        const _: () = ::core::assert!($condition);
    };
}
