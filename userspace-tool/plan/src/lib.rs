// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! Plan files, and the power tables that they may name. To import other formats, use
//! `multirsv-formats`, which has all of this crate under the same paths.
//!
//! Each format has a `read` for a path and a `parse` for text. Files may be as people save them
//! (see [`text`] and [`quantity`]); what is wrong or ambiguous is an [`Error`] with its line.
//!
//! ```
//! let plan = multirsv_plan::plan::parse(
//!     r#"task = [{ name = "video", period = "25 fps", budget = "18ms" }]"#,
//! )?;
//! assert_eq!(plan.tasks[0].period.to_string(), "40ms");
//! # Ok::<(), multirsv_plan::Error>(())
//! ```

#![forbid(unsafe_code)]

// What is hidden, here and within the modules, is there for the importers, and may change.
#[doc(hidden)]
pub mod error;
pub mod limits;
mod note;
#[doc(hidden)]
pub mod number;
pub mod plan;
pub mod power;
pub mod quantity;
pub mod reserve;
#[doc(hidden)]
pub mod roster;
#[doc(hidden)]
pub mod table;
pub mod text;

pub use error::{Error, Result};
pub use note::Note;
