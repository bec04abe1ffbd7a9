// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! The budget state machine of a multi-granularity reserve, and the rule of an adaptive clock.
//!
//! The kernel module compiles these files itself; the simulator and the tests use this crate.

#![no_std]
#![forbid(unsafe_code)]

mod machine;
mod pause;
mod sprint;

pub use machine::*;
pub use pause::*;
pub use sprint::*;
