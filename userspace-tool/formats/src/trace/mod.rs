// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! Frame traces: one row for each frame of a video, with its size or its decode time.
//!
//! [`read`] gives a [`Trace`], and [`Trace::stream`] turns its sizes into work.

pub(crate) mod layout;
mod timing;

use std::path::Path;
use std::str::FromStr;

use multirsv_analysis::limits::MAX_WINDOW_PERIODS;
use multirsv_analysis::{Time, Work};

use crate::error::quoted;
use crate::limits::{MAX_FRAMES, MAX_TRACE_BYTES};
use crate::number::Round;
use crate::quantity::{Context, TimeUnit};
use crate::table::{Row, Table};
use crate::video::{Frame, FrameKind, Stream, saturating_work};
use crate::{Error, Note, Result, text};
use layout::Column;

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
                .map(layout::frame_kind)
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
    let table = layout::find(text).ok_or_else(|| {
        Error::new("this is not a frame trace")
            .hint("give each frame a line with its number, type, display time in ms and size")
    })?;
    from_table(text, &table, options)
}

fn from_table(text: &str, table: &Table<Column>, options: &Options) -> Result<Trace> {
    table.check_distinct()?;
    if text
        .lines()
        .filter(|line| !line.is_empty())
        .nth(MAX_FRAMES + 1)
        .is_some()
    {
        return Err(
            Error::new(format!("more than the limit of {MAX_FRAMES} frames"))
                .hint("cut out a part that holds the costliest scenes"),
        );
    }
    let mut notes: Vec<Note> = table.notes_on_title(text).collect();
    let (mut frames, mut stamps) = (Vec::new(), Vec::new());
    for row in table.rows() {
        let row = row?;
        frames.push((
            kind(table, &row, frames.len(), options)?,
            cost(table, &row, options)?,
        ));
        if table.has(Column::Time) {
            stamps.push((nanos(table, &row, Column::Time, options)?, row.line));
        }
    }
    if frames.iter().all(|&(_, cost)| cost == 0) {
        return Err(Error::new("the trace has no frame, or only empty ones"));
    }
    if options.gop.is_some() && table.has(Column::Kind) {
        notes.push(Note::new(
            None,
            "the trace has frame types, so the GOP given is not used",
        ));
    }

    let in_display_order = stamps.is_sorted() && !stamps.is_empty();
    if in_display_order || !table.has(Column::Kind) {
        to_coding_order(&mut frames);
    }
    let shown = timing::period(stamps, &mut notes);
    let period = options.period.or(shown).ok_or_else(|| {
        Error::new("the trace does not show its frame rate").hint("give it, as in --rate 25fps")
    })?;
    Ok(Trace {
        period,
        frames,
        measure: match table.has(Column::DecodeTime) {
            true => Measure::Nanoseconds,
            false => Measure::Bytes,
        },
        notes,
    })
}

fn kind(table: &Table<Column>, row: &Row, index: usize, options: &Options) -> Result<FrameKind> {
    match &options.gop {
        _ if table.has(Column::Kind) => table.require(row, Column::Kind, |_, cell| {
            layout::frame_kind(cell).ok_or_else(|| {
                Error::new(format!("unknown frame type {}", quoted(cell)))
                    .hint("the types are I, IDR, P and B")
            })
        }),
        Some(Pattern(kinds)) => Ok(kinds[index % kinds.len()]),
        None => Err(Error::new("the trace has no frame types")
            .hint("give its GOP in display order, as in --gop IBBPBBPBBPBB")
            .at(row.line)),
    }
}

fn cost(table: &Table<Column>, row: &Row, options: &Options) -> Result<u64> {
    if table.has(Column::DecodeTime) {
        return nanos(table, row, Column::DecodeTime, options);
    }
    let size: u64 = table.require(row, Column::Size, |context, cell| {
        (context.whole(cell)).map_err(|e| e.hint("a size is whole; a decode time needs its unit"))
    })?;
    let in_bits = (table.column(Column::Size)).is_some_and(|size| size.unit.starts_with("bit"));
    Ok(if in_bits { size.div_ceil(8) } else { size })
}

fn nanos(table: &Table<Column>, row: &Row, column: Column, options: &Options) -> Result<u64> {
    table.require(row, column, |context: Context, cell| {
        context.or_unit(options.unit).nanos(cell, Round::Up)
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
