// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! Bar charts like the paper's Figures 2 and 3: a panel for each scenario, two bars for each stream.

use multirsv_simulator::svg::{Anchor, Canvas, Font, GRID, INK, round_step};

use crate::results::{Cell, Part, SetResult, total};

const WIDTH: f64 = 960.0;
const MARGIN: f64 = 14.0;
const AXIS: f64 = 40.0;
const PLOT_HEIGHT: f64 = 150.0;
const BAR: f64 = 20.0;
const POLICIES: [(&str, &str); 2] = [("MULTIRSV", "#98a2b3"), ("STATIC-MULTIRSV", "#1f6fb5")];

/// One row of panels, which share a scale.
struct Row<'a> {
    caption: String,
    cells: &'a [Cell],
    /// For each cell with an admitted set, each policy's value.
    values: Vec<Option<[f64; 2]>>,
    /// What stands above a pair of bars.
    label: fn([f64; 2]) -> String,
}

pub fn power(part: &Part) -> String {
    let row = |(index, platform): (usize, &String)| Row {
        caption: format!("{}: {platform}", part.title),
        cells: &part.cells,
        values: means(part, |set| {
            [set.full_speed[index].1.mean, set.planned[index].1.mean]
        }),
        label: |[full, planned]| format!("{:+.1}%", (planned / full - 1.0) * 100.0),
    };
    let rows = part.platforms.iter().enumerate().map(row);
    draw("Modelled mean power of admitted sets", rows)
}

pub fn frames(parts: &[Part]) -> String {
    let rows = parts.iter().map(|part| {
        let sets = part.cells.iter().flat_map(Cell::admitted);
        let found = total(sets.flat_map(SetResult::runs));
        let missed = |set: &SetResult| {
            [set.full_speed[0].0, set.planned[0].0].map(|run| run.frames.missed_bp_share() * 100.0)
        };
        Row {
            caption: format!(
                "{}: {} missed I-frames and {} dynamic failures",
                part.title, found.missed_i, found.dynamic_failures
            ),
            cells: &part.cells,
            values: means(part, missed),
            label: |[full, planned]| format!("{full:.1}, {planned:.1}"),
        }
    });
    draw(
        "Missed B- and P-frames in admitted sets, % of all frames",
        rows,
    )
}

fn means(part: &Part, values: impl Fn(&SetResult) -> [f64; 2]) -> Vec<Option<[f64; 2]>> {
    let of = |cell: &Cell| Some([cell.mean(|s| values(s)[0])?, cell.mean(|s| values(s)[1])?]);
    part.cells.iter().map(of).collect()
}

fn draw<'a>(title: &str, rows: impl Iterator<Item = Row<'a>>) -> String {
    let mut canvas = Canvas::default();
    canvas.text((MARGIN, 26.0), Anchor::Start, Font::TITLE, title);
    for (x, (name, colour)) in [WIDTH - 270.0, WIDTH - 160.0].into_iter().zip(POLICIES) {
        canvas.rect((x, 15.0), (13.0, 13.0), colour);
        canvas.text((x + 19.0, 26.0), Anchor::Start, Font::LABEL, name);
    }
    let mut y = 32.0;
    for row in rows {
        canvas.text((MARGIN, y + 24.0), Anchor::Start, Font::LABEL, &row.caption);
        let base = y + 62.0 + PLOT_HEIGHT;
        row.draw(&mut canvas, base);
        y = base + 46.0;
    }
    canvas.finish(title, WIDTH, y + MARGIN)
}

impl Row<'_> {
    fn draw(&self, canvas: &mut Canvas, base: f64) {
        // The tallest bar leaves room for its label.
        let tallest = self
            .values
            .iter()
            .flatten()
            .flatten()
            .fold(0.01, |a: f64, &b| a.max(b))
            * 1.1;
        let step = round_step(tallest / 6.0);
        let ticks = (tallest / step).ceil();
        let height = |value: f64| PLOT_HEIGHT * value / (ticks * step);
        let decimals = (-step.log10().floor()).max(0.0) as usize;

        let cells: Vec<_> = self.cells.iter().zip(&self.values).collect();
        let panels: Vec<_> = cells
            .chunk_by(|a, b| a.0.scenario == b.0.scenario)
            .collect();
        let pitch = (WIDTH - 2.0 * MARGIN) / panels.len() as f64;
        for (index, (letter, panel)) in ('A'..).zip(panels).enumerate() {
            let (left, width) = (MARGIN + pitch * index as f64 + AXIS, pitch - AXIS);
            let name = format!("({letter}) {}", panel[0].0.scenario);
            let top = (left + width / 2.0, base - PLOT_HEIGHT - 10.0);
            canvas.text(top, Anchor::Middle, Font::LABEL, &name);
            for value in (0..=ticks as u32).map(|tick| f64::from(tick) * step) {
                let (y, label) = (base - height(value), format!("{value:.decimals$}"));
                canvas.line(&[(left, y), (left + width, y)], GRID, 1.0);
                canvas.text((left - 5.0, y + 3.5), Anchor::End, Font::SMALL, &label);
            }
            for (place, (cell, values)) in panel.iter().enumerate() {
                let x = left + width * (place as f64 + 0.5) / panel.len() as f64;
                if let Some(values) = **values {
                    for ((x, value), (_, colour)) in
                        [x - BAR, x].into_iter().zip(values).zip(POLICIES)
                    {
                        canvas.rect((x, base - height(value)), (BAR, height(value)), colour);
                    }
                    let above = (x, base - height(values[0].max(values[1])) - 4.0);
                    canvas.text(above, Anchor::Middle, Font::SMALL, &(self.label)(values));
                }
                let sets = format!("n = {}", cell.admitted().count());
                for (line, text) in (1..).zip(cell.stream.split(' ').chain([sets.as_str()])) {
                    let below = (x, base + 2.0 + 13.0 * f64::from(line));
                    canvas.text(below, Anchor::Middle, Font::SMALL, text);
                }
            }
            canvas.line(&[(left, base), (left + width, base)], INK, 1.0);
        }
    }
}
