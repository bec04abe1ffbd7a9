// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! Why no plan came of a request.

use multirsv_analysis::Refusal;

/// The result of working out a plan.
pub type Result<T> = std::result::Result<T, Error>;

/// Why no plan came of a request. Its text is a message for the user.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The tasks or the settings cannot be analysed.
    #[error(transparent)]
    Analysis(#[from] multirsv_analysis::Error),
    /// A task has a name that the module does not take.
    #[error(transparent)]
    Name(#[from] multirsv_client::Error),
    /// A task is granted to a user or a group that does not exist.
    #[error("task {task:?}: this machine has no {kind} {name:?}; add one, or give a number")]
    NoAccount {
        /// The task's name.
        task: String,
        /// "user" or "group".
        kind: &'static str,
        /// The account's name.
        name: String,
    },
    /// The plan describes CPUs or frequencies that the running machine lacks.
    #[error("{0}")]
    Machine(String),
    /// A task of the new plan has the name of a live one-off reserve.
    #[error(
        "{0:?} is the name of a one-off reserve that is running\n  \
         rename the task, or end that `multirsv run --reserve`"
    )]
    NameOfOneOff(String),
    /// The new one-off reserve has the name of a live reserve.
    #[error(
        "the live plan already has a reserve {0:?}\n  \
         choose another name, or leave --reserve out to run in that one"
    )]
    NameInUse(String),
    /// The live plan has no [`Notes`](crate::Notes).
    #[error(
        "another program applied the live plan, so its assumptions are unknown\n  \
         apply it with `multirsv apply`, or run `multirsv clear`"
    )]
    ForeignPlan,
    /// What was asked for is not schedulable.
    #[error("{0}")]
    DoesNotFit(Box<Refusal>),
    /// The new plan is schedulable only without the live one-off reserves of these names.
    #[error(
        "{0}\n  the plan fits by itself, but not beside the one-off {names}; \
         let that end, or run `multirsv clear` first",
        names = quoted_list(.1)
    )]
    OneOffsInTheWay(Box<Refusal>, Vec<String>),
    /// The live plan is not schedulable even without the new one-off reserve.
    #[error("the live plan has no room at all: {0}")]
    Overloaded(Box<Refusal>),
}

impl Error {
    /// Whether the request was well-formed, and could succeed on another machine or at another time.
    pub fn is_refusal(&self) -> bool {
        !matches!(
            self,
            Self::Analysis(_) | Self::Name(_) | Self::NoAccount { .. }
        )
    }
}

fn quoted_list(names: &[String]) -> String {
    let quoted: Vec<_> = names.iter().map(|name| format!("{name:?}")).collect();
    quoted.join(", ")
}
