// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! Tables as spreadsheets and people save them: any separator, under any title.

mod heading;
mod remarks;
mod rows;

pub use heading::{Choice, Heading, IGNORE, Names, Naming, Vocabulary, bits_in, is_unit, keys};
pub use rows::{Row, Separator, rows};

use crate::error::quoted;
use crate::limits::MAX_TITLE_LINES;
use crate::number::Mark;
use crate::quantity::{Context, Unit};
use crate::{Error, Result};

/// A longer line is not tried as a header.
const LONGEST_HEADER: usize = 4 << 10;
/// The lines, empty or not, that are searched for one.
const SEARCHED_LINES: usize = 100_000;
/// The rows that are searched for a number that shows the decimal mark.
const MARK_SAMPLE: usize = 5000;

/// A header and the rows below it.
#[derive(Debug)]
pub struct Table<'a, K> {
    pub headings: Vec<Heading<K>>,
    pub header_line: usize,
    separator: Separator,
    mark: Mark,
    body: &'a str,
    body_line: usize,
}

/// The first lines of `text` that hold anything: each one's number, itself, and all from it on.
pub fn opening(text: &str) -> impl Iterator<Item = (usize, &str, &str)> {
    let mut rest = text;
    (text.split_inclusive('\n').zip(1..=SEARCHED_LINES))
        .map(move |(line, number)| {
            let from_here = rest;
            rest = &rest[line.len()..];
            (number, line, from_here)
        })
        .filter(|(_, line, _)| !line.trim().is_empty())
        .take(MAX_TITLE_LINES)
        .filter(|(_, line, _)| line.len() <= LONGEST_HEADER)
}

