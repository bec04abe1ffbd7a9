// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! The frame rate, and the damage, that a trace's timestamps show.

use multirsv_analysis::Time;

use super::listing::Listed;
use crate::cadence::Cadence;
use crate::number::Round;
use crate::quantity::{Context, Unit};
use crate::{Note, Result};

/// When a frame is shown, in nanoseconds, and its line.
type Stamp = (i128, usize);

/// A timestamp in nanoseconds. Those before a clip's start are negative.
pub(super) fn timestamp(context: Context, text: &str) -> Result<Option<i128>> {
    if text.eq_ignore_ascii_case("N/A") {
        return Ok(None);
    }
    let (sign, digits) = text.strip_prefix('-').map_or((1, text), |rest| (-1, rest));
    Ok(Some(sign * i128::from(context.nanos(digits, Round::Up)?)))
}

/// As [`timestamp`], for FFmpeg's seconds, which `-sexagesimal` writes as `0:01:02.5`.
pub(super) fn seconds(text: &str) -> Result<Option<i128>> {
    let context = Context {
        unit: Unit::parse("s"),
        ..Context::NONE
    };
    let text = text.strip_suffix(" s").unwrap_or(text);
    let mut total = 0;
    for part in text.splitn(3, ':') {
        let Some(nanos) = timestamp(context, part)? else {
            return Ok(None);
        };
        total = total * 60 + nanos;
    }
    Ok(Some(total))
}

/// The period of `frames`, unless there is only one instant among them.
pub(super) fn period(frames: &[Listed], notes: &mut Vec<Note>) -> Option<Time> {
    let mut stamps = stamps(frames);
    stamps.sort_unstable();
    let repeats = stamps.windows(2).filter(|pair| pair[0].0 == pair[1].0);
    notes.extend(note_on_first(repeats.map(|pair| pair[1].1), |count| {
        format!(
            "the trace is damaged: this display time is repeated ({count} in all); \
             every frame is counted all the same"
        )
    }));
    stamps.dedup_by_key(|&mut (time, _)| time);

    let times: Vec<i128> = stamps.iter().map(|&(time, _)| time).collect();
    let cadence = Cadence::of(&times, None)?;
    let period = cadence.period;
    if let Some(longest) = cadence.longest_gap.filter(|_| cadence.speeds_up) {
        let text = format!(
            "the frames are {period} to {longest} apart; \
             the period is the shortest gap unless you give --rate"
        );
        notes.push(Note::new(None, text));
        return Some(period);
    }
    let uneven = cadence.strays.iter().chain(&cadence.late);
    notes.extend(note_on_first(uneven.map(|&at| stamps[at].1), |count| {
        format!(
            "this frame is not {period} after the one before ({count} in all); \
             a reserve has one period, so it is taken to be"
        )
    }));
    Some(period)
}

/// The frames' timestamps. MPEG streams stamp only some frames, and the rest lie evenly between.
fn stamps(frames: &[Listed]) -> Vec<Stamp> {
    let known: Vec<(usize, i128)> = (frames.iter().enumerate())
        .filter_map(|(index, frame)| Some((index, frame.time?)))
        .collect();
    let mut stamps: Vec<Stamp> =
        (known.iter().map(|&(at, time)| (time, frames[at].line))).collect();
    let in_order = known.is_sorted_by_key(|&(_, time)| time);
    for pair in known.windows(2) {
        let ((first, from), (last, to)) = (pair[0], pair[1]);
        if last > first + 1 && !in_order {
            // Out of display order, nothing says where the missing ones belong.
            return Vec::new();
        }
        let time = |at: usize| from + (to - from) * (at - first) as i128 / (last - first) as i128;
        stamps.extend((first + 1..last).map(|at| (time(at), frames[at].line)));
    }
    stamps
}

fn note_on_first(
    lines: impl Iterator<Item = usize> + Clone,
    text: impl FnOnce(usize) -> String,
) -> Option<Note> {
    Some(Note::new(lines.clone().min()?, text(lines.count())))
}
