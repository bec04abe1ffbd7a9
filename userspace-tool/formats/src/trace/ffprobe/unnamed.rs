// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! The forms of ffprobe's output that give values alone.
//!
//! Which fields they are depends on the command and on ffprobe's version, but their order is
//! fixed: times, then the size, then the type. So each is told by how its column behaves.

use super::{HINT, no_sizes, packet_kind};
use crate::quantity::Context;
use crate::table::{self, Separator};
use crate::trace::listing::{
    Listed, Listing, Order, frame_kind, note_on_other_streams, require_frame_kind,
};
use crate::trace::timing;
use crate::video::FrameKind;
use crate::{Error, Note, Result};

const MEDIA: [&str; 5] = ["video", "audio", "subtitle", "data", "attachment"];
const FIELDS_OF_A_PACKET: usize = 11;
/// The rows that show what each column is.
const SAMPLE: usize = 1000;
/// So many sizes never come in rising order by chance.
const RISING_BY_CHANCE: usize = 8;

/// The values of one frame, and its line.
type Row = (usize, Vec<String>);

/// The rows of a text, from its first video frame on.
pub(in crate::trace) struct Values<'a> {
    text: &'a str,
    line: usize,
    /// A line above the first row that has a frame type in it.
    doubtful_title: Option<usize>,
    /// `None` if each value has a line of its own.
    separator: Option<Separator>,
    first: Vec<String>,
    /// The column of the frame's type or the packet's flags.
    kind: Option<usize>,
    /// Whether it has the names of ffprobe's sections in it.
    pub is_marked: bool,
}

fn kind_of(cell: &str) -> Option<FrameKind> {
    frame_kind(cell)
        .filter(|_| cell.len() <= 2)
        .or_else(|| packet_kind(cell))
}

fn count(cell: &str) -> Option<u64> {
    Context::NONE
        .whole(cell)
        .ok()
        .filter(|_| !has_six_decimals(cell))
}

fn is_value(cell: &str) -> bool {
    cell == "N/A"
        || cell
            .trim_start_matches('-')
            .starts_with(|c: char| c.is_ascii_digit())
}

/// ffprobe writes every time so, though a spreadsheet may drop the zeros.
fn has_six_decimals(cell: &str) -> bool {
    cell.rfind(['.', ','])
        .is_some_and(|mark| cell.len() - mark == ".000000".len())
}

fn is_time(cell: &str) -> bool {
    is_value(cell) && cell.contains(['.', ',']) && count(cell).is_none()
}

/// Whether `word` starts a row of some section.
fn is_section(word: &str) -> bool {
    let others = [
        "frame",
        "packet",
        "stream",
        "format",
        "program",
        "chapter",
        "tags",
        "side_data",
    ];
    others.iter().any(|section| word.starts_with(section)) || word.starts_with('#')
}

fn is_of_other_medium(cells: &[String]) -> bool {
    cells
        .iter()
        .take(2)
        .any(|cell| MEDIA[1..].contains(&&**cell))
}

impl<'a> Values<'a> {
    pub(super) fn find(text: &'a str) -> Option<Self> {
        let mut doubtful_title = None;
        for (line, content, text) in table::opening(text) {
            let delimiters = Separator::candidates(content).filter(|&s| s != Separator::Blanks);
            let mut forms = delimiters.map(Some).chain([None]);
            if let Some(values) = forms.find_map(|form| Self::starting(text, line, form)) {
                return Some(Self {
                    doubtful_title,
                    ..values
                });
            }
            let mut words = content.split([',', ';', '|', ' ', '\t', '\n']);
            if words.any(|word| kind_of(word).is_some()) && !content.contains("audio") {
                // A frame that is not in ffprobe's order shows that the text is another table.
                if is_value(content.trim_start()) {
                    return None;
                }
                doubtful_title = Some(line);
            }
        }
        None
    }

