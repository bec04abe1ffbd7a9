// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! The inputs of Sun and Cho's experiment, which the benchmarks use too.

pub mod sets;
pub mod streams;
