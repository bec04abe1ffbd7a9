// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! Talks to `multirsv.ko`, which enforces multi-level CPU reserves.
//!
//! An application joins a reserve of the live plan and runs one job a period:
//!
//! ```no_run
//! use multirsv_client::Membership;
//!
//! let reserve = Membership::join("video")?;
//! for _frame in 0..250 {
//!     let period = reserve.wait()?;
//!     assert_eq!(period.missed, 0);
//! }
//! # Ok::<(), multirsv_client::Error>(())
//! ```
//!
//! Tools use [`Device`], which has one safe method for each ioctl. [`sys`] is the raw ABI.
//!
//! Times are nanoseconds, and instants are `CLOCK_MONOTONIC` (see [`now_ns`]). *Work* is time at
//! the highest sustained frequency; *time* is time at the plan's frequency.

mod device;
mod error;
mod event;
mod membership;
mod name;
mod plan;
mod refusal;
mod selector;
mod state;
/// The ABI, as `include/multirsv_uapi.h` defines and documents it.
#[allow(missing_docs, non_camel_case_types, clippy::undocumented_unsafe_blocks)]
pub mod sys;
mod tuning;
mod watcher;

pub use device::{DEVICE_PATH, Device, Thread, ioctl_number};
pub use error::{Error, Result};
pub use event::{Event, EventKind, EventReader};
pub use membership::{Job, Membership, Period, now_ns, sleep_until};
pub use name::Name;
pub use plan::{Arrival, Clock, Cpu, Level, Plan, Reserve};
pub use refusal::{Cause, Refusal};
pub use selector::Selector;
pub use state::{CpuState, Info, LevelState, Lost, Member, State};
pub use tuning::{CpuTuning, ReserveTuning, Tuning};
pub use watcher::{Alerts, Watcher};
