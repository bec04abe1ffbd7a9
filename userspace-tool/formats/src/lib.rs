// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! Every file that multirsv reads: plans, task tables, rt-app workloads, frame traces and power
//! tables.
//!
//! Each format has a `read` for a path and a `parse` for text. Files may be as people save them
//! (see [`text`] and [`quantity`]); what is wrong or ambiguous is an [`Error`] with its line.
//!
//! ```
//! let plan = multirsv_formats::plan::parse(
//!     r#"task = [{ name = "video", period = "25 fps", budget = "18ms" }]"#,
//! )?;
//! assert_eq!(plan.tasks[0].period.to_string(), "40ms");
//! # Ok::<(), multirsv_formats::Error>(())
//! ```

#![forbid(unsafe_code)]

pub mod cadence;
mod choice;
mod error;
pub mod import;
mod json;
pub mod limits;
mod note;
mod number;
pub mod plan;
pub mod power;
pub mod quantity;
pub mod reserve;
mod roster;
mod table;
pub mod text;
pub mod trace;
pub mod video;

pub use error::{Error, Result};
pub use note::Note;
