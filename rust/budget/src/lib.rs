// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! The budget state machine of a multi-granularity reserve, the table of costs, and the rule of an adaptive clock.
//!
//! The kernel module compiles these files itself; the simulator and the tests use this crate.

#![no_std]
#![forbid(unsafe_code)]

mod costs;
mod machine;
mod pause;
mod sprint;

pub use costs::*;
pub use machine::*;
pub use pause::*;
pub use sprint::*;
