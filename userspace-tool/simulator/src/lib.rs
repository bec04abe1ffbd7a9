// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! Simulates multi-granularity CPU reserves, and draws simulated or live runs.
//!
//! A [`Scenario`] is a plan with the work that its tasks do. It runs under each [`Policy`]:
//!
//! ```
//! use multirsv_analysis::{Frequency, Machine, Plan, Task, Time, Work};
//! use multirsv_simulator::{Policy, Scenario};
//!
//! let task = Task::new("control", Time::from_millis(10), Work::from_millis(4));
//! let machine = Machine::single(vec![Frequency::from_mhz(1000), Frequency::from_mhz(2000)]);
//! let scenario = Scenario::new(Plan::new(vec![task]), machine, Time::from_millis(1000));
//!
//! let report = scenario.run(Policy::StaticMultirsv)?;
//! assert_eq!(report.tasks[0].outcome.worst_response, Time::from_millis(8));
//! assert!(report.energy.used < scenario.run(Policy::Multirsv)?.energy.used);
//! # Ok::<(), multirsv_simulator::Error>(())
//! ```
//!
//! [`engine`] runs one CPU at a given speed, with no planning.

#![forbid(unsafe_code)]

mod energy;
pub mod engine;
mod error;
mod load;
pub mod measures;
pub mod perfetto;
mod policy;
pub mod recording;
mod report;
mod scenario;
pub mod svg;
pub mod timeline;

pub use energy::Energy;
pub use error::Error;
pub use load::{Background, Job, Jobs, Late, Load, Pause};
pub use policy::Policy;
pub use report::{CpuReport, Report, TaskReport};
pub use scenario::Scenario;
