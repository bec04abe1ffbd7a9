// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! Why a plan cannot be analysed. One that is analysed and does not fit is no error.

use std::path::PathBuf;

use crate::InvalidTask;

/// Why a plan cannot be analysed.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// A task has a field that no plan may have.
    #[error(transparent)]
    Task(#[from] InvalidTask),
    /// Two tasks have this name.
    #[error("two tasks are named {0:?}; give each its own name")]
    DuplicateName(String),
    /// A setting is out of range, or does not suit the machine.
    #[error("{0}")]
    Setting(String),
    /// A file that describes the running machine makes no sense.
    #[error("cannot read {path:?}: {problem}; list the frequencies in the plan instead")]
    Sysfs {
        /// The file.
        path: PathBuf,
        /// What is wrong with it.
        problem: String,
    },
    /// A task is outside the assumptions of the chosen analysis.
    #[error(
        "task {task:?} {feature}, which the paper's analysis does not cover; use --analysis safe"
    )]
    OutsideAssumptions {
        /// Its name.
        task: String,
        /// What it has.
        feature: &'static str,
    },
    /// The answer would take too long to find.
    #[error(
        "the analysis does not settle within its limit of steps, as when very short periods \
         nearly fill a CPU beside very long ones; bring the periods closer together, lower the \
         load, or pin tasks with `cpu =`"
    )]
    TooComplex,
}

impl Error {
    pub(crate) fn unless(holds: bool, problem: impl FnOnce() -> String) -> Result<(), Self> {
        if holds {
            Ok(())
        } else {
            Err(Self::Setting(problem()))
        }
    }
}
