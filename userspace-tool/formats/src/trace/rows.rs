// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! The frames of a trace that is a table.

use super::layout::{Column, USUAL};
use super::listing::{Listed, Listing, Order, require_frame_kind, too_many_frames};
use super::{Measure, Options, timing};
use crate::limits::MAX_FRAMES;
use crate::number::{Number, Round};
use crate::quantity::{Context, Unit};
use crate::table::{Row, Table, bits_in};
use crate::{Error, Note, Result};

pub(super) fn list(text: &str, mut table: Table<Column>, options: &Options) -> Result<Listing> {
    let mut lines = text.lines().filter(|line| !line.is_empty());
    if lines.nth(MAX_FRAMES + 1).is_some() {
        return Err(too_many_frames());
    }
    let mut listing = Listing::new(Order::Coding);
    settle(&mut table, options, &mut listing.notes)?;
    listing.notes.extend(table.notes_on_title(text));
    listing.choices_used.extend(table.choices_used());
    // x265 ends each run with a summary, and adds the next run to the same file.
    let after = table.end_at("Summary");
    if after.is_some_and(|after| after.contains("-SLICE")) {
        let text = "the log holds several runs of the encoder, and only the first is used";
        listing.notes.push(Note::new(None, text));
    }

    for row in table.rows() {
        listing.push(frame(&table, &row?, options)?)?;
    }
    let by_time = table.has(Column::Time) && listing.frames.iter().flat_map(|f| f.time).is_sorted();
    if by_time || !table.has(Column::Kind) {
        listing.order = Order::Display;
    }
    if table.has(Column::DecodeTime) {
        listing.measure = Measure::Nanoseconds;
    }
    Ok(listing)
}

/// Holds the columns to their units.
fn settle(table: &mut Table<Column>, options: &Options, notes: &mut Vec<Note>) -> Result<()> {
    table.disown(|_, heading| {
        heading.key == Some(Column::Size) && Unit::parse(&heading.unit).is_some()
    });
    if !table.has(Column::Size) && !table.has(Column::DecodeTime) {
        return Err(table.lacks("a frame trace", &[("size", "\"size\" or \"decode\"")]));
    }
    table.check_distinct()?;
    notes.extend(table.check_units(&[Column::Time, Column::DecodeTime], USUAL)?);
    for heading in table
        .headings
        .iter_mut()
        .filter(|heading| heading.unit.is_empty())
    {
        let is_ffprobes = ["ptstime", "timestamptime"]
            .iter()
            .any(|n| heading.name.ends_with(n));
        if is_ffprobes && options.unit.is_none() {
            heading.unit = "s".into();
        }
    }
    Ok(())
}

fn frame(table: &Table<Column>, row: &Row, options: &Options) -> Result<Listed> {
    let kind = |_, cell: &str| require_frame_kind(cell);
    let time =
        |context: Context, cell: &str| timing::timestamp(context.or_unit(options.unit), cell);
    let work = |context: Context, cell: &str| context.or_unit(options.unit).nanos(cell, Round::Up);
    Ok(Listed {
        line: row.line,
        kind: match table.has(Column::Kind) {
            true => Some(table.require(row, Column::Kind, kind)?),
            false => None,
        },
        cost: match table.has(Column::DecodeTime) {
            true => table.require(row, Column::DecodeTime, work)?,
            false => bytes(table, row)?,
        },
        time: match table.has(Column::Time) {
            true => table.require(row, Column::Time, time)?,
            false => None,
        },
    })
}

fn bytes(table: &Table<Column>, row: &Row) -> Result<u64> {
    let unit = table
        .column(Column::Size)
        .and_then(|size| bits_in(&size.unit));
    table.require(row, Column::Size, |context, cell| match unit {
        Some(bits @ 9..) => (Number::parse(cell, context.mark)?.scaled(bits / 8, Round::Up))
            .ok_or_else(|| Error::new("the size is too large")),
        _ => {
            let hint = |e: Error| e.hint("a size is whole; a decode time needs its unit");
            let size: u64 = context.whole(cell).map_err(hint)?;
            Ok(if unit == Some(1) {
                size.div_ceil(8)
            } else {
                size
            })
        }
    })
}
