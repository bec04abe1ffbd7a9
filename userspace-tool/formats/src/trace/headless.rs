// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! The columns of a trace that has no header, from what its first rows hold.
//!
//! The layouts in use are `[number] [type] size`; `number type time size`, as Fitzek and
//! Reisslein publish; and `number time type size`, as Arizona State University does. Measures of
//! quality may follow the size.

use super::layout::Column;
use super::listing::frame_kind;
use crate::cadence::Cadence;
use crate::number::{Mark, Number, Round};
use crate::quantity::{self, Context};
use crate::table::{self, Heading, Names, Naming, Row, Separator, Table};

/// The rows that are looked at.
const SAMPLE: usize = 48;
/// No PSNR, quantiser or score is above this.
const BEST_QUALITY: u64 = 100;

pub(super) fn find<'a>(text: &'a str, names: Names<Column>) -> Option<Table<'a, Column>> {
    let mut above = "";
    table::opening(text).find_map(|(number, line, from_here)| {
        let above = std::mem::replace(&mut above, line);
        // Blanks first, so that a lone "1,542" is one number.
        Separator::candidates(line).rev().find_map(|separator| {
            let sample = Sample::of(line, from_here, separator)?;
            let mut headings = sample.headings(above, separator);
            names.apply_choices(&mut headings);
            for time in headings.iter_mut().filter(|h| h.key == Some(Column::Time)) {
                // A chosen column is in the user's unit.
                time.unit = if time.naming == Naming::Usual {
                    "ms"
                } else {
                    ""
                }
                .to_owned();
            }
            let table = Table::new(headings, number - 1, separator, from_here);
            (table.has(Column::Size) || table.has(Column::DecodeTime)).then_some(table)
        })
    })
}

fn is_duration(cell: &str) -> bool {
    quantity::work(cell).is_ok()
}

fn is_count(cell: &str) -> bool {
    Context::NONE.whole::<u64>(cell).is_ok()
}

/// The value of `cell` in thousandths, taking any mark for a decimal one.
fn thousandths(cell: &str) -> Option<u64> {
    let read = |mark| Number::parse(cell, mark).ok()?.scaled(1000, Round::Down);
    read(Mark::Point).min(read(Mark::Comma))
}

struct Sample {
    rows: Vec<Row>,
    /// The columns that hold anything: doubled tabs leave empty ones in a spreadsheet.
    filled: Vec<usize>,
    /// Which of those has the frame's type.
    kind: Option<usize>,
}

impl Sample {
    /// The rows from `line` on, if that has only numbers and at most one frame type.
    fn of(line: &str, from_here: &str, separator: Separator) -> Option<Self> {
        let first = table::rows(line, 0, separator).next()?.ok()?;
        let filled: Vec<usize> = (0..first.width())
            .filter(|&c| !first.cell(c).is_empty())
            .collect();
        let kind = filled
            .iter()
            .position(|&c| frame_kind(first.cell(c)).is_some());
        let is_number =
            |cell: &str| thousandths(cell).is_some() || is_duration(cell) || cell == "inf";
        if !(0..filled.len()).all(|at| Some(at) == kind || is_number(first.cell(filled[at]))) {
            return None;
        }
        let rows = table::rows(from_here, 0, separator).take(SAMPLE).flatten();
        let rows = rows.filter(|row| !row.is_remark()).collect::<Vec<_>>();
        (!rows.is_empty()).then_some(Self { rows, filled, kind })
    }

    fn cells(&self, at: usize) -> impl Iterator<Item = &str> {
        self.rows.iter().map(move |row| row.cell(self.filled[at]))
    }

    fn headings(&self, above: &str, separator: Separator) -> Vec<Heading<Column>> {
        let heading = |column: usize| Heading {
            column,
            text: (column + 1).to_string(),
            name: String::new(),
            key: None,
            naming: Naming::Usual,
            unit: String::new(),
        };
        let width = self.filled.last().map_or(0, |last| last + 1);
        let mut headings: Vec<_> = (0..width).map(heading).collect();
        let mut mean = |at: usize, key| headings[self.filled[at]].key = Some(key);
        if let Some(at) = self.kind {
            mean(at, Column::Kind);
        }
        let header = table::rows(above, 0, separator).next().and_then(Result::ok);
        let has_header = header.is_some_and(|row| row.width() >= width && !row.is_remark());
        // Below a header that names no size, other numbers are no damaged sizes.
        let is_cost = |cell| !has_header || is_count(cell) || is_duration(cell);
        let found = self.time_and_cost(has_header);
        if let Some((time, cost)) = found.filter(|&(_, at)| self.cells(at).take(1).all(is_cost)) {
            let is_timed = self.cells(cost).next().is_some_and(is_duration);
            mean(
                cost,
                if is_timed {
                    Column::DecodeTime
                } else {
                    Column::Size
                },
            );
            time.into_iter().for_each(|at| mean(at, Column::Time));
        }
        headings
    }

    fn time_and_cost(&self, has_header: bool) -> Option<(Option<usize>, usize)> {
        let (kind, width) = (self.kind, self.filled.len());
        match kind {
            None if width == 1 => {
                let first = self.cells(0).next()?;
                let splits = first.contains(',') && !is_count(first) && !is_duration(first);
                (!splits).then_some((None, 0))
            }
            None => {
                // Any table of numbers looks like this, so it must have no header of its own.
                let is_even = self
                    .rows
                    .iter()
                    .take(3)
                    .filter(|row| row.width() == self.rows[0].width());
                let size = usize::from(self.is_regular(0));
                let is_sizes = self.most(size, is_count) && !self.is_regular(size);
                let is_rated = (size + 1..width).all(|at| self.is_quality(at));
                (!has_header && is_even.count() == 3 && is_sizes && is_rated)
                    .then_some((None, size))
            }
            Some(at @ 0..=1) if width == at + 2 => Some((None, at + 1)),
            Some(at @ 0..=1) if width > at + 2 => {
                let is_rated = self.is_quality(at + 2)
                    && !(self.is_regular(at + 1) && self.cells(at + 2).take(1).all(is_count));
                Some(if is_rated {
                    (None, at + 1)
                } else {
                    (Some(at + 1), at + 2)
                })
            }
            Some(2) if width > 3 => Some((Some(1), 3)),
            Some(_) => None,
        }
    }

    fn is_quality(&self, at: usize) -> bool {
        let is_score =
            |cell: &str| thousandths(cell).is_some_and(|value| value <= BEST_QUALITY * 1000);
        self.most(at, |cell| is_score(cell) || cell == "inf")
    }

    /// Whether nearly all cells of a column pass `test`: one bad cell is to be blamed by its line.
    fn most(&self, at: usize, test: impl Fn(&str) -> bool) -> bool {
        self.cells(at).filter(|cell| test(cell)).count() * 10 >= self.rows.len() * 9
    }

    /// Whether a column goes up in even steps once sorted, as frame numbers and times do.
    fn is_regular(&self, at: usize) -> bool {
        let value = |cell| match Context::NONE.whole::<u64>(cell) {
            Ok(count) => Some(i128::from(count) * 1000),
            Err(_) => thousandths(cell).map(i128::from),
        };
        let mut values: Vec<i128> = self.cells(at).filter_map(value).collect();
        values.sort_unstable();
        values.dedup();
        let is_even = |cadence: Cadence| {
            !cadence.speeds_up && (cadence.strays.len() + cadence.late.len()) * 4 <= values.len()
        };
        values.len() * 4 > self.rows.len() * 3 && Cadence::of(&values, None).is_none_or(is_even)
    }
}
