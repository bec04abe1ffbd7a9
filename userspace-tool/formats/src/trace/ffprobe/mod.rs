// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! What `ffprobe` prints of frames or packets.
//!
//! It lists frames in display order and packets in coding order. Of a packet's type it says only
//! whether it is a key frame.

mod named;
mod unnamed;

use super::listing::Listing;
use crate::video::FrameKind;
use crate::{Error, Result, json, table};

pub(super) const HINT: &str = "make a trace with: ffprobe -v error -select_streams v:0 \
                               -show_entries frame=pts_time,pkt_size,pict_type -of csv FILE";

/// The keys that ffprobe's JSON can start with.
const SECTIONS: [&str; 7] = [
    "frames",
    "packets",
    "packets_and_frames",
    "programs",
    "streams",
    "format",
    "program_version",
];

/// A text, by the form that ffprobe's `-of` gave it.
pub(super) enum Form<'a> {
    Json(&'a str),
    /// `key=value`, one or many on a line: the default, compact, flat and ini forms.
    Named(&'a str),
    /// Values alone, as in CSV.
    Unnamed(unnamed::Values<'a>),
}

impl<'a> Form<'a> {
    /// The form of `text`, if it has words that only ffprobe writes.
    pub(super) fn marked(text: &'a str) -> Option<Self> {
        if let Some(key) = json::first_key(text) {
            let is_ffprobes = SECTIONS.contains(&&*key) && !text.contains("\"tasks\"");
            return is_ffprobes.then_some(Self::Json(text));
        }
        if table::opening(text).any(|(_, line, _)| named::has_frame_field(line)) {
            return Some(Self::Named(text));
        }
        unnamed::Values::find(text)
            .filter(|values| values.is_marked)
            .map(Self::Unnamed)
    }

    /// The form of `text`, if its values come in ffprobe's order.
    pub(super) fn unmarked(text: &'a str) -> Option<Self> {
        unnamed::Values::find(text).map(Self::Unnamed)
    }

    pub(super) fn list(self) -> Result<Listing> {
        match self {
            Self::Json(text) => named::from_json(text),
            Self::Named(text) => named::from_lines(text),
            Self::Unnamed(values) => values.list(),
        }
    }
}

/// The type that a packet's flags give, such as `K_` or `__`.
fn packet_kind(flags: &str) -> Option<FrameKind> {
    let is_flags = (2..=3).contains(&flags.len()) && flags.chars().all(|c| "KDC_".contains(c));
    match flags.chars().next().filter(|_| is_flags)? {
        'K' => Some(FrameKind::I),
        '_' => Some(FrameKind::P),
        _ => None,
    }
}

fn no_sizes() -> Error {
    Error::new("this looks like ffprobe's output, but it has no sizes of video frames").hint(HINT)
}
