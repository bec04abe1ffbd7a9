// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! How to plan.

use std::fmt;
use std::str::FromStr;

use crate::Error;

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
