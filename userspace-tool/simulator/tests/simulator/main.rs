// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! The simulator against schedules worked by hand, and the analysis against the simulator.

mod common;
mod engine;
mod measures;
mod pictures;
mod policies;
mod soundness;
