// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! Benchmarks, which run only with `--bench`. docs/overhead.md and docs/programs.md describe them.

mod loss;
pub mod overhead;
pub mod programs;
pub mod timers;
