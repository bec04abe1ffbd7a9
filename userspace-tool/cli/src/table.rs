// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! Text in aligned columns.

use std::fmt;

use unicode_width::UnicodeWidthStr;

use crate::terminal;

/// Rows under a heading, with two spaces between columns.
pub struct Table {
    right_aligned: Vec<bool>,
    rows: Vec<Vec<String>>,
}

impl Table {
    /// A heading that starts with `>` aligns its column to the right, as numbers want.
    pub fn new(headings: &[&str]) -> Self {
        let names = headings
            .iter()
            .map(|name| name.trim_start_matches('>').into());
        Self {
            right_aligned: headings.iter().map(|name| name.starts_with('>')).collect(),
            rows: vec![names.collect()],
        }
    }

    /// Adds a row. Its cells are made safe for the terminal.
    pub fn row(&mut self, cells: impl IntoIterator<Item = String>) {
        let cells = cells.into_iter().map(|cell| terminal::safe(&cell));
        self.rows.push(cells.collect());
    }
}

impl fmt::Display for Table {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let mut widths = vec![0; self.right_aligned.len()];
        for row in &self.rows {
            for (width, cell) in widths.iter_mut().zip(row) {
                *width = cell.width().max(*width);
            }
        }
        for row in &self.rows {
            let mut line = String::new();
            for ((cell, width), &right) in row.iter().zip(&widths).zip(&self.right_aligned) {
                let padding = " ".repeat(width - cell.width());
                let (first, second) = if right {
                    (&padding, cell)
                } else {
                    (cell, &padding)
                };
                line.extend([first, second, "  "]);
            }
            writeln!(f, "{}", line.trim_end())?;
        }
        Ok(())
    }
}
