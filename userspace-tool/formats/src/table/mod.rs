// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! Tables as spreadsheets and people save them: any separator, under any title.

mod rows;

pub(crate) use rows::{Row, Separator, rows};

use crate::error::quoted;
use crate::limits::MAX_TITLE_LINES;
use crate::number::Mark;
use crate::quantity::{Context, Unit};
use crate::{Error, Note, Result};

/// A longer line is not tried as a header.
const LONGEST_HEADER: usize = 4 << 10;
/// The lines, empty or not, that are searched for one.
const SEARCHED_LINES: usize = 100_000;
/// The rows that are searched for a number that shows the decimal mark.
const MARK_SAMPLE: usize = 5000;

/// The columns that a format knows, each with the names that people give it.
pub(crate) type Vocabulary<K> = [(K, &'static [&'static str])];

/// One cell of a header.
#[derive(Clone, Debug)]
pub(crate) struct Heading<K> {
    pub column: usize,
    pub text: String,
    /// In lower case, without its unit, spaces or punctuation.
    pub name: String,
    /// What it means, if the format knows.
    pub key: Option<K>,
    /// The unit as written, in lower case: `ms` from `Period (ms)` or `period_ms`.
    pub unit: String,
}

impl<K: Copy> Heading<K> {
    fn parse(column: usize, text: &str, vocabulary: &Vocabulary<K>) -> Self {
        let lower = text.to_lowercase();
        let (name, bracket) = lower.split_once(['(', '[']).unwrap_or((&lower, ""));
        let mut words: Vec<&str> = (name.split(|c: char| !c.is_alphanumeric()))
            .filter(|word| !word.is_empty() && *word != "in")
            .collect();
        let unit = match words[..] {
            [only] if is_unit(only) => only,
            // In "T_min", it is not minutes.
            [_, .., last] if is_unit(last) && last != "min" => words.pop().unwrap_or(last),
            _ => bracket.trim_matches([')', ']', ' ']),
        };
        let name = words.concat();
        let known = vocabulary.iter().find(|(_, names)| names.contains(&&*name));
        Self {
            column,
            text: text.to_owned(),
            key: known.map(|&(key, _)| key),
            unit: unit.to_owned(),
            name,
        }
    }
}

fn is_unit(word: &str) -> bool {
    Unit::parse(word).is_some() || ["bits", "bit"].contains(&word)
}

/// A header and the rows below it.
#[derive(Debug)]
pub(crate) struct Table<'a, K> {
    pub headings: Vec<Heading<K>>,
    pub header_line: usize,
    separator: Separator,
    mark: Mark,
    body: &'a str,
    body_line: usize,
}

/// The first lines of `text` that hold anything: each one's number, itself, and all from it on.
pub(crate) fn opening(text: &str) -> impl Iterator<Item = (usize, &str, &str)> {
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

impl<'a, K: Copy + PartialEq> Table<'a, K> {
    /// Finds the line and separator that name the most columns of `vocabulary`.
    ///
    /// A title may use a column's name too, so the header must also be the one that `accept`s.
    pub(crate) fn find(
        text: &'a str,
        vocabulary: &Vocabulary<K>,
        accept: impl Fn(&Self) -> bool,
    ) -> Option<Self> {
        let mut best: Option<((bool, usize), Self)> = None;
        for (number, line, from_here) in opening(text) {
            for separator in Separator::candidates(line) {
                let Some(Ok(header)) = rows(line, number, separator).next() else {
                    continue;
                };
                let headings = (header.cells().enumerate())
                    .map(|(column, text)| Heading::parse(column, text, vocabulary));
                let body = &from_here[line.len()..];
                let table = Self::new(headings.collect(), number, separator, body);
                let known = table.headings.iter().filter(|h| h.key.is_some()).count();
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

    /// A table whose `body` starts on the line after `header_line`.
    pub(crate) fn new(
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

    /// Whether the next row has data under two known columns, or under the only column.
    pub(crate) fn fits_first_row(&self) -> bool {
        let end = self.body.char_indices().nth(LONGEST_HEADER);
        let start = end.map_or(self.body, |(end, _)| &self.body[..end]);
        let Some(Ok(row)) = self.rows_of(start).next() else {
            return false;
        };
        let known = || self.known_cells(&row).filter(|cell| !cell.is_empty());
        known().any(|cell| cell.starts_with(|c: char| c.is_ascii_digit()))
            && known().count() >= self.headings.len().min(2)
    }

    fn known_cells<'r>(&self, row: &'r Row) -> impl Iterator<Item = &'r str> {
        (self.headings.iter().filter(|heading| heading.key.is_some())).map(|h| row.cell(h.column))
    }

    /// Settles the decimal mark, if the table's numbers show one and only one.
    ///
    /// A column of `counts` shows it too, by the mark that groups its thousands.
    pub(crate) fn with_mark(mut self, counts: Option<K>) -> Self {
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
    pub(crate) fn rows(&self) -> impl Iterator<Item = Result<Row>> {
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

    pub(crate) fn column(&self, key: K) -> Option<&Heading<K>> {
        self.headings
            .iter()
            .find(|heading| heading.key == Some(key))
    }

    pub(crate) fn has(&self, key: K) -> bool {
        self.column(key).is_some()
    }

    /// Names each line above the table that starts like a row of numbers, lest it be one.
    pub(crate) fn notes_on_title(&self, text: &str) -> impl Iterator<Item = Note> {
        let above =
            opening(text).take_while(|&(_, _, from_here)| from_here.len() > self.body.len());
        (above.filter(|(_, line, _)| line.trim().starts_with(char::is_numeric))).map(
            |(number, line, _)| {
                Note::new(
                    number,
                    format!("{} is taken for a title", quoted(line.trim())),
                )
            },
        )
    }

    /// Names each column that the format does not know.
    pub(crate) fn notes_on_columns(&self) -> impl Iterator<Item = Note> {
        let unknown = self.headings.iter().filter(|heading| heading.key.is_none());
        unknown.map(|heading| {
            let column = match &*heading.text {
                "" => (heading.column + 1).to_string(),
                text => quoted(text),
            };
            Note::new(
                self.header_line,
                format!("not carried over: column {column}"),
            )
        })
    }

    /// Refuses two columns that mean the same.
    pub(crate) fn check_distinct(&self) -> Result<()> {
        for heading in &self.headings {
            let first = heading.key.and_then(|key| self.column(key));
            if let Some(first) = first.filter(|first| first.column != heading.column) {
                let (first, second) = (quoted(&first.text), quoted(&heading.text));
                return Err(
                    Error::new(format!("columns {first} and {second} mean the same"))
                        .hint("remove or rename one")
                        .at(self.header_line),
                );
            }
        }
        Ok(())
    }

    /// Parses the cell of `row` under `key`. `None` if there is no such column, or it is empty.
    pub(crate) fn get<T>(
        &self,
        row: &Row,
        key: K,
        parse: impl FnOnce(Context, &str) -> Result<T>,
    ) -> Result<Option<T>> {
        let Some(heading) = self.column(key) else {
            return Ok(None);
        };
        let cell = row.cell(heading.column);
        if matches!(cell, "" | "-" | "–" | "—") {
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
    pub(crate) fn require<T>(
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
