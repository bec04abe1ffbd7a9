// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! Tables that line up in a terminal and are Markdown too.

/// A column: its heading, and its cell for each row.
pub type Column<T> = (&'static str, fn(&T) -> String);

/// A line for each of `rows`.
pub fn by_rows<T>(columns: &[Column<T>], rows: &[T]) -> String {
    let mut lines = vec![
        columns
            .iter()
            .map(|(heading, _)| heading.to_string())
            .collect(),
    ];
    lines.extend(
        rows.iter()
            .map(|row| columns.iter().map(|(_, cell)| cell(row)).collect()),
    );
    render(&lines)
}

/// The same on its side, which suits few rows of many figures.
pub fn by_columns<T>(columns: &[Column<T>], rows: &[T]) -> String {
    let line = |(heading, cell): &Column<T>| {
        std::iter::once(heading.to_string())
            .chain(rows.iter().map(cell))
            .collect()
    };
    render(&columns.iter().map(line).collect::<Vec<_>>())
}

fn render(lines: &[Vec<String>]) -> String {
    let width = |column: usize| {
        lines
            .iter()
            .map(|line| line[column].len())
            .max()
            .unwrap_or(0)
    };
    let widths: Vec<_> = (0..lines[0].len()).map(width).collect();
    let mut text = String::new();
    for (number, line) in lines.iter().enumerate() {
        text += &format!("| {:1$} |", line[0], widths[0]);
        for (cell, width) in line.iter().zip(&widths).skip(1) {
            text += &format!(" {cell:>width$} |");
        }
        if number == 0 {
            text += &format!("\n|{}|", "-".repeat(widths[0] + 2));
            text.extend(widths[1..].iter().map(|width| "-".repeat(width + 1) + ":|"));
        }
        text += "\n";
    }
    text
}
