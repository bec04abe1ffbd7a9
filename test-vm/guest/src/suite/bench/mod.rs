// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! Benchmarks, which run only with `--bench`. docs/overhead.md describes each.

mod loss;
pub mod overhead;
pub mod timers;
