// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! Power tables: CSV with a frequency, an idle power and a busy power in each row.

use std::path::Path;

use multirsv_analysis::limits::MAX_FREQUENCIES;
use multirsv_analysis::{PowerPoint, PowerTable};

use crate::limits::MAX_FILE_BYTES;
use crate::quantity::Context;
use crate::table::{Row, Table, Vocabulary};
use crate::{Error, Note, Result, text};

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Column {
    Frequency,
    Idle,
    Busy,
}

const VOCABULARY: &Vocabulary<Column> = &[
    (
        Column::Frequency,
        &["frequency", "freq", "f", "clock", "khz", "mhz", "ghz"],
    ),
    (Column::Idle, &["idle", "idlepower", "poweridle"]),
    (
        Column::Busy,
        &[
            "busy",
            "onecorebusy",
            "busypower",
            "powerbusy",
            "active",
            "activepower",
        ],
    ),
];

/// Reads the power table at `path`.
pub fn read(path: &Path) -> Result<PowerTable> {
    text::read(path, MAX_FILE_BYTES, parse)
}

/// Parses a power table. Further columns, such as volts, are not used.
pub fn parse(text: &str) -> Result<PowerTable> {
    parse_noting(text, &mut Vec::new())
}

pub(crate) fn parse_noting(text: &str, notes: &mut Vec<Note>) -> Result<PowerTable> {
    let table = find(text).ok_or_else(|| {
        Error::new("no header names a frequency, an idle power and a busy power")
            .hint("start the table with a line like: mhz,idle_w,busy_w")
    })?;
    notes.extend(table.notes_on_title(text).chain(table.notes_on_columns()));
    from_table(&table)
}

pub(crate) fn find(text: &str) -> Option<Table<'_, Column>> {
    Table::find(text, VOCABULARY, |table| {
        VOCABULARY.iter().all(|&(column, _)| table.has(column))
    })
}

fn from_table(table: &Table<Column>) -> Result<PowerTable> {
    table.check_distinct()?;
    let mut points: Vec<PowerPoint> = Vec::new();
    for row in table.rows() {
        let row = row?;
        if points.len() == MAX_FREQUENCIES {
            let problem = format!("more than the limit of {MAX_FREQUENCIES} frequencies");
            return Err(Error::new(problem).at(row.line));
        }
        let point = point(table, &row)?;
        // Checked with any twin now, while the line is known.
        let twin = points.iter().find(|p| p.frequency == point.frequency);
        PowerTable::new(twin.into_iter().copied().chain([point]).collect())
            .map_err(|error| Error::from(error).at(row.line))?;
        points.push(point);
    }
    PowerTable::new(points).map_err(|error| Error::from(error).at(table.header_line))
}

fn point(table: &Table<Column>, row: &Row) -> Result<PowerPoint> {
    Ok(PowerPoint {
        frequency: table.require(row, Column::Frequency, Context::frequency)?,
        idle_watts: table.require(row, Column::Idle, Context::watts)?,
        busy_watts: table.require(row, Column::Busy, Context::watts)?,
    })
}
