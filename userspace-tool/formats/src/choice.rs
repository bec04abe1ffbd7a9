// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! What the user says of a table, where its header does not say enough.

use std::fmt;
use std::str::FromStr;

use crate::error::{quoted, suggest};
use crate::power::clusters::cpu_list;
use crate::table::{Choice, IGNORE, keys};
use crate::{Error, Result, import, power, trace};

/// What a column holds, written `KEY=HEADER` as in `budget=Loop time`.
///
/// In a trace with no header, a column's number stands for its header.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct ColumnChoice(pub(crate) Choice);

impl FromStr for ColumnChoice {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let pair = text.split_once('=');
        let Some((key, header)) = pair.filter(|(_, header)| !header.trim().is_empty()) else {
            return Err(Error::new(format!("{} is not KEY=HEADER", quoted(text)))
                .hint("write what the column holds and then its header, as in budget=Loop time"));
        };
        let known: Vec<&str> = keys(import::task_columns::USUAL)
            .chain(keys(trace::layout::USUAL))
            .chain(keys(power::USUAL))
            .chain([IGNORE])
            .collect();
        let found = known.iter().find(|k| k.eq_ignore_ascii_case(key.trim()));
        let unknown = || Error::new(format!("unknown key {}", quoted(key)));
        Ok(Self(Choice {
            key: found.ok_or_else(|| unknown().hint(suggest(key, &known)))?,
            header: header.trim().to_owned(),
        }))
    }
}

impl fmt::Display for ColumnChoice {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}={}", self.0.key, self.0.header)
    }
}

/// A cluster of a power table that the plan is to use: `big`, or with its CPUs, `big=4-7`.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct ClusterChoice {
    pub(crate) name: String,
    pub(crate) cpus: Option<Vec<u32>>,
}

impl FromStr for ClusterChoice {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let (name, cpus) = match text.split_once('=') {
            Some((name, cpus)) => (name, Some(cpu_list(cpus)?)),
            None => (text, None),
        };
        let name = name.trim().to_owned();
        Ok(Self { name, cpus })
    }
}
