// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! What the user is told about a header: what is left out, and what is wrong or missing.

use super::heading::look_up;
use super::{Heading, Table, Vocabulary, opening};
use crate::error::quoted;
use crate::quantity::Unit;
use crate::{Error, Note, Result};

/// The most headers that a message quotes.
const LISTED_HEADERS: usize = 12;

impl<K: Copy + PartialEq + 'static> Table<'_, K> {
    /// Names each line above the table that starts like a row of numbers, lest it be one.
    pub fn notes_on_title(&self, text: &str) -> impl Iterator<Item = Note> {
        let above = opening(text).take_while(|&(number, _, _)| number < self.body_line);
        (above.filter(|(_, line, _)| line.trim().starts_with(char::is_numeric))).map(
            |(number, line, _)| {
                let text = format!("{} is taken for a title", quoted(line.trim()));
                Note::new(number, text)
            },
        )
    }

    /// Names each column that the format does not know.
    pub fn notes_on_columns(&self) -> impl Iterator<Item = Note> {
        let unknown = self.headings.iter().filter(|heading| heading.key.is_none());
        unknown.map(|heading| self.note_on_unknown(heading))
    }

    pub fn note_on_unknown(&self, heading: &Heading<K>) -> Note {
        let column = match &*heading.text {
            "" => (heading.column + 1).to_string(),
            text => quoted(text),
        };
        Note::new(
            self.header_line,
            format!("not carried over: column {column}"),
        )
    }

    /// Refuses two columns that mean the same.
    pub fn check_distinct(&self) -> Result<()> {
        for heading in &self.headings {
            let first = heading.key.and_then(|key| self.column(key));
            if let Some(first) = first.filter(|first| first.column != heading.column) {
                let (first, second) = (quoted(&first.text), quoted(&heading.text));
                return Err(
                    Error::new(format!("columns {first} and {second} mean the same"))
                        .hint(format!(
                            "remove or rename one, or give --column ignore={second}"
                        ))
                        .at(self.header_line),
                );
            }
        }
        Ok(())
    }

    /// Refuses a unit that the `quantities` cannot be converted from, and names any other words
    /// in its place. A second name from `vocabulary`, as in `Period (T)`, needs no note.
    pub fn check_units(&self, quantities: &[K], vocabulary: &Vocabulary<K>) -> Result<Vec<Note>> {
        let mut notes = Vec::new();
        for heading in quantities.iter().filter_map(|&key| self.column(key)) {
            let (column, unit) = (quoted(&heading.text), quoted(&heading.unit));
            if heading.has_foreign_unit() {
                let hint = format!(
                    "write it in a unit such as ms, Hz or mW, or give --column ignore={column}"
                );
                let problem = format!("column {column} is in {unit}, which cannot be converted");
                return Err(Error::new(problem).hint(hint).at(self.header_line));
            }
            let is_understood = heading.unit.is_empty()
                || Unit::parse(&heading.unit).is_some()
                || look_up(vocabulary, &heading.unit.replace('_', "")) == heading.key;
            if !is_understood {
                let text = format!(
                    "column {column}: {unit} is not a known unit, so the unit is that of the \
                     cells or of --unit"
                );
                notes.push(Note::new(self.header_line, text));
            }
        }
        Ok(notes)
    }

    /// The error for a table of this `kind` that is `missing` columns: each one's key and names.
    pub fn lacks(&self, kind: &str, missing: &[(&str, &str)]) -> Error {
        let names: Vec<_> = missing.iter().map(|&(_, names)| names).collect();
        let options: Vec<_> = (missing.iter())
            .map(|(key, _)| format!("--column {key}=HEADER"))
            .collect();
        let (names, options) = (names.join(", and no column "), options.join(" "));
        Error::new(format!(
            "this looks like {kind}, but it has no column {names}"
        ))
        .hint(format!(
            "its columns are {}; add what is missing, or point to it with {options}",
            self.header_list()
        ))
        .at(self.header_line)
    }

    /// The headers as written, in quotes.
    pub fn header_list(&self) -> String {
        let shown = self.headings.iter().take(LISTED_HEADERS);
        let list = shown
            .map(|h| quoted(&h.text))
            .collect::<Vec<_>>()
            .join(", ");
        match self.headings.len().saturating_sub(LISTED_HEADERS) {
            0 => list,
            more => format!("{list} and {more} more"),
        }
    }
}
