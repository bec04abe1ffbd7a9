// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! Text split into rows of cells, each row with its line.

use csv::StringRecord;

use crate::quantity::Unit;
use crate::{Error, Result};

/// What stands between two cells.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Separator {
    /// CSV with this delimiter.
    Byte(u8),
    /// Runs of tabs or spaces.
    Blanks,
}

impl Separator {
    /// Those that could split `line`, likeliest first: a comma may be only a decimal mark.
    pub fn candidates(line: &str) -> impl DoubleEndedIterator<Item = Self> {
        let present = b";\t,|"
            .iter()
            .filter(|byte| line.as_bytes().contains(byte));
        present.map(|&byte| Self::Byte(byte)).chain([Self::Blanks])
    }
}

/// A row that is not empty.
#[derive(Clone, Debug)]
pub struct Row {
    pub line: usize,
    cells: StringRecord,
    starts_quoted: bool,
}

impl Row {
    /// The cell in `column`, trimmed; empty if the row is shorter.
    pub fn cell(&self, column: usize) -> &str {
        let cell = self.cells.get(column).unwrap_or("").trim();
        // CSV only unquotes a cell that follows its delimiter directly.
        let unquoted = cell.strip_prefix('"').and_then(|c| c.strip_suffix('"'));
        unquoted.map_or(cell, str::trim)
    }

    /// The number of cells up to the last that holds anything.
    pub fn width(&self) -> usize {
        (0..self.cells.len())
            .rfind(|&column| !self.cell(column).is_empty())
            .map_or(0, |last| last + 1)
    }

    pub fn cells(&self) -> impl Iterator<Item = &str> {
        (0..self.width()).map(|column| self.cell(column))
    }

    pub fn is_named_total(&self) -> bool {
        let name = self.cell(0).trim_end_matches(':').to_lowercase();
        ["total", "totals", "grand total", "sum"].contains(&&*name)
    }

    /// Whether this is a `#` comment, a ruled line or a Markdown fence.
    ///
    /// `#1` is a name, and `#N/A` a failed formula. Quotes make data of a row's first cell; only
    /// a lone cell is still a remark, as a spreadsheet quotes one that has a comma in it.
    pub fn is_remark(&self) -> bool {
        if self.starts_quoted && self.width() > 1 {
            return false;
        }
        let comment = self.cell(0).strip_prefix('#').is_some_and(|rest| {
            !rest.starts_with(|c: char| c.is_ascii_digit())
                && !rest.ends_with(['!', '?'])
                && rest != "N/A"
        });
        comment
            || self.cell(0).starts_with("```")
            || self.cells.as_slice().chars().all(|c| "-=:+ ".contains(c))
    }
}

/// The rows of `text`, whose first line is number `first_line`.
pub fn rows(
    text: &str,
    first_line: usize,
    separator: Separator,
) -> impl Iterator<Item = Result<Row>> {
    let rows: Box<dyn Iterator<Item = Result<Row>>> = match separator {
        Separator::Byte(delimiter) => Box::new(delimited(text, first_line, delimiter)),
        Separator::Blanks => Box::new(text.lines().zip(first_line..).map(|(text, line)| {
            Ok(Row {
                line,
                cells: at_blanks(text),
                starts_quoted: text.trim_start().starts_with('"'),
            })
        })),
    };
    rows.filter(|row| !row.as_ref().is_ok_and(|row| row.width() == 0))
}

fn delimited(text: &str, first_line: usize, delimiter: u8) -> impl Iterator<Item = Result<Row>> {
    let mut reader = csv::ReaderBuilder::new()
        .delimiter(delimiter)
        .has_headers(false)
        .flexible(true)
        .from_reader(text.as_bytes());
    std::iter::from_fn(move || {
        let before = reader.position().clone();
        let mut cells = StringRecord::new();
        match reader.read_record(&mut cells) {
            Ok(true) => {}
            Ok(false) => return None,
            Err(cause) => return Some(Err(Error::new(cause.to_string()))),
        }
        // The reader's own position is that of the blank lines before the record.
        let raw = &text.as_bytes()[before.byte() as usize..reader.position().byte() as usize];
        let blank_lines = raw.iter().take_while(|&&byte| byte == b'\n').count();
        let line = first_line + (before.line() as usize - 1) + blank_lines;
        let open_quote = || raw.iter().filter(|&&byte| byte == b'"').count() % 2 == 1;
        Some(if cells.as_slice().contains('\n') && open_quote() {
            Err(Error::new("a quote is opened and never closed")
                .hint("close it; a quote inside a quoted cell is written twice")
                .at(line))
        } else {
            Ok(Row {
                line,
                cells,
                starts_quoted: raw.trim_ascii_start().starts_with(b"\""),
            })
        })
    })
}

fn at_blanks(line: &str) -> StringRecord {
    if line.trim().contains('\t') {
        return (line.split('\t').filter(|cell| !cell.trim().is_empty())).collect();
    }
    let mut cells: Vec<String> = Vec::new();
    for word in line.split_whitespace() {
        match cells.last_mut() {
            Some(cell) if continues(cell, word) => cell.extend([" ", word]),
            _ => cells.push(word.to_owned()),
        }
    }
    cells.into()
}

/// Keeps `# Frame`, `Frame No.`, `Time [ms]`, `CPU %`, `1.5 ms` and `"a b"` in one cell.
fn continues(cell: &str, word: &str) -> bool {
    cell == "#"
        || word == "%"
        || (cell.starts_with('"') && cell.matches('"').count() == 1)
        || word.starts_with(['(', '['])
        || word.eq_ignore_ascii_case("no.")
        || (cell.ends_with(|c: char| c.is_ascii_digit())
            && !word.starts_with(|c: char| c.is_ascii_digit())
            && Unit::parse(word).is_some())
}
