// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! Response-time analysis and frequency planning for multi-granularity CPU reserves.
//!
//! Describe the tasks in a [`Plan`] and the CPUs in a [`Machine`], then ask a [`Planner`]:
//!
//! ```
//! use multirsv_analysis::*;
//!
//! let mut video = Task::new("video", Time::from_millis(40), Work::from_millis(18));
//! video.levels.push(Level::new(Work::from_millis(50), 12));
//! let plan = Plan::new(vec![video]);
//! let machine = Machine::single([800, 1200, 2000].map(Frequency::from_mhz).into());
//!
//! let solution = Planner::new(&plan, &machine, Options::default())?.solve()?;
//! assert!(solution.schedulable);
//! assert_eq!(solution.cpus[0].frequency, Some(Frequency::from_mhz(1200)));
//! # Ok::<(), Error>(())
//! ```
//!
//! Verdicts and bounds are exact integers; floating point only ranks safe choices by power. Every
//! call does a bounded amount of work. `docs/analysis.md` has the assumptions and the proofs.

#![forbid(unsafe_code)]

// What a plan says.
mod clocking;
mod error;
pub mod limits;
mod machine;
mod options;
mod power;
mod settings;
mod sysfs;
mod task;
mod topology;
mod units;

// The test of one CPU at one speed.
mod adaptive;
mod demand;
mod fuel;
mod priorities;
mod response;
mod rules;
mod sweep;
mod ticks;
mod windows;

// The searches over it.
mod clock;
mod draft;
mod explain;
mod gearing;
mod headroom;
mod placement;
mod planner;
mod refusal;
mod solution;

#[cfg(test)]
mod tests;

pub use clock::ClockStep;
pub use clocking::{Clocking, Scaling};
pub use error::Error;
pub use explain::{Explanation, Iterations};
pub use headroom::{Bottleneck, Headroom, TaskHeadroom};
pub use machine::{FULL_CAPACITY, Machine, Policy};
pub use multirsv_budget::Interference;
pub use options::{Analysis, Options};
pub use planner::Planner;
pub use power::{PowerPoint, PowerSource, PowerTable};
pub use refusal::{Refusal, Remedy};
pub use settings::{FairServer, Overheads, Plan, PriorityBand, Settings};
pub use solution::{CpuSolution, Cruise, PowerEstimate, Solution, TaskSolution};
pub use task::{Arrival, InvalidTask, Level, Task};
pub use units::{Frequency, Speed, Time, Work};
