// SPDX-License-Identifier: GPL-2.0

//! Containers of fixed size. They allocate only when they are made, so any context may use them.
//!
//! They need only memory and a warning from [`crate::os`], and `rust/tests` runs them on the host.

pub(crate) mod filter;
pub(crate) mod heap;
pub(crate) mod list;
pub(crate) mod ranked;
pub(crate) mod set;
pub(crate) mod table;
