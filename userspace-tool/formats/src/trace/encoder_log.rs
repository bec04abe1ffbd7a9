// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! The logs in which encoders give each frame a line of named fields, in coding order.
//!
//! x265's `--csv` log is a table, and is read as one.

use multirsv_analysis::Time;

use super::listing::{Listed, Listing, Order, note_on_other_streams, require_frame_kind};
use super::timing;
use crate::quantity::{self, Context};
use crate::video::FrameKind;
use crate::{Error, Result};

/// `-vstats` writes this time for any that is earlier.
const EARLIEST_VSTATS_NANOS: i128 = 10_000_000;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Log {
    /// `ffmpeg -vstats`.
    Vstats,
    /// `x264 --verbose`, or libx264 under `ffmpeg -v debug`.
    Verbose,
    /// The `--stats` file of a first pass of x264 or x265.
    FirstPass,
    /// What x264 and x265 write when they are not asked for frames.
    Summary,
}

impl Log {
    pub(super) fn of(text: &str) -> Option<Self> {
        let has_frames = |log: &Self| {
            let mark = log.mark();
            text.contains(mark) && text.lines().any(|line| log.is_frame(line))
        };
        let is_summary = text.starts_with("Command, Date/Time")
            || (text.contains("encoded ")
                && ["x264 [info]", "x265 [info]"]
                    .iter()
                    .any(|m| text.contains(m)));
        let log = [Self::Vstats, Self::Verbose, Self::FirstPass]
            .into_iter()
            .find(has_frames);
        log.or(is_summary.then_some(Self::Summary))
    }

    /// A field that only the lines of frames have.
    fn mark(self) -> &'static str {
        match self {
            Self::Vstats => "f_size=",
            Self::Verbose | Self::Summary => "Slice:",
            Self::FirstPass => "tex:",
        }
    }

    fn is_frame(self, line: &str) -> bool {
        let counter = if self == Self::FirstPass {
            "in:"
        } else {
            "frame="
        };
        !line.starts_with('#') && field(line, self.mark()).and(field(line, counter)).is_some()
    }

    pub(super) fn list(self, text: &str) -> Result<Listing> {
        if self == Self::Summary {
            return Err(
                Error::new("this encoder log has only totals, and no line for each frame")
                    .hint("run x264 with --verbose, or x265 with --csv FILE --csv-log-level 1"),
            );
        }
        let mut listing = Listing::new(Order::Coding);
        let (mut first_stream, mut others) = (None, Vec::new());
        for (line, number) in text.lines().zip(1..) {
            if !self.is_frame(line) {
                listing.period = listing.period.or_else(|| stated_period(line));
                continue;
            }
            let stream = (field(line, "out="), field(line, "st="));
            if *first_stream.get_or_insert(stream) != stream {
                others.push(number);
                continue;
            }
            listing.push(self.frame(line, number).map_err(|error| error.at(number))?)?;
        }
        let note = others
            .first()
            .map(|&line| note_on_other_streams(line, others.len()));
        listing.notes.extend(note);
        Ok(listing)
    }

    fn frame(self, line: &str, number: usize) -> Result<Listed> {
        let require = |key: &str| {
            field(line, key).ok_or_else(|| {
                Error::new(format!("this frame has no \"{key}\""))
                    .hint("if the log was cut short here, remove the line")
            })
        };
        let count = |key: &str| Context::NONE.whole::<u32>(require(key)?).map(u64::from);
        let (kind, cost) = match self {
            Self::Vstats => (require("type=")?, count("f_size=")?),
            Self::Verbose | Self::Summary => (require("Slice:")?, count("size=")?),
            Self::FirstPass => {
                let bits = count("tex:")? + count("mv:")? + count("misc:")?;
                (require("type:")?, bits.div_ceil(8))
            }
        };
        let time = match self {
            Self::Vstats => timing::seconds(require("time=")?)?,
            _ => None,
        };
        Ok(Listed {
            line: number,
            kind: Some(match kind {
                "K" => FrameKind::I,
                _ => require_frame_kind(kind)?,
            }),
            cost,
            time: time.filter(|&time| time > EARLIEST_VSTATS_NANOS),
        })
    }
}

/// The word after the last `key` that starts a word. FFmpeg's progress can share a frame's line.
fn field<'a>(line: &'a str, key: &str) -> Option<&'a str> {
    let starts_word = |&(at, _): &(usize, &str)| at == 0 || line[..at].ends_with([' ', '\t']);
    let (at, _) = line.rmatch_indices(key).find(starts_word)?;
    line[at + key.len()..].split_whitespace().next()
}

/// From `#options: ... fps=25/1`, or from x264's `@ 25/1 fps (cfr)`.
fn stated_period(line: &str) -> Option<Time> {
    let rate = match line.starts_with("#options:") {
        true => field(line, "fps=")?,
        false => field(line, "@").filter(|_| line.contains(" fps (cfr)"))?,
    };
    quantity::period(&format!("{rate}fps")).ok()
}
