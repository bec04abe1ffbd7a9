// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! Power tables: CSV with a frequency, a busy power and perhaps an idle power in each row.

#[doc(hidden)]
pub mod clusters;

use std::path::Path;

use multirsv_analysis::limits::{MAX_CPUS, MAX_FREQUENCIES};
use multirsv_analysis::{PowerPoint, PowerTable};

use crate::limits::MAX_FILE_BYTES;
use crate::number::{Number, Round};
use crate::quantity::Context;
use crate::table::{Choice, Names, Row, Table, Vocabulary, is_unit};
use crate::{Error, Note, Result, text};
use clusters::{Cluster, cpu_list};

#[derive(Clone, Copy, Debug, PartialEq)]
#[doc(hidden)]
pub enum Column {
    Frequency,
    Idle,
    Busy,
    Cluster,
    Cpus,
    Capacity,
}

#[rustfmt::skip]
#[doc(hidden)]
pub const USUAL: &Vocabulary<Column> = &[
    (Column::Frequency, &["frequency", "freq", "f", "clock", "khz", "mhz", "ghz"]),
    (Column::Idle, &["idle", "idlepower", "poweridle"]),
    (Column::Busy, &["busy", "onecorebusy", "busypower", "powerbusy", "active", "activepower"]),
    (Column::Cluster, &["cluster"]),
    (Column::Cpus, &["cpus"]),
    (Column::Capacity, &["capacity"]),
];

#[rustfmt::skip]
const FURTHER: &Vocabulary<Column> = &[
    (Column::Frequency, &["cpufreq", "cpufrequency", "clockspeed", "speed", "opp"]),
    (Column::Idle, &["pidle"]),
    (Column::Busy, &[
        "power", "cpupower", "corepower", "loadpower", "pbusy", "load", "w", "mw", "uw", "watts",
    ]),
    (Column::Cluster, &["policy", "domain", "island", "coretype", "cputype"]),
    (Column::Capacity, &["cap", "performance", "perf"]),
];

/// Reads the power table at `path`.
pub fn read(path: &Path) -> Result<PowerTable> {
    text::read(path, MAX_FILE_BYTES, parse)
}

/// Parses the power table of one cluster. Without an idle column, idle power is zero. Further
/// columns, such as volts, are not used.
pub fn parse(text: &str) -> Result<PowerTable> {
    let table = require(text, &[])?;
    match &clusters(&table)?[..] {
        [only] => only.table(),
        several => Err(Error::new(clusters::listed(several))
            .hint("`multirsv import` with --cluster makes a plan's settings from it")
            .at(table.header_line)),
    }
}

#[doc(hidden)]
pub fn names(chosen: &[Choice]) -> Names<'_, Column> {
    Names {
        usual: USUAL,
        further: FURTHER,
        chosen,
    }
}

/// The table in `text`, if a header names a frequency and a busy power.
#[doc(hidden)]
pub fn find<'a>(text: &'a str, chosen: &[Choice]) -> Option<Table<'a, Column>> {
    Table::find(text, names(chosen), |table| {
        table.has(Column::Frequency) && table.has(Column::Busy)
    })
}

