// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! The budget state machine of a multi-granularity reserve.
//!
//! The kernel module compiles `machine.rs` itself; the simulator and the tests use this crate.

#![no_std]
#![forbid(unsafe_code)]

mod machine;

pub use machine::*;