    /// The values in `text`, if its first row is as ffprobe writes one of video.
    fn starting(text: &'a str, line: usize, separator: Option<Separator>) -> Option<Self> {
        let length = text
            .split_inclusive('\n')
            .take(if separator.is_some() { 1 } else { 8 });
        let (_, first) = rows(&text[..length.map(str::len).sum()], line, separator)
            .next()?
            .ok()?;
        let kind = first.iter().position(|cell| kind_of(cell).is_some());
        let has_section = ["frame", "packet"].contains(&&*first[0]) || first[0] == MEDIA[0];
        let has_side_data = first.iter().any(|cell| cell == "side_data");
        let is_row = match kind {
            _ if is_of_other_medium(&first) => false,
            // Sound has no type, so rows without one count only if no row has one.
            None => {
                let has_kind = |(_, cells): Row| cells.iter().any(|cell| kind_of(cell).is_some());
                has_section
                    && first.len() > 1
                    && first[1..]
                        .iter()
                        .all(|cell| is_value(cell) || cell.starts_with("side_data"))
                    && !rows(text, line, separator)
                        .take(SAMPLE)
                        .flatten()
                        .any(has_kind)
            }
            Some(0) => false,
            Some(_) if has_section => true,
            Some(kind) => {
                let before = &first[..kind];
                // Tables that give the size after the type start with the frame's number.
                let is_sized_before = kind + 1 == first.len()
                    || has_side_data
                    || (is_time(&first[0]) && count(&first[kind - 1]).is_some())
                    || (first[kind + 1] == "0"
                        && kind + 2 == first.len()
                        && count(&first[kind - 1]) > Some(1));
                is_sized_before && before.iter().all(|cell| is_value(cell))
            }
        };
        is_row.then_some(Self {
            text,
            line,
            doubtful_title: None,
            separator,
            kind,
            is_marked: has_section || has_side_data,
            first,
        })
    }

    /// The rows of video frames or packets, whichever came first.
    fn frames(&self) -> impl Iterator<Item = Result<Row>> {
        rows(self.text, self.line, self.separator).filter(move |row| {
            row.as_ref().map_or(true, |(_, cells)| {
                let is_other_section = cells[0] != self.first[0] && is_section(&cells[0]);
                !is_other_section && !is_of_other_medium(cells)
            })
        })
    }

    /// Whether `cells` are of another stream than the first row.
    fn is_other(&self, cells: &[String]) -> bool {
        let stream = self
            .first
            .iter()
            .position(|cell| cell == MEDIA[0])
            .map(|medium| medium + 1);
        // Only output with every field is sure to have the stream's index after its medium.
        let stream = stream.filter(|_| self.first.len() >= FIELDS_OF_A_PACKET);
        self.kind.is_some_and(|kind| cells.len() <= kind)
            || stream.is_some_and(|at| cells.get(at) != self.first.get(at))
    }

    fn lists_packets(&self) -> bool {
        self.first[0] == "packet"
            || self
                .kind
                .is_some_and(|at| packet_kind(&self.first[at]).is_some())
    }

