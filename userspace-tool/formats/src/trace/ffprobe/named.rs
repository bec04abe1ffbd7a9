// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! The forms of ffprobe's output that name each field.

use std::collections::BTreeMap;

use super::{no_sizes, packet_kind};
use crate::Result;
use crate::json::{self, Value};
use crate::quantity::Context;
use crate::trace::listing::{Listed, Listing, Order, note_on_other_streams, require_frame_kind};
use crate::trace::timing;
use crate::video::FrameKind;

const SHOWN_AT: [&str; 3] = ["pts_time", "pkt_pts_time", "best_effort_timestamp_time"];
const DECODED_AT: [&str; 2] = ["dts_time", "pkt_dts_time"];
const MEDIUM: [&str; 2] = ["media_type", "codec_type"];
const OTHER_KEYS: [&str; 6] = [
    "pkt_size",
    "size",
    "pict_type",
    "key_frame",
    "flags",
    "stream_index",
];

/// The fields of one frame or packet that a trace has a use for.
#[derive(Default)]
struct Record {
    line: usize,
    fields: Vec<(&'static str, String)>,
}

impl Record {
    fn known(key: &str) -> Option<&'static str> {
        let keys = [&SHOWN_AT[..], &DECODED_AT, &MEDIUM, &OTHER_KEYS];
        keys.into_iter()
            .flatten()
            .copied()
            .find(|known| known.eq_ignore_ascii_case(key))
    }

    fn set(&mut self, key: &'static str, value: &str, line: usize) {
        if self.fields.is_empty() {
            self.line = line;
        }
        self.fields.push((key, value.trim().to_owned()));
    }

    fn get(&self, key: &str) -> Option<&str> {
        let field = self.fields.iter().find(|(known, _)| *known == key);
        field.map(|(_, value)| &**value)
    }

    fn time(&self, keys: &[&str]) -> Result<Option<i128>> {
        let times = keys
            .iter()
            .filter_map(|key| self.get(key))
            .map(timing::seconds);
        times.filter_map(Result::transpose).next().transpose()
    }

    /// What this is a record of, with the type that it gives.
    fn source(&self) -> Result<(Source, Option<FrameKind>)> {
        let key_or_not = |flag| {
            if flag == "1" {
                FrameKind::I
            } else {
                FrameKind::P
            }
        };
        Ok(match (self.get("pkt_size"), self.get("pict_type")) {
            (Some(_), Some(kind)) => (Source::Picture, Some(require_frame_kind(kind)?)),
            (Some(_), None) => (Source::Frame, self.get("key_frame").map(key_or_not)),
            (None, _) => match self.get("flags").and_then(packet_kind) {
                Some(kind) => (Source::Packet, Some(kind)),
                None => (Source::SizeAlone, None),
            },
        })
    }
}

/// The kinds of record, the most telling first. Only one kind is used, since a file may list
/// each frame as a packet too, and frames of sound have no picture type.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Source {
    Picture,
    Frame,
    Packet,
    SizeAlone,
}

/// The records of one source.
struct Records {
    listing: Listing,
    decoded_at: Vec<Option<i128>>,
    stream: Option<String>,
    /// The lines of those from other video streams.
    others: Vec<usize>,
}

#[derive(Default)]
struct Collector(BTreeMap<Source, Records>);

impl Collector {
    fn add(&mut self, record: Record) -> Result<()> {
        let medium = MEDIUM.iter().find_map(|key| record.get(key));
        match record.get("pkt_size").or(record.get("size")) {
            Some(size) if medium.is_none_or(|medium| medium == "video") => {
                let size = size.strip_suffix(" byte").unwrap_or(size);
                self.add_frame(&record, size)
                    .map_err(|error| error.at(record.line))
            }
            _ => Ok(()),
        }
    }

