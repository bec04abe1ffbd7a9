// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! ftrace's binary pages. They keep nanoseconds, and cost the guest far less than its text.

use std::collections::HashMap;

use anyhow::{Context, Result};

const PAGE_HEADER: usize = 16;
const PADDING: u64 = 29;
const TIME_EXTEND: u64 = 30;
const TIME_STAMP: u64 = 31;
const DELTA_BITS: u32 = 27;
/// The bits above these flag lost events, which the observer counts elsewhere.
const LENGTH_MASK: u64 = (1 << 30) - 1;

/// Where a field lies in an event.
#[derive(Clone, Copy, Debug)]
pub struct Field {
    offset: usize,
    size: usize,
}

impl Field {
    /// The number that tells kinds of event apart.
    pub const KIND: Self = Self { offset: 0, size: 2 };

    /// Its value in `event`, unsigned.
    pub fn of(self, event: &[u8]) -> u64 {
        number(event, self.offset, self.size)
    }
}

fn number(bytes: &[u8], offset: usize, size: usize) -> u64 {
    let bytes = bytes[offset..offset + size].iter().rev();
    bytes.fold(0, |value, &byte| value << 8 | u64::from(byte))
}

/// The layout of one kind of event, from its `format` file.
pub struct Format {
    /// Its value of [`Field::KIND`].
    pub kind: u64,
    fields: HashMap<String, Field>,
}

impl Format {
    /// Reads lines such as `field:pid_t prev_pid; offset:24; size:4; signed:1;`.
    pub fn parse(text: &str) -> Result<Self> {
        let kind = text.lines().find_map(|line| line.strip_prefix("ID: "));
        let field = |line: &str| {
            let mut parts = line.split(';').map(|part| Some(part.split_once(':')?.1));
            let name = parts.next()??.rsplit(' ').next()?.to_owned();
            let offset = parts.next()??.parse().ok()?;
            let size = parts.next()??.parse().ok()?;
            Some((name, Field { offset, size }))
        };
        Ok(Self {
            kind: kind.context("an event format has no ID")?.parse()?,
            fields: text.lines().filter_map(field).collect(),
        })
    }

    /// The field called `name`.
    pub fn field(&self, name: &str) -> Result<Field> {
        let field = self.fields.get(name).copied();
        field.with_context(|| format!("the event has no field {name}"))
    }
}

/// Calls `visit` with the time and bytes of each event in `page`.
pub fn for_each_event(page: &[u8], mut visit: impl FnMut(u64, &[u8])) {
    let mut time = number(page, 0, 8);
    let end = PAGE_HEADER + (number(page, 8, 8) & LENGTH_MASK) as usize;
    let mut at = PAGE_HEADER;
    while at < end {
        let header = number(page, at, 4);
        let (kind, delta) = (header & 31, header >> 5);
        let word = || number(page, at + 4, 4);
        at += match kind {
            PADDING if delta == 0 => return,
            PADDING => 4 + word() as usize,
            TIME_EXTEND => {
                time += word() << DELTA_BITS | delta;
                8
            }
            TIME_STAMP => {
                time = word() << DELTA_BITS | delta;
                8
            }
            _ => {
                let (skip, length) = match kind {
                    0 => (8, 4 + word() as usize),
                    words => (4, 4 + 4 * words as usize),
                };
                time += delta;
                visit(time, &page[at + skip..at + length]);
                length
            }
        };
    }
}
