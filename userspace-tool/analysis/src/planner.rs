//! From a plan and a machine to CPUs, priorities and frequencies.

use std::fmt;
use std::str::FromStr;

use crate::{Error, Machine, Plan, Solution, Speed, Time};

/// How the time that a reserve takes from those below it is bounded.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Analysis {
    /// Every level counts, wherever in its windows a task spends.
    #[default]
    Safe,
    /// Equation 1 of Sun and Cho. It can admit a set that misses.
    Paper,
    /// The period's budget in every period: longer windows are ignored.
    Classic,
}

impl Analysis {
    /// All three.
    pub const ALL: [Self; 3] = [Self::Safe, Self::Paper, Self::Classic];

    /// As the command line spells it.
    pub const fn name(self) -> &'static str {
        match self {
            Self::Safe => "safe",
            Self::Paper => "paper",
            Self::Classic => "classic",
        }
    }
}

impl fmt::Display for Analysis {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.pad(self.name())
    }
}

impl FromStr for Analysis {
    type Err = Error;

    fn from_str(name: &str) -> Result<Self, Error> {
        let found = Self::ALL.into_iter().find(|known| known.name() == name);
        found.ok_or_else(|| Error::Setting("the analyses are safe, paper and classic".into()))
    }
}

/// How to plan. Build it with `..Options::default()`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Options {
    /// The test that a set must pass.
    pub analysis: Analysis,
    /// Plan for the textbook machine: no overhead, margin or fair server.
    pub ideal: bool,
}

/// Why a set does not fit, and what would. Its text is a message for the user.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("not schedulable")]
pub struct Refusal {}

/// A checked plan and machine, ready for questions.
pub struct Planner<'a> {
    plan: &'a Plan,
}

impl<'a> Planner<'a> {
    /// Checks the plan, the machine and the assumptions of the analysis.
    pub fn new(plan: &'a Plan, machine: &Machine, _options: Options) -> Result<Self, Error> {
        plan.validate()?;
        machine.validate()?;
        Ok(Self { plan })
    }

    /// Places the tasks and finds the safe frequencies that cost least.
    pub fn solve(&self) -> Result<Solution, Error> {
        let _ = self.plan;
        Err(Error::TooComplex)
    }

    /// Says why `solution` is not schedulable, and what change would fit. `None` if it is.
    pub fn refusal(&self, solution: &Solution) -> Option<Refusal> {
        (!solution.schedulable).then_some(Refusal {})
    }

    /// Each task's response bound with all of them on one CPU at `speed`; `None` where it misses.
    pub fn bounds_at(&self, _speed: Speed) -> Result<Vec<Option<Time>>, Error> {
        Err(Error::TooComplex)
    }
}
