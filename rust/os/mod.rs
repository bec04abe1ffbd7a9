// SPDX-License-Identifier: GPL-2.0

//! Safe wrappers for the kernel facilities that the module uses.
//!
//! All `unsafe` code, and every difference between kernel versions, is here. Each registration is
//! a value whose `Drop` undoes it.

#![allow(unsafe_code)]

pub(crate) mod cpu;
pub(crate) mod cpufreq;
pub(crate) mod device;
pub(crate) mod entry;
pub(crate) mod lock;
pub(crate) mod probes;
pub(crate) mod task;
pub(crate) mod threads;
pub(crate) mod user;

#[allow(dead_code, non_camel_case_types, unreachable_pub)]
mod glue {
    include!(concat!(env!("MULTIRSV_GENERATED"), "/glue_generated.rs"));
}