/// As [`find`], with an error that says what is missing.
#[doc(hidden)]
pub fn require<'a>(text: &'a str, chosen: &[Choice]) -> Result<Table<'a, Column>> {
    let found = find(text, chosen).or_else(|| Table::closest(text, names(chosen)));
    let mut table = found.ok_or_else(|| {
        Error::new("no header names a frequency and a power")
            .hint("start the table with a line like: mhz,idle_w,busy_w")
    })?;
    let needed = [
        (Column::Frequency, ("frequency", "\"frequency\" or \"MHz\"")),
        (Column::Busy, ("busy", "\"busy\" or \"power\"")),
    ];
    let missing = needed.iter().filter(|(column, _)| !table.has(*column));
    let missing: Vec<_> = missing.map(|&(_, names)| names).collect();
    if !missing.is_empty() {
        return Err(table.lacks("a power table", &missing));
    }
    // These columns only tell clusters apart, so they are no reason to refuse a table of one.
    let has_clusters = table.has(Column::Cluster) || table.has(Column::Cpus);
    table.disown(|table, heading| match heading.key {
        Some(Column::Cluster) => !table.all_cells(heading, |_| true),
        Some(Column::Capacity) => !has_clusters,
        Some(Column::Cpus) => {
            is_unit(&heading.unit) || !table.all_cells(heading, |cell| cpu_list(cell).is_ok())
        }
        _ => false,
    });
    table.check_distinct()?;
    table.check_units(&[Column::Frequency, Column::Idle, Column::Busy], USUAL)?;
    Ok(table)
}

#[doc(hidden)]
pub fn note_on_idle(table: &Table<Column>) -> Option<Note> {
    let text = "the table has no idle power, so it is assumed to be 0 W; \
                add a column \"idle\" if you know it";
    (!table.has(Column::Idle)).then(|| Note::new(table.header_line, text))
}

/// The table's rows by cluster. There is at least one cluster.
#[doc(hidden)]
pub fn clusters(table: &Table<Column>) -> Result<Vec<Cluster>> {
    let label = [Column::Cluster, Column::Cpus]
        .into_iter()
        .find(|&c| table.has(c));
    let (mut clusters, mut name) = (Vec::<Cluster>::new(), String::new());
    for row in table.rows() {
        let row = row?;
        if row.is_named_total() {
            continue;
        }
        // Merged cells name a cluster on its first row only.
        if let Some(label) = label {
            name = (table.get(&row, label, |_, cell| Ok(cell.to_owned()))?).unwrap_or(name);
        }
        let index = clusters.iter().position(|cluster| cluster.is_called(&name));
        let index = index.unwrap_or(clusters.len());
        if index == MAX_CPUS as usize {
            return Err(
                Error::new(format!("more than the limit of {MAX_CPUS} clusters")).at(row.line),
            );
        }
        if index == clusters.len() {
            clusters.push(Cluster::new(&name));
        }
        add_row(table, &row, &mut clusters[index]).map_err(|error| error.at(row.line))?;
    }
    if clusters.is_empty() {
        return Err(Error::new("the power table is empty").at(table.header_line));
    }
    Ok(clusters)
}

fn add_row(table: &Table<Column>, row: &Row, cluster: &mut Cluster) -> Result<()> {
    if cluster.points.len() == MAX_FREQUENCIES {
        let problem = format!("more than the limit of {MAX_FREQUENCIES} frequencies");
        return Err(Error::new(problem));
    }
    let point = PowerPoint {
        frequency: table.require(row, Column::Frequency, Context::frequency)?,
        idle_watts: match table.has(Column::Idle) {
            true => table.require(row, Column::Idle, Context::watts)?,
            false => 0.0,
        },
        busy_watts: table.require(row, Column::Busy, Context::watts)?,
    };
    // Checked now, while the line is known.
    PowerTable::new(vec![point])?;
    if cluster
        .points
        .iter()
        .any(|p| p.frequency == point.frequency)
    {
        return Err(
            Error::new(format!("the power table lists {} twice", point.frequency))
                .hint("if it is of several clusters, name each row's in a column \"cluster\""),
        );
    }
    cluster.points.push(point);

    let cpus = table.get(row, Column::Cpus, |_, cell| cpu_list(cell))?;
    cluster.cpus = cluster.cpus.take().or(cpus);
    let millionths = |context: Context, cell: &str| {
        Ok(Number::parse(cell, context.mark)?.scaled(1_000_000, Round::Down))
    };
    let capacity = table.get(row, Column::Capacity, millionths)?.flatten();
    cluster.capacity = cluster
        .capacity
        .max(capacity.filter(|&capacity| capacity > 0));
    Ok(())
}
