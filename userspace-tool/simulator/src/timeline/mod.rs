// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! Draws a [`Recording`] as an SVG timeline.
//!
//! Each task has a lane, with each level's budget below it. Detail finer than a pixel is merged,
//! so the size of the file does not grow with the length of the recording. A lane whose runs are too
//! fine to draw shows its share of the time instead, as a height.

mod scale;
mod symbols;

use std::ops::Range;

use crate::recording::{ClockTrack, Recording, State, Track};
use crate::svg::{Anchor, Canvas, Font, GRID, INK, duration_label, trimmed};
use scale::{LEFT, RIGHT, Scale};
use symbols::{BUDGET_FILL, BUDGET_LINE, LANE, Symbol};

const WIDTH: f64 = RIGHT + 24.0;
const MARGIN: f64 = 14.0;
/// Room above a lane for releases and misses.
const MARKS: f64 = 16.0;
/// The least height that still shows.
const LOWEST_SHARE: f64 = 0.3;
const CURVE: f64 = 18.0;
const CLOCK: f64 = 36.0;
const CURVE_GAP: f64 = 5.0;
const TRACK_GAP: f64 = 6.0;

/// The timeline of `recording`, as an SVG document.
pub fn svg(recording: &Recording) -> String {
    stacked(std::slice::from_ref(recording))
}

/// Several timelines, one above another, in one SVG document.
pub fn stacked(recordings: &[Recording]) -> String {
    let mut drawing = Drawing::default();
    for recording in recordings {
        drawing.panel(recording);
    }
    drawing.legend();
    let titles: Vec<_> = recordings.iter().map(|r| r.title.as_str()).collect();
    drawing.canvas.finish(&titles.join("; "), WIDTH, drawing.y)
}

#[derive(Default)]
struct Drawing {
    canvas: Canvas,
    /// The top of what is drawn next.
    y: f64,
    /// What the legend must explain.
    used: Vec<Symbol>,
}

impl Drawing {
    fn panel(&mut self, recording: &Recording) {
        self.y += 26.0;
        let mut room = WIDTH - 2.0 * MARGIN;
        if recording.lost_events > 0 {
            let note = format!("{} events were lost", recording.lost_events);
            let at = (RIGHT, self.y);
            self.canvas.text(at, Anchor::End, Font::LABEL, &note);
            room -= Font::LABEL.width(&note) + 2.0 * MARGIN;
        }
        let (at, title) = ((MARGIN, self.y), Font::TITLE.fit(&recording.title, room));
        self.canvas.text(at, Anchor::Start, Font::TITLE, &title);
        self.y += 8.0;

        let scale = Scale::new(recording);
        let tracks = recording.tracks.iter().map(|track| {
            MARKS + LANE + track.levels.len() as f64 * (CURVE_GAP + CURVE) + TRACK_GAP
        });
        let clocks = recording.clocks.len() as f64 * (MARKS + CLOCK + TRACK_GAP);
        let bottom = self.y + tracks.sum::<f64>() + clocks;
        for (x, label) in scale.ticks() {
            self.canvas.line(&[(x, self.y), (x, bottom)], GRID, 1.0);
            let at = (x, bottom + 14.0);
            self.canvas.text(at, Anchor::Middle, Font::SMALL, &label);
        }

        let first_cpu = recording.tracks.first().map(|track| track.cpu);
        let several_cpus = recording.tracks.iter().any(|t| Some(t.cpu) != first_cpu);
        for track in &recording.tracks {
            self.track(&scale, track, several_cpus);
        }
        for clock in &recording.clocks {
            self.clock(&scale, clock);
        }
        let axis = [(LEFT, bottom), (RIGHT, bottom)];
        self.canvas.line(&axis, INK, 1.0);
        self.y = bottom + 20.0;
    }

    fn track(&mut self, scale: &Scale, track: &Track, name_cpu: bool) {
        self.y += MARKS;
        if name_cpu {
            self.label(-1.0, Font::SMALL, &format!("CPU {}", track.cpu));
        }
        self.label(LANE - 4.0, Font::LABEL, &track.name);

        let span = scale.span();
        self.lane(scale, track);
        let base = [(LEFT, self.y + LANE), (RIGHT, self.y + LANE)];
        self.canvas.line(&base, BUDGET_LINE, 0.5);

        for (key, symbol) in [(false, Symbol::Release), (true, Symbol::KeyRelease)] {
            let releases = track.releases(span).filter(|&(_, is_key)| is_key == key);
            let times: Vec<_> = releases.map(|(time, _)| time).collect();
            // A solid row of arrows would say nothing and hide the lane.
            if scale.has_room_for(times.len()) {
                self.bars(symbol, scale.marks(times.into_iter()));
            }
        }
        self.bars(Symbol::Miss, scale.marks(track.misses(span)));
        self.y += LANE;

        for (index, level) in track.levels.iter().enumerate() {
            self.y += CURVE_GAP;
            let [budget, window] = [level.budget_ns, level.window_ns].map(duration_label);
            self.label(CURVE - 4.0, Font::SMALL, &format!("{budget} / {window}"));
            self.curve(scale, &track.budget_curve(index), level.budget_ns, CURVE);
            self.note(Symbol::Budget);
        }
        self.y += TRACK_GAP;
    }

