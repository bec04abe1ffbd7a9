// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! What the user says of a table, where its header does not say enough.

use std::fmt;
use std::str::FromStr;

use multirsv_analysis::limits::MAX_CPUS;

use crate::error::{quoted, suggest};
use crate::table::keys;
use crate::{Error, Result, import, power, trace};

/// The key of a column that is to be left out.
pub(crate) const IGNORE: &str = "ignore";

/// What a column holds, written `KEY=HEADER` as in `budget=Loop time`.
///
/// In a trace with no header, a column's number stands for its header.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct ColumnChoice {
    pub(crate) key: &'static str,
    pub(crate) header: String,
}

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
        Ok(Self {
            key: found.ok_or_else(|| unknown().hint(suggest(key, &known)))?,
            header: header.trim().to_owned(),
        })
    }
}

impl fmt::Display for ColumnChoice {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}={}", self.key, self.header)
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

/// CPUs as Linux lists them: `0-3`, `0,2` or `4 5 6 7`.
pub(crate) fn cpu_list(text: &str) -> Result<Vec<u32>> {
    let cpu = |text: &str| text.parse().ok().filter(|&cpu: &u32| cpu < MAX_CPUS);
    let range = |part: &str| {
        let (first, last) = part.split_once(['-', '–']).unwrap_or((part, part));
        Some(cpu(first)?..=cpu(last)?).filter(|range| !range.is_empty())
    };
    let parts = text.split([',', ';', ' ']).filter(|part| !part.is_empty());
    let ranges: Option<Vec<_>> = parts.map(range).collect();
    let ranges = ranges.filter(|ranges| !ranges.is_empty()).ok_or_else(|| {
        Error::new(format!("{} is not a list of CPUs", quoted(text)))
            .hint(format!("write numbers below {MAX_CPUS}, as in 0-3 or 0,2"))
    })?;
    let is_listed = |cpu: &u32| ranges.iter().any(|range| range.contains(cpu));
    Ok((0..MAX_CPUS).filter(is_listed).collect())
}
