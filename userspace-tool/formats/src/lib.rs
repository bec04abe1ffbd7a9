// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! Every file that multirsv reads: plans, task tables, rt-app workloads, frame traces and power
//! tables. A program that imports nothing needs only [`multirsv_plan`], whose modules are here too.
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
pub mod import;
mod json;
pub mod trace;
pub mod video;

pub use multirsv_plan::{Error, Note, Result, limits, plan, power, quantity, reserve, text};
use multirsv_plan::{error, number, roster, table};