impl<'a, K: Copy + PartialEq + 'static> Table<'a, K> {
    /// Finds the line and separator that name the most columns that `names` knows.
    ///
    /// A title may use a column's name too, so the header must also be the one that `accept`s.
    pub fn find(text: &'a str, names: Names<K>, accept: impl Fn(&Self) -> bool) -> Option<Self> {
        let mut best: Option<((bool, usize), Self)> = None;
        for (number, line, from_here) in opening(text) {
            let mut is_delimited = false;
            for separator in Separator::candidates(line) {
                // Blanks would tear up the headers of a table that has a delimiter.
                if separator == Separator::Blanks && is_delimited {
                    continue;
                }
                let Some(Ok(header)) = rows(line, number, separator).next() else {
                    continue;
                };
                let body = &from_here[line.len()..];
                let table = Self::new(names.headings(header.cells()), number, separator, body);
                is_delimited |= !line.contains('\t') && table.is_as_wide_as_first_row();
                let known = table.known();
                let is_prose = separator == Separator::Blanks && known * 4 < table.headings.len();
                if accept(&table) && !is_prose {
                    let table = table.with_units_row();
                    let score = (table.fits_first_row(), known);
                    if best.as_ref().is_none_or(|(best, _)| score > *best) {
                        best = Some((score, table));
                    }
                }
            }
            if best.as_ref().is_some_and(|((fits, _), _)| *fits) {
                break;
            }
        }
        best.map(|(_, table)| table.with_mark(None))
    }

    /// The table whose header `names` knows any column of, though not all that it needs.
    pub fn closest(text: &'a str, names: Names<K>) -> Option<Self> {
        let has_number = |row: Row| row.cells().any(|cell| cell.starts_with(char::is_numeric));
        Self::find(text, names, |table| {
            table.known() > 0
                && table.is_as_wide_as_first_row()
                && table.first_row().is_some_and(has_number)
        })
    }

    /// A table whose `body` starts on the line after `header_line`.
    pub fn new(
        headings: Vec<Heading<K>>,
        header_line: usize,
        separator: Separator,
        body: &'a str,
    ) -> Self {
        let mark = match separator {
            Separator::Byte(b';') => Mark::LikelyComma,
            _ => Mark::LikelyPoint,
        };
        Self {
            headings,
            header_line,
            separator,
            mark,
            body,
            body_line: header_line + 1,
        }
    }

    /// Takes the units from the next line, if that is all it holds.
    fn with_units_row(mut self) -> Self {
        let unit = |cell: &str| cell.trim_matches(['(', ')', '[', ']', '-']).to_lowercase();
        let line = self.body.split_inclusive('\n').next().unwrap_or("");
        let Some(Ok(row)) = rows(line, 0, self.separator).next() else {
            return self;
        };
        let is_units = row.cells().any(|cell| is_unit(&unit(cell)))
            && !line.contains(|c: char| c.is_ascii_digit());
        if is_units {
            for heading in self.headings.iter_mut().filter(|h| h.unit.is_empty()) {
                heading.unit = unit(row.cell(heading.column));
            }
            self.body = &self.body[line.len()..];
            self.body_line += 1;
        }
        self
    }

    /// Ends the table before the first line that starts with `word`, and gives that line on.
    pub fn end_at(&mut self, word: &str) -> Option<&'a str> {
        let is_word = |line: &&str| {
            let mut words = line.split(|c: char| !c.is_alphanumeric());
            words.find(|first| !first.is_empty()) == Some(word)
        };
        let lines = self.body.split_inclusive('\n');
        let length = lines.take_while(|line| !is_word(line)).map(str::len).sum();
        let (body, rest) = self.body.split_at(length);
        self.body = body;
        Some(rest).filter(|rest| !rest.is_empty())
    }

    fn first_row(&self) -> Option<Row> {
        let end = self.body.char_indices().nth(LONGEST_HEADER);
        let start = end.map_or(self.body, |(end, _)| &self.body[..end]);
        self.rows_of(start).next()?.ok()
    }

    fn is_as_wide_as_first_row(&self) -> bool {
        let width = self.headings.len();
        width > 1 && self.first_row().is_some_and(|row| row.width() == width)
    }

    /// Whether the next row has data under two known columns, or under every column.
    pub fn fits_first_row(&self) -> bool {
        let Some(row) = self.first_row() else {
            return false;
        };
        let known = || self.known_cells(&row).filter(|cell| !cell.is_empty());
        known().any(|cell| cell.starts_with(|c: char| c.is_ascii_digit()))
            && (known().count() >= self.headings.len().min(2) || self.is_as_wide_as_first_row())
    }

    fn known_cells<'r>(&self, row: &'r Row) -> impl Iterator<Item = &'r str> {
        (self.headings.iter().filter(|heading| heading.key.is_some())).map(|h| row.cell(h.column))
    }

    /// Settles the decimal mark, if the table's numbers show one and only one.
    ///
    /// A column of `counts` shows it too, by the mark that groups its thousands.
    pub fn with_mark(mut self, counts: Option<K>) -> Self {
        let counts = counts.and_then(|key| self.column(key));
        let mut shown = Vec::new();
        for row in self.rows().take(MARK_SAMPLE).flatten() {
            shown.extend(self.known_cells(&row).filter_map(Mark::shown_by));
            shown.extend(counts.and_then(|counts| Mark::shown_by_count(row.cell(counts.column))));
        }
        shown.dedup();
        if let [mark] = shown[..] {
            self.mark = mark;
        }
        self
    }

    /// The rows of data. One with more cells than the header is an error.
    pub fn rows(&self) -> impl Iterator<Item = Result<Row>> {
        self.rows_of(self.body)
    }

    fn rows_of(&self, body: &str) -> impl Iterator<Item = Result<Row>> {
        rows(body, self.body_line, self.separator)
            .filter(|row| !row.as_ref().is_ok_and(Row::is_remark))
            .map(|row| match row {
                Ok(row) if row.width() > self.headings.len() => {
                    let (cells, columns) = (row.width(), self.headings.len());
                    Err(
                        Error::new(format!("{cells} cells in a table of {columns} columns"))
                            .hint(
                                "put quotes around a cell that holds the separator, as in \"1,5\"",
                            )
                            .at(row.line),
                    )
                }
                row => row,
            })
    }

    pub fn column(&self, key: K) -> Option<&Heading<K>> {
        self.headings
            .iter()
            .find(|heading| heading.key == Some(key))
    }

    pub fn has(&self, key: K) -> bool {
        self.column(key).is_some()
    }

    /// The number of columns that have a meaning.
    pub fn known(&self) -> usize {
        self.headings.iter().filter(|h| h.key.is_some()).count()
    }

    /// The index of each of the user's choices that names a column here.
    pub fn choices_used(&self) -> impl Iterator<Item = usize> {
        self.headings
            .iter()
            .filter_map(|heading| match heading.naming {
                Naming::Chosen(index) => Some(index),
                _ => None,
            })
    }

    /// Takes the meaning from each column that `is_misnamed`, unless the user chose it.
    pub fn disown(&mut self, is_misnamed: impl Fn(&Self, &Heading<K>) -> bool) {
        for index in 0..self.headings.len() {
            let heading = &self.headings[index];
            if !matches!(heading.naming, Naming::Chosen(_)) && is_misnamed(self, heading) {
                self.headings[index].key = None;
            }
        }
    }

    /// Whether there are filled cells under `heading`, and all of them pass `test`.
    pub fn all_cells(&self, heading: &Heading<K>, test: impl Fn(&str) -> bool) -> bool {
        let rows = self.rows().flatten();
        let mut filled = rows
            .filter(|row| !is_blank(row.cell(heading.column)))
            .peekable();
        filled.peek().is_some() && filled.all(|row| test(row.cell(heading.column)))
    }

    /// Parses the cell of `row` under `key`. `None` if there is no such column, or it is empty.
    pub fn get<T>(
        &self,
        row: &Row,
        key: K,
        parse: impl FnOnce(Context, &str) -> Result<T>,
    ) -> Result<Option<T>> {
        let Some(heading) = self.column(key) else {
            return Ok(None);
        };
        let cell = row.cell(heading.column);
        if is_blank(cell) {
            return Ok(None);
        }
        let context = Context {
            mark: self.mark,
            unit: Unit::parse(&heading.unit),
            elsewhere: ", or in the header",
        };
        parse(context, cell).map(Some).map_err(|error| {
            error
                .about(format!("column {}", quoted(&heading.text)))
                .at(row.line)
        })
    }

    /// As [`Self::get`], for a cell that must be filled.
    pub fn require<T>(
        &self,
        row: &Row,
        key: K,
        parse: impl FnOnce(Context, &str) -> Result<T>,
    ) -> Result<T> {
        self.get(row, key, parse)?.ok_or_else(|| {
            let name = self.column(key).map_or("", |heading| &heading.text);
            Error::new(format!("column {} is empty", quoted(name)))
                .hint("fill it in, or start the line with \"# \" to leave it out")
                .at(row.line)
        })
    }
}

fn is_blank(cell: &str) -> bool {
    matches!(cell, "" | "-" | "–" | "—")
}