    /// Draws what the task did with the CPU.
    fn lane(&mut self, scale: &Scale, track: &Track) {
        let demotions = track.demotions(scale.span()).into_iter();
        let demoted: Vec<_> = demotions.map(|(_, time)| time).collect();
        let states = track.states(scale.span());
        let [ready, ordinary, promoted] =
            [State::Ready, State::Ordinary, State::Promoted].map(|state| -> Vec<_> {
                let found = states.iter().filter(|(s, _)| *s == state);
                found.map(|(_, time)| time.clone()).collect()
            });
        let unreserved = match track.levels.len() {
            0 => Symbol::Background,
            _ => Symbol::Ordinary,
        };
        if !scale.would_overstate(&promoted) && !scale.would_overstate(&ordinary) {
            for (symbol, times) in [
                (Symbol::Demoted, demoted),
                (Symbol::Ready, ready),
                (unreserved, ordinary),
                (Symbol::Promoted, promoted),
            ] {
                self.bars(symbol, scale.bars(times.into_iter()));
            }
            return;
        }
        let top = [(LEFT, self.y), (RIGHT, self.y)];
        self.canvas.line(&top, GRID, 1.0);
        let below = scale.column_shares(&promoted);
        self.shares(Symbol::Demoted, scale, &demoted, &below);
        self.shares(unreserved, scale, &ordinary, &below);
        self.shares(Symbol::Promoted, scale, &promoted, &vec![0.0; below.len()]);
        let percent = trimmed(100.0 * (scale.share(&promoted) + scale.share(&ordinary)), 2);
        let note = format!("runs {percent}% of the time; the height shows the share");
        self.canvas
            .text((RIGHT, self.y - 3.0), Anchor::End, Font::SMALL, &note);
    }

    /// Draws the share of each column that `times` take, on top of the share `below` it.
    fn shares(&mut self, symbol: Symbol, scale: &Scale, times: &[Range<u64>], below: &[f64]) {
        let columns = Scale::columns().zip(scale.column_shares(times)).zip(below);
        for (((x, width), share), below) in columns.filter(|((_, share), _)| *share > 0.0) {
            let height = (LANE * share).max(LOWEST_SHARE);
            let top = self.y + LANE * (1.0 - below) - height;
            self.canvas.rect((x, top), (width, height), symbol.colour());
            self.note(symbol);
        }
    }

    fn clock(&mut self, scale: &Scale, clock: &ClockTrack) {
        self.y += MARKS;
        let mut corners: Vec<(u64, u64)> = Vec::new();
        for &(time, khz) in &clock.changes {
            corners.extend(corners.last().map(|&(_, before)| (time, before)));
            corners.push((time, khz.into()));
        }
        let top = corners.iter().map(|&(_, khz)| khz).max().unwrap_or(0);
        self.label(14.0, Font::LABEL, &format!("CPU {} frequency", clock.cpu));
        let range = format!("0 to {}MHz", trimmed(top as f64 / 1e3, 1));
        self.label(30.0, Font::SMALL, &range);
        self.curve(scale, &corners, top, CLOCK);
        self.y += TRACK_GAP;
    }

    fn curve(&mut self, scale: &Scale, corners: &[(u64, u64)], full: u64, height: f64) {
        self.y += height;
        let y = |value: f64| self.y - height * (value / full.max(1) as f64).min(1.0);
        let shown = scale.curve(corners).into_iter();
        let line: Vec<_> = shown.map(|(x, value)| (x, y(value))).collect();
        if let Some(&(first, _)) = line.first() {
            let area = [line.as_slice(), &[(RIGHT, self.y), (first, self.y)]].concat();
            self.canvas.polygon(&area, BUDGET_FILL);
            self.canvas.line(&line, BUDGET_LINE, 1.0);
        }
    }

    fn label(&mut self, below: f64, font: Font, text: &str) {
        let text = font.fit(text, LEFT - 10.0 - MARGIN);
        let at = (LEFT - 10.0, self.y + below);
        self.canvas.text(at, Anchor::End, font, &text);
    }

    fn bars(&mut self, symbol: Symbol, bars: Vec<(f64, f64)>) {
        for (x, width) in bars {
            symbol.draw(&mut self.canvas, (x, self.y), width);
            self.note(symbol);
        }
    }

    fn note(&mut self, symbol: Symbol) {
        if !self.used.contains(&symbol) {
            self.used.push(symbol);
        }
    }

    fn legend(&mut self) {
        self.used.sort_unstable();
        self.y += 18.0;
        let mut x = MARGIN;
        for symbol in &self.used {
            let width = 22.0 + Font::SMALL.width(symbol.meaning()) + 14.0;
            if x + width > WIDTH {
                (x, self.y) = (MARGIN, self.y + MARKS + LANE);
            }
            let sample = if symbol.is_mark() { x + 9.0 } else { x };
            symbol.draw(&mut self.canvas, (sample, self.y), 16.0);
            let at = (x + 22.0, self.y + LANE - 4.0);
            self.canvas
                .text(at, Anchor::Start, Font::SMALL, symbol.meaning());
            x += width;
        }
        self.y += LANE + MARGIN;
    }
}
