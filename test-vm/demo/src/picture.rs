// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! The demo's picture: for each scheme, its first frames, its clock and its energy.

use multirsv_simulator::svg::{Anchor, Canvas, Font, GRID, INK, MUTED};

use crate::stage::Stage;
use crate::trial::{DRAWN_FRAMES, Results};

const WIDTH: f64 = 990.0;
const MARGIN: f64 = 14.0;
const LEFT: f64 = 180.0;
const PLOT: f64 = 600.0;
const ENERGY: f64 = 120.0;
const ROW: f64 = 112.0;
const FRAMES_HEIGHT: f64 = 56.0;
const CLOCK_HEIGHT: f64 = 32.0;
const TOP_MHZ: f64 = 2000.0;
const I_FRAME: &str = "#1f6fb5";
const OTHER_FRAME: &str = "#a9c8e8";
const DEADLINE: &str = "#c0362c";
const CLOCK: &str = "#e8a33d";

pub fn draw(stage: &Stage, trials: &[Results]) -> String {
    let (title, mut canvas) = (
        "The same video and load, emulated; energy is modelled",
        Canvas::default(),
    );
    canvas.text((MARGIN, 24.0), Anchor::Start, Font::TITLE, title);
    let key = "Bars: when each frame was done, I-frames dark, under the deadline in red. Orange: the frequency, or a governor's mean.";
    canvas.text((MARGIN, 42.0), Anchor::Start, Font::SMALL, key);
    let most = trials
        .iter()
        .map(|trial| trial.cpu.joules)
        .fold(0.0, f64::max);
    let mut top = 62.0;
    for trial in trials {
        canvas.text(
            (MARGIN, top + 34.0),
            Anchor::Start,
            Font::LABEL,
            &trial.name,
        );
        let mean = format!("mean {:.0} MHz", trial.cpu.mean_mhz);
        canvas.text((MARGIN, top + 50.0), Anchor::Start, Font::SMALL, &mean);
        frames(&mut canvas, stage, trial, top);
        clock(&mut canvas, stage, trial, top + FRAMES_HEIGHT + 4.0);
        let (left, length) = (LEFT + PLOT + 24.0, ENERGY * trial.cpu.joules / most);
        canvas.rect((left, top + 32.0), (length, 24.0), MUTED);
        let joules = format!("{:.2} J", trial.cpu.joules);
        canvas.text(
            (left + length + 6.0, top + 48.0),
            Anchor::Start,
            Font::LABEL,
            &joules,
        );
        top += ROW;
    }
    let seconds = (DRAWN_FRAMES as u64 * stage.video.period_ns) as f64 / 1e9;
    canvas.text((LEFT, top - 6.0), Anchor::Start, Font::SMALL, "0 s");
    canvas.text(
        (LEFT + PLOT, top - 6.0),
        Anchor::End,
        Font::SMALL,
        &format!("{seconds:.2} s"),
    );
    canvas.text(
        (LEFT + PLOT + 24.0, top - 6.0),
        Anchor::Start,
        Font::SMALL,
        "energy for the whole clip",
    );
    canvas.finish(title, WIDTH, top + 6.0)
}

fn frames(canvas: &mut Canvas, stage: &Stage, trial: &Results, top: f64) {
    let (step, base) = (PLOT / DRAWN_FRAMES as f64, top + FRAMES_HEIGHT);
    let drawn = stage
        .video
        .frames
        .iter()
        .zip(&trial.responses_ns)
        .take(DRAWN_FRAMES);
    for (index, (frame, &response)) in drawn.enumerate() {
        let height = FRAMES_HEIGHT * (response as f64 / stage.video.period_ns as f64).min(1.1);
        let colour = if frame.is_key() { I_FRAME } else { OTHER_FRAME };
        canvas.rect(
            (LEFT + step * index as f64, base - height),
            (step - 2.0, height),
            colour,
        );
    }
    canvas.line(&[(LEFT, top), (LEFT + PLOT, top)], DEADLINE, 1.0);
    canvas.line(&[(LEFT, base), (LEFT + PLOT, base)], INK, 1.0);
}

fn clock(canvas: &mut Canvas, stage: &Stage, trial: &Results, top: f64) {
    let (span, base) = (
        DRAWN_FRAMES as u64 * stage.video.period_ns,
        top + CLOCK_HEIGHT,
    );
    let x = |time: u64| LEFT + PLOT * time.min(span) as f64 / span as f64;
    let mean = [(0, (trial.cpu.mean_mhz * 1e3) as u32)];
    let speeds = if trial.speeds.is_empty() {
        &mean[..]
    } else {
        &trial.speeds
    };
    let ends = speeds.iter().skip(1).map(|change| change.0).chain([span]);
    let mut outline = vec![(LEFT, base)];
    for (&(start, khz), end) in speeds.iter().zip(ends) {
        let y = base - CLOCK_HEIGHT * f64::from(khz) / 1e3 / TOP_MHZ;
        outline.extend([(x(start), y), (x(end), y)]);
    }
    outline.push((LEFT + PLOT, base));
    canvas.rect((LEFT, top), (PLOT, CLOCK_HEIGHT), GRID);
    canvas.polygon(&outline, CLOCK);
}
