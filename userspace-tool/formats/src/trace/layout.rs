// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! Which column of a trace holds what.

use super::headless;
use crate::table::{Choice, Names, Table, Vocabulary};

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Column {
    Kind,
    /// When the frame is shown.
    Time,
    Size,
    DecodeTime,
}

#[rustfmt::skip]
pub(crate) const USUAL: &Vocabulary<Column> = &[
    (Column::Kind, &["type", "frametype", "picttype", "kind"]),
    (Column::Time, &["time", "displaytime", "timestamp", "ptstime"]),
    (Column::Size, &["size", "framesize", "pktsize", "length", "bytes", "bits"]),
    (Column::DecodeTime, &["decode", "decodetime", "dt", "work"]),
];

#[rustfmt::skip]
const FURTHER: &Vocabulary<Column> = &[
    (Column::Kind, &["slicetype", "picturetype"]),
    (Column::Time, &["pktptstime", "bestefforttimestamptime"]),
    (Column::Size, &["fsize", "packetsize", "framelength"]),
];

pub(crate) fn names(chosen: &[Choice]) -> Names<'_, Column> {
    Names {
        usual: USUAL,
        further: FURTHER,
        chosen,
    }
}

/// The table in `text` whose header names what a frame costs.
pub(crate) fn headed<'a>(text: &'a str, chosen: &[Choice]) -> Option<Table<'a, Column>> {
    Table::find(text, names(chosen), |table| {
        let has_cost = table.has(Column::Size) || table.has(Column::DecodeTime);
        // A column that is chosen by its number would make a header of any row with that number.
        let is_row = table.headings.iter().any(|heading| {
            heading.key.is_some() && heading.text.starts_with(|c: char| c.is_ascii_digit())
        });
        has_cost && !is_row
    })
}

/// The trace in `text`, if it looks like one.
pub(super) fn find<'a>(text: &'a str, chosen: &[Choice]) -> Option<Table<'a, Column>> {
    let table = match headed(text, chosen) {
        Some(table) if table.fits_first_row() => table,
        headed => headless::find(text, names(chosen)).or(headed)?,
    };
    Some(table.with_mark(Some(Column::Size)))
}
