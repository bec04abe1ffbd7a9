// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! Limits on files. Those on what a plan holds are in [`multirsv_analysis::limits`].

/// Bytes in a plan file, a task table, a power table or an rt-app workload.
pub const MAX_FILE_BYTES: usize = 4 << 20;
/// Bytes in a frame trace.
pub const MAX_TRACE_BYTES: usize = 64 << 20;
/// Frames in a trace: over 18 hours at 30 frames a second.
pub const MAX_FRAMES: usize = 2_000_000;
/// A table's header, or else its first row, is among this many lines that are not empty.
pub const MAX_TITLE_LINES: usize = 100;
