// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! The pause that keeps an overloaded CPU alive. The module makes it, and the analysis counts it.

/// Reserves pause when they have kept a CPU busy for this long.
///
/// Only a forced plan does that. It would starve the kernel's own real-time threads, and RCU
/// reports a stall after 21 s.
pub const LONGEST_BUSY_NS: u64 = 5_000_000_000;

/// How long they pause: longer than the fair server's turn can take from the pause.
pub const PAUSE_NS: u64 = 60_000_000;
