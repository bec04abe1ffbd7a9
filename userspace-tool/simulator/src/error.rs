// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! Why something cannot be simulated. A set that misses its deadlines is no error.

/// Why something cannot be simulated.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The plan is invalid, or cannot be analysed.
    #[error(transparent)]
    Analysis(#[from] multirsv_analysis::Error),
    /// A setting of the simulation is out of range.
    #[error("{0}")]
    Invalid(String),
    /// The policy is not defined for these tasks or CPUs. Another may be.
    #[error("{0}")]
    OutsideAssumptions(String),
}
