//! Response-time analysis and frequency planning for multi-granularity CPU reserves.
//!
//! Describe the tasks in a [`Plan`] and the CPUs in a [`Machine`], then ask a [`Planner`].

#![forbid(unsafe_code)]

mod error;
pub mod limits;
mod machine;
mod planner;
mod power;
mod settings;
mod solution;
mod task;
mod units;

pub use error::Error;
pub use machine::{FULL_CAPACITY, Machine, Policy};
pub use planner::{Analysis, Options, Planner, Refusal};
pub use power::{PowerPoint, PowerSource, PowerTable};
pub use settings::{FairServer, Overheads, Plan, PriorityBand, Settings};
pub use solution::{CpuSolution, PowerEstimate, Solution, TaskSolution};
pub use task::{Arrival, InvalidTask, Level, Task};
pub use units::{Frequency, Speed, Time, Work};
