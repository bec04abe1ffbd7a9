// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! Works out what the module's live plan must become: from the planner's tasks, and the plan that
//! is live now, to the one that the module takes. It makes no ioctl, so it needs no module.
//!
//! | To | Use |
//! |---|---|
//! | Admit tasks on an empty machine | [`Request`] |
//! | Put a plan in the place of the live one, as `multirsv apply` does | [`Replacement`] |
//! | Add a reserve for one command, as `multirsv run --reserve` does | [`admit_one_off`] |
//!
//! A *standing* reserve comes from a plan file. A *one-off* reserve lasts until the file that
//! applied it is closed.
//!
//! ```
//! use multirsv_admission::{Request, Wishes};
//! use multirsv_analysis::{Frequency, Machine, Options, Plan, Task, Time, Work};
//!
//! let video = Task::new("video", Time::from_nanos(40_000_000), Work::from_nanos(8_000_000));
//! let admission = Request {
//!     standing: &Plan::new(vec![video]),
//!     one_offs: &[],
//!     wishes: &Wishes::default(),
//!     machine: &Machine::single([1000, 2000].map(Frequency::from_mhz).into()),
//!     options: Options::default(),
//! }
//! .admit()?;
//! assert_eq!(admission.refusal, None);
//! assert_eq!(admission.plan.cpus[0].clock.frequency_khz, 1_000_000);
//! # Ok::<(), multirsv_admission::Error>(())
//! ```
//!
//! Give the result the live plan's `generation`, and pass it to
//! [`Device::apply_tuned`](multirsv_client::Device::apply_tuned). If the module finds that
//! generation stale, another program came first: read the live plan and work it out again.

#![forbid(unsafe_code)]

mod accounts;
mod error;
mod machine;
mod notes;
mod one_off;
mod replacement;
mod request;
#[cfg(test)]
mod tests;
mod timing;
mod translate;

pub use error::{Error, Result};
pub use machine::machine_for;
pub use notes::Notes;
pub use one_off::admit_one_off;
pub use replacement::Replacement;
pub use request::{Admission, Request, Wishes};
pub use timing::Timing;
