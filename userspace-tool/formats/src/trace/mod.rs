// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! Frame traces: one row for each frame of a video, with its size or its decode time.
//!
//! [`read`] gives a [`Trace`], and [`Trace::stream`] turns its sizes into work.

mod encoder_log;
mod ffprobe;
mod headless;
pub(crate) mod layout;
mod listing;
mod rows;
mod timing;

use std::path::Path;
use std::str::FromStr;

use multirsv_analysis::limits::MAX_WINDOW_PERIODS;
use multirsv_analysis::{Time, Work};

use crate::error::quoted;
use crate::limits::MAX_TRACE_BYTES;
use crate::quantity::TimeUnit;
use crate::table::{Choice, Table};
use crate::video::{Frame, FrameKind, Stream, saturating_work};
use crate::{Error, Note, Result, text};
use listing::Listing;

/// What a trace may leave unsaid. Build it with `..Options::default()`.
#[derive(Clone, Debug, Default)]
pub struct Options {
    /// The frame period, in place of what the display times show.
    pub period: Option<Time>,
    /// The frame types of a trace that has none, and so is in display order.
    pub gop: Option<Pattern>,
    /// The unit of times whose column names none.
    pub unit: Option<TimeUnit>,
}

/// One GOP in display order, written `IBBPBBPBBPBB`, or `12` for an I-frame and 11 P-frames.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Pattern(Vec<FrameKind>);

impl FromStr for Pattern {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let kinds: Option<Vec<FrameKind>> = match text.trim().parse::<u32>() {
            Ok(length @ 1..=MAX_WINDOW_PERIODS) => {
                let mut kinds = vec![FrameKind::I];
                kinds.resize(length as usize, FrameKind::P);
                Some(kinds)
            }
            _ => text
                .trim()
                .split_inclusive(|_| true)
                .map(listing::frame_kind)
                .collect(),
        };
        match kinds {
            Some(kinds) if kinds.first() == Some(&FrameKind::I) => Ok(Self(kinds)),
            _ => Err(Error::new(format!("{} is not a GOP", quoted(text)))
                .hint("write its frames from the I-frame on, as in IBBPBBPBBPBB, or its length")),
        }
    }
}

/// What a trace says of each frame.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Measure {
    /// Its size in bytes.
    Bytes,
    /// Its decode time in nanoseconds.
    Nanoseconds,
}

/// How much work a trace's frames are. Work is proportional to what the trace lists.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Scale {
    /// The trace's own decode times.
    AsMeasured,
    /// The mean frame takes so many millionths of the period.
    UtilisationPpm(u32),
    /// The mean frame takes this.
    Mean(Work),
    /// The costliest frame takes this.
    Peak(Work),
}

/// A trace of at least one frame.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Trace {
    /// The time from one frame to the next.
    pub period: Time,
    /// Each frame's type and its [`Self::measure`], in coding order.
    pub frames: Vec<(FrameKind, u64)>,
    /// What the numbers are.
    pub measure: Measure,
    /// Damage that was found, and what was assumed. Show them to the user.
    pub notes: Vec<Note>,
}

/// Reads the trace at `path`, or standard input for `-`.
pub fn read(path: &Path, options: &Options) -> Result<Trace> {
    text::read(path, MAX_TRACE_BYTES, |text| parse(text, options))
}

/// Parses a trace.
pub fn parse(text: &str, options: &Options) -> Result<Trace> {
    list(text, options, &[])?.into_trace(options)
}

/// Whether `text` bears the marks of ffprobe or of an encoder.
pub(crate) fn is_from_a_tool(text: &str) -> bool {
    ffprobe::Form::marked(text).is_some() || encoder_log::Log::of(text).is_some()
}

/// Whether `text` is a table of frames, with or without a header.
pub(crate) fn has_frames(text: &str, chosen: &[Choice]) -> bool {
    ffprobe::Form::unmarked(text).is_some() || layout::find(text, chosen).is_some()
}

/// The frames as `text` lists them, in whatever form.
pub(crate) fn list(text: &str, options: &Options, chosen: &[Choice]) -> Result<Listing> {
    if let Some(form) = ffprobe::Form::marked(text) {
        return form.list();
    }
    if let Some(log) = encoder_log::Log::of(text) {
        return log.list(text);
    }
    let table = layout::find(text, chosen);
    // A header or the user's choice says more than the look of a row.
    let is_described = |table: &Table<_>| {
        let has_header = table
            .headings
            .iter()
            .any(|heading| !heading.name.is_empty());
        (has_header && table.fits_first_row()) || table.choices_used().next().is_some()
    };
    let unmarked = ffprobe::Form::unmarked(text);
    match (table, unmarked) {
        (Some(table), _) if is_described(&table) => rows::list(text, table, options),
        (_, Some(form)) => form.list(),
        (Some(table), None) => rows::list(text, table, options),
        (None, None) => Err(match Table::closest(text, layout::names(chosen)) {
            Some(table) => table.lacks("a frame trace", &[("size", "\"size\" or \"decode\"")]),
            None => Error::new("this is not a frame trace").hint(ffprobe::HINT),
        }),
    }
}

impl Trace {
    /// The frames with their work. Each takes at least a nanosecond.
    pub fn stream(&self, scale: Scale) -> Result<Stream> {
        let costs = || self.frames.iter().map(|&(_, cost)| u128::from(cost));
        let (count, total) = (self.frames.len() as u128, costs().sum::<u128>());
        let (times, over) = match scale {
            Scale::AsMeasured if self.measure == Measure::Nanoseconds => (1, 1),
            Scale::AsMeasured => {
                return Err(
                    Error::new("the trace has frame sizes, not decode times").hint(
                        "say what decoding costs: --utilisation 10%, --mean 4ms or --peak 18ms",
                    ),
                );
            }
            Scale::UtilisationPpm(ppm) => {
                let busy = u128::from(self.period.as_nanos()) * u128::from(ppm);
                (busy.saturating_mul(count), total * 1_000_000)
            }
            Scale::Mean(work) => (u128::from(work.as_nanos()) * count, total),
            Scale::Peak(work) => (work.as_nanos().into(), costs().max().unwrap_or(0)),
        };
        if times == 0 || over == 0 {
            return Err(Error::new("the frames' work and period must be above zero"));
        }
        let frame = |&(kind, cost): &(FrameKind, u64)| {
            let scaled = times.checked_mul(cost.into())?.div_ceil(over);
            let work = saturating_work(scaled.max(1));
            Some(Frame { kind, work })
        };
        let frames = self.frames.iter().map(frame).collect::<Option<_>>();
        Stream::new(
            self.period,
            frames.ok_or_else(|| Error::new("the frames are too large to scale"))?,
        )
    }
}
