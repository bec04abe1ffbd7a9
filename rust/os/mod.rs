// SPDX-License-Identifier: GPL-2.0

//! Safe wrappers for the kernel facilities that the module uses.
//!
//! Every call into C, and every difference between kernel versions, is here. Each registration is
//! a value whose `Drop` undoes it. Making one that calls the module back is `unsafe`, because the
//! entry points must outlive it.

#![allow(unsafe_code)]

pub(crate) mod affinity;
pub(crate) mod boost;
pub(crate) mod cpu;
pub(crate) mod cpufreq;
pub(crate) mod device;
pub(crate) mod governor;
pub(crate) mod hrtimer;
mod hrtimer_check;
pub(crate) mod identity;
pub(crate) mod idle;
pub(crate) mod lock;
pub(crate) mod memory;
mod policy_swap;
pub(crate) mod probes;
pub(crate) mod task;
pub(crate) mod threads;
pub(crate) mod timer;
pub(crate) mod user;
pub(crate) mod warn;

#[allow(dead_code, non_camel_case_types, unreachable_pub)]
#[allow(clippy::undocumented_unsafe_blocks)]
mod glue {
    include!(concat!(env!("MULTIRSV_GENERATED"), "/glue_generated.rs"));
}
