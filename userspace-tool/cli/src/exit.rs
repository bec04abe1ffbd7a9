// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! Exit statuses, and the one place where errors are printed.

use std::fmt;
use std::process::ExitCode;

use crate::terminal;

pub const HELP: &str = "Exit status: 0 done, 1 not schedulable or refused, 2 bad input.";

const REFUSED: u8 = 1;
const BAD_INPUT: u8 = 2;

/// What a subcommand returns. An error is bad input, unless it went through [`refused`].
pub type Outcome = anyhow::Result<ExitCode>;

/// Marks `error` as the refusal of a well-formed request. Context may be added before or after.
pub fn refused(error: impl Into<anyhow::Error>) -> anyhow::Error {
    Refused(error.into()).into()
}

#[derive(Debug)]
struct Refused(anyhow::Error);

impl fmt::Display for Refused {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        write!(f, "{:#}", self.0)
    }
}

impl std::error::Error for Refused {}

/// Prints the error, if there is one, with its causes.
pub fn status(outcome: Outcome) -> ExitCode {
    outcome.unwrap_or_else(|error| {
        terminal::message("error", format_args!("{error:#}"));
        let refused = error.chain().any(|cause| cause.is::<Refused>());
        ExitCode::from(if refused { REFUSED } else { BAD_INPUT })
    })
}
