// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! The frame rate, and the damage, that a trace's display times show.

use multirsv_analysis::Time;

use crate::Note;

/// When a frame is shown, in nanoseconds, and its line.
pub(super) type Stamp = (u64, usize);

/// The period of frames shown at `stamps`, unless there is only one instant among them.
pub(super) fn period(mut stamps: Vec<Stamp>, notes: &mut Vec<Note>) -> Option<Time> {
    stamps.sort_unstable();
    let (repeats, steps): (Vec<Stamp>, Vec<Stamp>) = (stamps.windows(2))
        .map(|pair| (pair[1].0 - pair[0].0, pair[1].1))
        .partition(|&(step, _)| step == 0);
    if let Some(line) = first_line(&repeats) {
        let count = repeats.len();
        let text = format!(
            "the trace is damaged: this display time is repeated ({count} in all); \
             every frame is counted all the same"
        );
        notes.push(Note::new(line, text));
    }

    let mut sizes: Vec<u64> = steps.iter().map(|&(step, _)| step).collect();
    let middle = sizes.len().checked_sub(1)? / 2;
    let usual = *sizes.select_nth_unstable(middle).1;
    // Times are rounded when they are written, so the usual steps are averaged.
    let (even, uneven): (Vec<Stamp>, Vec<Stamp>) =
        (steps.iter()).partition(|&&(step, _)| step.abs_diff(usual) <= usual / 8);
    let span: u64 = even.iter().map(|&(step, _)| step).sum();
    let period = Time::from_nanos(span / even.len() as u64);
    if let Some(line) = first_line(&uneven) {
        let count = uneven.len();
        let text = format!(
            "this frame is not {period} after the one before ({count} in all); \
             a reserve has one period, so it is taken to be"
        );
        notes.push(Note::new(line, text));
    }
    Some(period)
}

fn first_line(stamps: &[Stamp]) -> Option<usize> {
    stamps.iter().map(|&(_, line)| line).min()
}
