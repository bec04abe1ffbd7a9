// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! Simulates multi-granularity CPU reserves, and draws simulated or live runs.

#![forbid(unsafe_code)]

pub mod measures;
pub mod perfetto;
pub mod recording;
pub mod svg;
pub mod timeline;
