// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! Text in aligned columns, for a terminal or as Markdown.

#![forbid(unsafe_code)]

mod escape;

use std::fmt;

use unicode_width::UnicodeWidthStr;

pub use escape::safe;

/// Rows under a heading. It displays with two spaces between columns.
pub struct Table {
    right_aligned: Vec<bool>,
    /// The heading is the first.
    rows: Vec<Vec<String>>,
}

impl Table {
    /// A heading that starts with `>` aligns its column to the right, as numbers want.
    pub fn new(headings: &[impl AsRef<str>]) -> Self {
        let headings = || headings.iter().map(AsRef::as_ref);
        let names = headings().map(|name| name.trim_start_matches('>').into());
        Self {
            right_aligned: headings().map(|name| name.starts_with('>')).collect(),
            rows: vec![names.collect()],
        }
    }

    /// Adds a row. Its cells are made [`safe`] for the terminal.
    pub fn row(&mut self, cells: impl IntoIterator<Item = String>) {
        let cells = cells.into_iter().map(|cell| safe(&cell));
        self.rows.push(cells.collect());
    }

    /// Markdown that lines up in a terminal too.
    pub fn markdown(&self) -> String {
        self.markdown_padded_to(&self.widths())
    }

    /// Markdown without the padding, for tables that are too wide to read as text.
    pub fn compact_markdown(&self) -> String {
        self.markdown_padded_to(&vec![1; self.right_aligned.len()])
    }

    fn markdown_padded_to(&self, widths: &[usize]) -> String {
        let line = |row: &Vec<String>| format!("| {} |\n", self.pad(row, widths).join(" | "));
        let mut text = line(&self.rows[0]);
        for (width, &right) in widths.iter().zip(&self.right_aligned) {
            text.extend(["|", &"-".repeat(width + 1), if right { ":" } else { "-" }]);
        }
        text += "|\n";
        text.extend(self.rows[1..].iter().map(line));
        text
    }

    fn widths(&self) -> Vec<usize> {
        let mut widths = vec![0; self.right_aligned.len()];
        for row in &self.rows {
            for (width, cell) in widths.iter_mut().zip(row) {
                *width = cell.width().max(*width);
            }
        }
        widths
    }

    /// Pads by the terminal's columns; `format!` would count characters.
    fn pad(&self, row: &[String], widths: &[usize]) -> Vec<String> {
        let columns = row.iter().zip(widths).zip(&self.right_aligned);
        let padded = columns.map(|((cell, width), &right)| {
            let padding = " ".repeat(width.saturating_sub(cell.width()));
            match right {
                true => padding + cell,
                false => cell.clone() + &padding,
            }
        });
        padded.collect()
    }
}

impl fmt::Display for Table {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let widths = self.widths();
        for row in &self.rows {
            writeln!(f, "{}", self.pad(row, &widths).join("  ").trim_end())?;
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn sample() -> Table {
        let mut table = Table::new(&["task", ">jobs", "note"]);
        table.row(["映像", "7", "a\nb"].map(String::from));
        table.row(["audio", "12000", "-"].map(String::from));
        table
    }

    #[test]
    fn text_lines_up_by_the_terminals_columns() {
        let expected = [
            "task    jobs  note\n",
            "映像       7  a\\nb\n",
            "audio  12000  -\n",
        ];
        assert_eq!(sample().to_string(), expected.concat());
    }

    #[test]
    fn markdown_lines_up_and_states_the_alignment() {
        let expected = [
            "| task  |  jobs | note |\n",
            "|-------|------:|------|\n",
            "| 映像  |     7 | a\\nb |\n",
            "| audio | 12000 | -    |\n",
        ];
        assert_eq!(sample().markdown(), expected.concat());
    }

    #[test]
    fn compact_markdown_has_no_padding() {
        let expected = [
            "| task | jobs | note |\n",
            "|---|--:|---|\n",
            "| 映像 | 7 | a\\nb |\n",
            "| audio | 12000 | - |\n",
        ];
        assert_eq!(sample().compact_markdown(), expected.concat());
    }
}
