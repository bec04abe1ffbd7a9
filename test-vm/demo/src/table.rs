// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! Results as tables, from a list of their figures.

use multirsv_table::Table;

/// A column: its heading, and its cell for each row.
pub type Column<T> = (&'static str, fn(&T) -> String);

/// A line for each of `rows`.
pub fn by_rows<T>(columns: &[Column<T>], rows: &[T]) -> String {
    let headings = columns.iter().map(|(heading, _)| heading.to_string());
    let mut table = labels_then_figures(headings);
    for row in rows {
        table.row(columns.iter().map(|(_, cell)| cell(row)));
    }
    table.markdown()
}

/// The same on its side, which suits few rows of many figures.
pub fn by_columns<T>(columns: &[Column<T>], rows: &[T]) -> String {
    let line = |&(heading, cell): &Column<T>| {
        std::iter::once(heading.to_string()).chain(rows.iter().map(cell))
    };
    let mut table = labels_then_figures(line(&columns[0]));
    for column in &columns[1..] {
        table.row(line(column));
    }
    table.markdown()
}

fn labels_then_figures(mut headings: impl Iterator<Item = String>) -> Table {
    let mut aligned = Vec::from_iter(headings.next());
    aligned.extend(headings.map(|heading| format!(">{heading}")));
    Table::new(&aligned)
}
