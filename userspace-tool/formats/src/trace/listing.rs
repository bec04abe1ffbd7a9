// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! Frames as a file lists them, whatever its form, and how they become a [`Trace`].

use multirsv_analysis::Time;

use super::{Measure, Options, Pattern, Trace, timing};
use crate::error::quoted;
use crate::limits::MAX_FRAMES;
use crate::video::FrameKind;
use crate::{Error, Note, Result};

/// One frame, with as much as the file says of it.
#[derive(Clone, Copy, Debug)]
pub(super) struct Listed {
    pub line: usize,
    pub kind: Option<FrameKind>,
    pub cost: u64,
    /// Its timestamp in nanoseconds.
    pub time: Option<i128>,
}

/// The order in which a file lists its frames.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Order {
    Coding,
    Display,
}

#[derive(Debug)]
pub(crate) struct Listing {
    pub(super) frames: Vec<Listed>,
    pub(super) order: Order,
    pub(super) measure: Measure,
    /// The period that the file states outright.
    pub(super) period: Option<Time>,
    pub(super) notes: Vec<Note>,
    /// Indices of the user's choices of columns.
    pub choices_used: Vec<usize>,
}

impl Listing {
    /// An empty list of frame sizes.
    pub(super) fn new(order: Order) -> Self {
        Self {
            frames: Vec::new(),
            order,
            measure: Measure::Bytes,
            period: None,
            notes: Vec::new(),
            choices_used: Vec::new(),
        }
    }

    pub(super) fn push(&mut self, frame: Listed) -> Result<()> {
        self.frames.push(frame);
        match self.frames.len() > MAX_FRAMES + 1 {
            true => Err(too_many_frames()),
            false => Ok(()),
        }
    }

    pub(crate) fn into_trace(mut self, options: &Options) -> Result<Trace> {
        let typed = |(index, frame): (usize, &Listed)| match (frame.kind, &options.gop) {
            (Some(kind), _) => Ok((kind, frame.cost)),
            (None, Some(Pattern(kinds))) => Ok((kinds[index % kinds.len()], frame.cost)),
            (None, None) => Err(Error::new("the trace has no frame types")
                .hint("give its GOP in display order, as in --gop IBBPBBPBBPBB")
                .at(frame.line)),
        };
        let mut frames = (self.frames.iter().enumerate().map(typed)).collect::<Result<Vec<_>>>()?;
        if frames.iter().all(|&(_, cost)| cost == 0) {
            return Err(Error::new("the trace has no frame, or only empty ones"));
        }
        if options.gop.is_some() && self.frames[0].kind.is_some() {
            let text = "the trace has frame types, so the GOP given is not used";
            self.notes.push(Note::new(None, text));
        }
        if self.order == Order::Display {
            to_coding_order(&mut frames);
        }
        let shown = timing::period(&self.frames, &mut self.notes);
        let period = options.period.or(shown).or(self.period).ok_or_else(|| {
            Error::new("the trace does not show its frame rate").hint("give it, as in --rate 25fps")
        })?;
        Ok(Trace {
            period,
            frames,
            measure: self.measure,
            notes: self.notes,
        })
    }
}

pub(super) fn too_many_frames() -> Error {
    Error::new(format!("more than the limit of {MAX_FRAMES} frames"))
        .hint("cut out a part that holds the costliest scenes")
}

/// The note for frames that are left out, the first of them on `line`.
pub(super) fn note_on_other_streams(line: usize, count: usize) -> Note {
    let text =
        format!("this frame is not of the first video stream, and is left out ({count} in all)");
    Note::new(line, text)
}

/// The type that `cell` names. x265 writes `I-SLICE`.
pub(super) fn frame_kind(cell: &str) -> Option<FrameKind> {
    let name = match cell.split_once(['-', '_', ' ']) {
        Some((name, rest))
            if ["slice", "frame"]
                .iter()
                .any(|w| w.eq_ignore_ascii_case(rest)) =>
        {
            name
        }
        _ => cell,
    };
    let is = |names: &[&str]| names.iter().any(|known| known.eq_ignore_ascii_case(name));
    if is(&["B", "BI"]) {
        Some(FrameKind::B)
    } else if is(&["P", "SP", "S", "PB"]) {
        Some(FrameKind::P)
    } else {
        is(&["I", "IDR", "SI"]).then_some(FrameKind::I)
    }
}

pub(super) fn require_frame_kind(cell: &str) -> Result<FrameKind> {
    frame_kind(cell).ok_or_else(|| {
        Error::new(format!("unknown frame type {}", quoted(cell)))
            .hint("the types are I, IDR, P and B")
    })
}

/// Moves each I- or P-frame ahead of the B-frames that are shown before it and depend on it.
fn to_coding_order(frames: &mut [(FrameKind, u64)]) {
    for run in frames.split_inclusive_mut(|&(kind, _)| kind != FrameKind::B) {
        if run.last().is_some_and(|&(kind, _)| kind != FrameKind::B) {
            run.rotate_right(1);
        }
    }
}