    fn add_frame(&mut self, record: &Record, size: &str) -> Result<()> {
        let (source, kind) = record.source()?;
        let stream = record.get("stream_index");
        let records = self.0.entry(source).or_insert_with(|| Records {
            listing: Listing::new(if source <= Source::Frame {
                Order::Display
            } else {
                Order::Coding
            }),
            decoded_at: Vec::new(),
            stream: stream.map(str::to_owned),
            others: Vec::new(),
        });
        if records.stream.as_deref() != stream {
            records.others.push(record.line);
            return Ok(());
        }
        records.decoded_at.push(record.time(&DECODED_AT)?);
        records.listing.push(Listed {
            line: record.line,
            kind,
            cost: Context::NONE
                .whole(size)
                .map_err(|error| error.about("its size"))?,
            time: record.time(&SHOWN_AT)?,
        })
    }

    fn finish(mut self) -> Result<Listing> {
        let (_, mut records) = self.0.pop_first().ok_or_else(no_sizes)?;
        let frames = &mut records.listing.frames;
        let shown = frames.iter().filter(|frame| frame.time.is_some()).count();
        if records.decoded_at.iter().flatten().count() > shown {
            for (frame, time) in frames.iter_mut().zip(records.decoded_at) {
                frame.time = time;
            }
        }
        let untyped = self
            .0
            .get(&Source::Frame)
            .map_or(&[][..], |r| &r.listing.frames);
        records
            .others
            .extend(untyped.iter().map(|frame| frame.line));
        if let Some(&line) = records.others.iter().min() {
            (records.listing.notes).push(note_on_other_streams(line, records.others.len()));
        }
        Ok(records.listing)
    }
}

pub(super) fn from_json(text: &str) -> Result<Listing> {
    let mut collector = Collector::default();
    json::visit_lists(text, |section, entries| {
        if !section.starts_with("frames") && !section.starts_with("packets") {
            return Ok(());
        }
        let mut record = Record::default();
        for entry in entries {
            match (Record::known(&entry.key), &entry.value) {
                (Some(key), Value::Word(word)) => record.set(key, word, entry.line),
                (Some(key), Value::String(text)) => record.set(key, text, entry.line),
                _ => {}
            }
        }
        collector.add(record)
    })?;
    collector.finish()
}

/// The known fields on `line`. The flat form writes `frames.frame.0.pkt_size="9"`.
fn fields(line: &str) -> impl Iterator<Item = (&'static str, &str)> {
    let line = if line.starts_with('#') { "" } else { line };
    line.split(['|', ',', ';', '\t']).filter_map(|field| {
        let (path, value) = field.split_once('=')?;
        let key = Record::known(path.rsplit('.').next()?.trim_matches([' ', '"']))?;
        Some((key, value.trim().trim_matches('"')))
    })
}

pub(super) fn has_frame_field(line: &str) -> bool {
    fields(line).any(|(key, value)| match key {
        "flags" => packet_kind(value).is_some(),
        "size" => line.starts_with("packet"),
        _ => !MEDIUM.contains(&key),
    })
}

pub(super) fn from_lines(text: &str) -> Result<Listing> {
    let (mut collector, mut record) = (Collector::default(), Record::default());
    for (line, number) in text.lines().zip(1..) {
        // The sections after the frames have sizes and types of their own.
        let word = line
            .trim_start_matches('[')
            .split(|c: char| !c.is_ascii_alphabetic())
            .next();
        let is = |names: &[&str]| {
            names
                .iter()
                .any(|n| word.is_some_and(|w| n.eq_ignore_ascii_case(w)))
        };
        let is_field = line
            .split(['|', ',', '.'])
            .next()
            .is_some_and(|first| first.contains('='));
        let has_begun = !collector.0.is_empty() || !record.fields.is_empty();
        if has_begun && !is_field && is(&["stream", "streams", "format"]) {
            break;
        }
        if !is_field && is(&["frame", "packet"]) {
            collector.add(std::mem::take(&mut record))?;
        }
        for (key, value) in fields(line) {
            // Without section marks, a key that comes again starts the next frame.
            if record.get(key).is_some() {
                collector.add(std::mem::take(&mut record))?;
            }
            record.set(key, value, number);
        }
    }
    collector.add(record)?;
    collector.finish()
}
