// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! Which column of a trace holds what, from its header or else from its first row.

use crate::number::{Mark, Number};
use crate::quantity;
use crate::table::{self, Heading, Row, Separator, Table, Vocabulary};
use crate::video::FrameKind;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Column {
    Kind,
    /// When the frame is shown.
    Time,
    Size,
    DecodeTime,
}

const VOCABULARY: &Vocabulary<Column> = &[
    (Column::Kind, &["type", "frametype", "picttype", "kind"]),
    (
        Column::Time,
        &["time", "displaytime", "timestamp", "ptstime"],
    ),
    (
        Column::Size,
        &[
            "size",
            "framesize",
            "pktsize",
            "length",
            "bytes",
            "sizebytes",
            "bits",
        ],
    ),
    (Column::DecodeTime, &["decode", "decodetime", "dt", "work"]),
];

pub(super) fn frame_kind(cell: &str) -> Option<FrameKind> {
    let is = |names: &[&str]| names.iter().any(|name| name.eq_ignore_ascii_case(cell));
    if is(&["B"]) {
        Some(FrameKind::B)
    } else if is(&["P", "SP", "S", "PB"]) {
        Some(FrameKind::P)
    } else {
        is(&["I", "IDR", "SI"]).then_some(FrameKind::I)
    }
}

/// The trace in `text`, if it looks like one.
pub(crate) fn find(text: &str) -> Option<Table<'_, Column>> {
    let has_cost = |table: &Table<Column>| table.has(Column::Size) || table.has(Column::DecodeTime);
    let headed = Table::find(text, VOCABULARY, has_cost);
    let table = match headed {
        Some(table) if table.fits_first_row() => table,
        _ => headless(text).or(headed)?,
    };
    Some(table.with_mark(Some(Column::Size)))
}

fn headless(text: &str) -> Option<Table<'_, Column>> {
    table::opening(text).find_map(|(number, line, from_here)| {
        // Blanks first, so that a lone "1,542" is one number.
        Separator::candidates(line).rev().find_map(|separator| {
            let row = table::rows(line, number, separator).next()?.ok()?;
            let headings = (columns(&row)?.into_iter().enumerate()).map(|(column, key)| Heading {
                column,
                text: (column + 1).to_string(),
                name: String::new(),
                key,
                unit: if key == Some(Column::Time) { "ms" } else { "" }.to_owned(),
            });
            Some(Table::new(
                headings.collect(),
                number - 1,
                separator,
                from_here,
            ))
        })
    })
}

/// The layouts in use: `size`; `[number] type size`; `number type time size`, as Fitzek and
/// Reisslein publish; and `number time type size ...`, as Arizona State University does.
fn columns(row: &Row) -> Option<Vec<Option<Column>>> {
    use Column::*;
    let is_time = |cell| quantity::work(cell).is_ok();
    let is_number = |cell| Number::parse(cell, Mark::Point).is_ok() || is_time(cell);
    // Doubled tabs that went through a spreadsheet leave empty columns.
    let cells: Vec<&str> = row.cells().filter(|cell| !cell.is_empty()).collect();
    let kind = cells.iter().position(|cell| frame_kind(cell).is_some());
    if !(cells.iter().enumerate()).all(|(at, cell)| Some(at) == kind || is_number(cell)) {
        return None;
    }
    let mut keys = match (kind, cells.len()) {
        (None, 1) => vec![Some(Size)],
        (Some(0), 2) => vec![Some(Kind), Some(Size)],
        (Some(1), 3) => vec![None, Some(Kind), Some(Size)],
        (Some(1), 4) => vec![None, Some(Kind), Some(Time), Some(Size)],
        (Some(2), 4..) => vec![None, Some(Time), Some(Kind), Some(Size)],
        _ => return None,
    };
    let cost = keys.len() - 1;
    if is_time(cells[cost]) {
        keys[cost] = Some(DecodeTime);
    }
    let mut keys = keys.into_iter();
    let key = |cell: &str| match cell {
        "" => None,
        _ => keys.next().flatten(),
    };
    Some(row.cells().map(key).collect())
}
