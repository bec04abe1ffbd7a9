// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! Turns instants into positions, and merges what is too fine to see.

use std::ops::Range;

use crate::recording::Recording;
use crate::svg::{round_step, time_unit, trimmed};

pub(super) const LEFT: f64 = 140.0;
pub(super) const RIGHT: f64 = 936.0;
const THINNEST_BAR: f64 = 0.5;
const CLOSEST_MARKS: f64 = 3.0;
/// The width over which a share of time is taken.
const COLUMN: f64 = 8.0;
const MOST_TICKS: f64 = 12.0;

pub(super) struct Scale {
    origin: u64,
    /// Never empty.
    span: Range<u64>,
}

impl Scale {
    pub(super) fn new(recording: &Recording) -> Self {
        let start = recording.span_ns.start.min(u64::MAX - 1);
        Self {
            origin: recording.origin_ns.min(start),
            span: start..recording.span_ns.end.max(start + 1),
        }
    }

    pub(super) fn span(&self) -> &Range<u64> {
        &self.span
    }

    /// Positions of round instants, with their labels.
    pub(super) fn ticks(&self) -> impl Iterator<Item = (f64, String)> {
        let step = round_step((self.length() / MOST_TICKS).max(1.0)).round() as u64;
        let (first, last) = (self.span.start - self.origin, self.span.end - self.origin);
        let (unit, name) = time_unit(step.saturating_mul(5).max(last / 100));
        (first.div_ceil(step)..=last / step).map(move |tick| {
            let label = format!("{}{name}", trimmed((tick * step) as f64 / unit, 9));
            (self.x(self.origin + tick * step), label)
        })
    }

    /// The left edge and width of a bar for each of `times`, which are in order.
    pub(super) fn bars(&self, times: impl Iterator<Item = Range<u64>>) -> Vec<(f64, f64)> {
        let mut bars: Vec<(f64, f64)> = Vec::new();
        for time in times {
            let (start, end) = (self.x(time.start), self.x(time.end));
            match bars.last_mut() {
                Some((x, width)) if start < *x + *width + THINNEST_BAR / 2.0 => {
                    *width = width.max(end - *x);
                }
                _ => bars.push((start, THINNEST_BAR.max(end - start))),
            }
        }
        bars
    }

    /// Whether bars for `times` would be much wider in all than the time that they stand for.
    pub(super) fn would_overstate(&self, times: &[Range<u64>]) -> bool {
        let bars = self.bars(times.iter().cloned());
        let drawn: f64 = bars.iter().map(|(_, width)| width).sum();
        let real = self.share(times) * (RIGHT - LEFT);
        drawn - real > (real / 4.0).max(4.0 * COLUMN)
    }

    /// The share of the whole span that `times` take.
    pub(super) fn share(&self, times: &[Range<u64>]) -> f64 {
        let lengths = times.iter().map(|time| (time.end - time.start) as f64);
        lengths.fold(0.0, |sum, length| sum + length) / self.length()
    }

    /// The left edge and width of each column of the picture.
    pub(super) fn columns() -> impl Iterator<Item = (f64, f64)> {
        let edges = (0..).map(|column| LEFT + f64::from(column) * COLUMN);
        let edges = edges.take_while(|&x| x < RIGHT);
        edges.map(|x| (x, COLUMN.min(RIGHT - x)))
    }

    /// The share of each column that `times` take.
    pub(super) fn column_shares(&self, times: &[Range<u64>]) -> Vec<f64> {
        let columns: Vec<_> = Self::columns().collect();
        let mut shares = vec![0.0; columns.len()];
        for time in times {
            let (start, end) = (self.x(time.start), self.x(time.end));
            let first = ((start - LEFT) / COLUMN) as usize;
            let touched = columns.iter().zip(&mut shares).skip(first);
            for (&(x, width), share) in touched.take_while(|((x, _), _)| *x < end) {
                *share += (end.min(x + width) - start.max(x)) / width;
            }
        }
        shares
    }

    pub(super) fn has_room_for(&self, marks: usize) -> bool {
        marks as f64 * 2.0 * CLOSEST_MARKS <= RIGHT - LEFT
    }

    /// Bars of no width, for those of `times` that stand apart from the one before.
    pub(super) fn marks(&self, times: impl Iterator<Item = u64>) -> Vec<(f64, f64)> {
        let mut marks: Vec<_> = times.map(|time| (self.x(time), 0.0)).collect();
        marks.dedup_by(|(x, _), (kept, _)| (*x - *kept).abs() < CLOSEST_MARKS);
        marks
    }

    /// Positions and values along the line through `corners`, which stays level after the last.
    pub(super) fn curve(&self, corners: &[(u64, u64)]) -> Vec<(f64, f64)> {
        let Range { start, end } = self.span;
        let inside = corners
            .iter()
            .filter(|&&(time, _)| start < time && time <= end);
        let points: Vec<_> = (value_at(corners, start).map(|value| (LEFT, value)))
            .into_iter()
            .chain(inside.map(|&(time, value)| (self.x(time), value as f64)))
            .chain(value_at(corners, end).map(|value| (RIGHT, value)))
            .collect();

        // So many rises would fill the whole height with ink.
        let rises = points.windows(2).filter(|pair| pair[1].1 > pair[0].1);
        if rises.count() as f64 * CLOSEST_MARKS > RIGHT - LEFT {
            return column_means(&points);
        }

        // Of the points in one column of pixels, the ends and the extremes show.
        let mut shown = Vec::new();
        for column in points.chunk_by(|a, b| a.0.floor() == b.0.floor()) {
            let by_value = |&a: &usize, &b: &usize| column[a].1.total_cmp(&column[b].1);
            let lowest = (0..column.len()).min_by(by_value).unwrap_or(0);
            let highest = (0..column.len()).max_by(by_value).unwrap_or(0);
            let kept = [
                0,
                lowest.min(highest),
                lowest.max(highest),
                column.len() - 1,
            ];
            shown.extend(kept.map(|index| column[index]));
        }
        shown.dedup();
        shown
    }

    fn length(&self) -> f64 {
        (self.span.end - self.span.start) as f64
    }

    fn x(&self, time: u64) -> f64 {
        LEFT + (RIGHT - LEFT) * time.saturating_sub(self.span.start) as f64 / self.length()
    }
}

/// A line of steps, each at the mean that the line through `points` has in one column.
fn column_means(points: &[(f64, f64)]) -> Vec<(f64, f64)> {
    let mut steps = Vec::new();
    for (x, width) in Scale::columns() {
        let first = points.partition_point(|point| point.0 <= x);
        let pieces = points[first.saturating_sub(1)..].windows(2);
        let mut area = 0.0;
        for piece in pieces.take_while(|piece| piece[0].0 < x + width) {
            let ((x0, y0), (x1, y1)) = (piece[0], piece[1]);
            let (from, to) = (x0.max(x), x1.min(x + width));
            if from < to {
                area += (to - from) * (y0 + (y1 - y0) * ((from + to) / 2.0 - x0) / (x1 - x0));
            }
        }
        steps.extend([(x, area / width), (x + width, area / width)]);
    }
    steps
}

fn value_at(corners: &[(u64, u64)], time: u64) -> Option<f64> {
    let passed = corners.iter().take_while(|&&(at, _)| at <= time).count();
    let &(since, from) = corners.get(passed.checked_sub(1)?)?;
    let gained = corners.get(passed).map_or(0.0, |&(until, to)| {
        (to as f64 - from as f64) * (time - since) as f64 / (until - since) as f64
    });
    Some(from as f64 + gained)
}
