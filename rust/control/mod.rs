// SPDX-License-Identifier: GPL-2.0

//! The device and all that it does. Everything here runs in process context, and may sleep.
//!
//! It reaches a reserve only through its CPU's lock, which it holds briefly, and leaves changes of
//! real-time policy to the CPU's enforcer.

pub(crate) mod apply;
pub(crate) mod device;
mod driver_threads;
mod frequency;
mod guarantee;
mod idling;
mod membership;
mod pinning;
mod plan;
mod report;
mod scaling;
mod selection;
mod selections;
pub(crate) mod system;
mod transitions;
mod wait;
pub(crate) mod worker;