    pub(super) fn list(&self) -> Result<Listing> {
        let rows = self
            .frames()
            .flatten()
            .filter(|(_, cells)| !self.is_other(cells));
        let sample: Vec<Vec<String>> = rows.take(SAMPLE).map(|(_, cells)| cells).collect();
        let end = self.kind.unwrap_or(self.first.len());
        let having =
            |at, test: fn(&str) -> bool| sample.iter().filter(|row| test(cell(row, at))).count();
        let stamped = |&at: &usize| having(at, |cell| is_value(cell) && cell != "N/A");
        // The first column that is as full as any; later ones are durations.
        let times: Vec<usize> = (0..end)
            .filter(|&at| having(at, is_time) * 2 > stamped(&at))
            .collect();
        let varies = |&at: &usize| {
            sample
                .iter()
                .any(|row| cell(row, at) != cell(&sample[0], at))
        };
        let time = times
            .iter()
            .copied()
            .filter(varies)
            .rev()
            .max_by_key(stamped);
        let counts: Vec<usize> = (0..end)
            .filter(|&at| having(at, |cell| count(cell).is_some()) * 2 > sample.len())
            .collect();
        let size = self
            .size_column(&sample, &counts)
            .ok_or_else(|| no_sizes().at(self.line))?;

        let mut listing = Listing::new(if self.lists_packets() {
            Order::Coding
        } else {
            Order::Display
        });
        let title = |line| Note::new(line, "this line is taken for a title, not a frame");
        listing.notes.extend(self.doubtful_title.map(title));
        if counts.len() > 1 {
            let text = format!(
                "the fields have no names, and field {} is taken for the size",
                size + 1
            );
            listing.notes.push(Note::new(self.line, text));
        }
        let mut others = Vec::new();
        for row in self.frames() {
            let (line, cells) = row?;
            if self.is_other(&cells) {
                others.push(line);
                continue;
            }
            listing.push(
                self.frame(line, &cells, time, size)
                    .map_err(|error| error.at(line))?,
            )?;
        }
        let note = others
            .first()
            .map(|&line| note_on_other_streams(line, others.len()));
        listing.notes.extend(note);
        Ok(listing)
    }

    /// The last of the columns of `counts` that is no flag, position, width or height.
    fn size_column(&self, sample: &[Vec<String>], counts: &[usize]) -> Option<usize> {
        let is_key =
            |row: &[String]| self.kind.and_then(|at| kind_of(cell(row, at))) == Some(FrameKind::I);
        let all_keys = sample.iter().all(|row| is_key(row));
        let is_size = |&at: &usize| {
            let values = || sample.iter().map(|row| count(cell(row, at)));
            let by_chance = if counts.len() > 1 && self.lists_packets() {
                1
            } else {
                RISING_BY_CHANCE
            };
            let rises = sample.len() > by_chance && values().is_sorted_by(|a, b| a < b);
            // A picture's width and height change at key frames only.
            let changes = (sample.windows(2)).any(|pair| {
                cell(&pair[0], at) != cell(&pair[1], at) && (all_keys || !is_key(&pair[1]))
            });
            values().flatten().max() > Some(1) && !rises && (changes || counts.len() == 1)
        };
        counts.iter().copied().rfind(is_size)
    }

    fn frame(
        &self,
        line: usize,
        cells: &[String],
        time: Option<usize>,
        size: usize,
    ) -> Result<Listed> {
        let kind = |at| {
            packet_kind(cell(cells, at)).map_or_else(|| require_frame_kind(cell(cells, at)), Ok)
        };
        let blame = |error: Error| error.about("its size").hint(HINT);
        Ok(Listed {
            line,
            kind: self.kind.map(kind).transpose()?,
            cost: Context::NONE.whole(cell(cells, size)).map_err(blame)?,
            time: match time {
                Some(at) => timing::seconds(&cell(cells, at).replace(',', "."))?,
                None => None,
            },
        })
    }
}

fn cell(row: &[String], at: usize) -> &str {
    row.get(at).map_or("", |cell| cell)
}

/// The rows of `text`. Where each value has its own line, a row ends with its type.
fn rows(
    text: &str,
    line: usize,
    separator: Option<Separator>,
) -> Box<dyn Iterator<Item = Result<Row>> + '_> {
    if let Some(separator) = separator {
        let owned = |row: table::Row| (row.line, row.cells().map(str::to_owned).collect());
        return Box::new(table::rows(text, line, separator).map(move |row| row.map(owned)));
    }
    let lines = text.lines().map(str::trim).zip(line..);
    let mut values = lines.filter(|(value, _)| !value.is_empty() && !value.starts_with('['));
    Box::new(std::iter::from_fn(move || {
        let (first, line) = values.next()?;
        let mut cells = vec![first.to_owned()];
        while kind_of(&cells[cells.len() - 1]).is_none() {
            cells.push(values.next()?.0.to_owned());
        }
        Some(Ok((line, cells)))
    }))
}
