// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! The clusters of a power table.

use multirsv_analysis::limits::MAX_CPUS;
use multirsv_analysis::{Frequency, PowerPoint, PowerTable};

use crate::error::quoted;
use crate::{Error, Result};

/// CPUs that share a clock, as far as the table describes them.
#[derive(Clone, Debug, Default)]
pub struct Cluster {
    pub name: String,
    pub points: Vec<PowerPoint>,
    pub cpus: Option<Vec<u32>>,
    /// Its speed at its top frequency, on any scale.
    pub capacity: Option<u64>,
}

impl Cluster {
    pub(super) fn new(name: &str) -> Self {
        Self {
            name: name.to_owned(),
            ..Self::default()
        }
    }

    pub fn is_called(&self, name: &str) -> bool {
        self.name.eq_ignore_ascii_case(name)
    }

    pub fn table(&self) -> Result<PowerTable> {
        Ok(PowerTable::new(self.points.clone())?)
    }

    pub fn frequencies(&self) -> Vec<Frequency> {
        let mut steps: Vec<_> = self.points.iter().map(|point| point.frequency).collect();
        steps.sort();
        steps
    }
}

pub fn listed(clusters: &[Cluster]) -> String {
    let names: Vec<_> = clusters.iter().map(|c| quoted(&c.name)).collect();
    format!("the power table has the clusters {}", names.join(", "))
}

/// CPUs as Linux lists them: `0-3`, `0,2` or `4 5 6 7`.
pub fn cpu_list(text: &str) -> Result<Vec<u32>> {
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
