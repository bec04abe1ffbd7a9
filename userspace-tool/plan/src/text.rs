// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! The one place where bytes become text.
//!
//! Every reader sees UTF-8 with `\n` line ends and no byte-order mark, on the file's own lines.

use std::fs::File;
use std::io::{self, Read};
use std::path::Path;

use crate::{Error, Result};

/// Reads and decodes the file at `path`, or standard input for `-`, and hands it to `parse`.
///
/// No more than `limit` bytes are read, so a device or an endless pipe is refused at once.
pub fn read<T>(path: &Path, limit: usize, parse: impl FnOnce(&str) -> Result<T>) -> Result<T> {
    read_bytes(path, limit)
        .and_then(|bytes| decode(&bytes))
        .and_then(|text| parse(&text))
        .map_err(|error| error.in_file(path))
}

fn read_bytes(path: &Path, limit: usize) -> Result<Vec<u8>> {
    let unreadable = |cause: io::Error| Error::new(format!("cannot read it: {cause}"));
    let source: Box<dyn Read> = if path == Path::new("-") {
        Box::new(io::stdin())
    } else {
        Box::new(File::open(path).map_err(unreadable)?)
    };
    let mut bytes = Vec::new();
    let mut source = source.take(limit as u64 + 1);
    source.read_to_end(&mut bytes).map_err(unreadable)?;
    check_size(bytes.len(), limit)?;
    Ok(bytes)
}

#[doc(hidden)]
pub fn check_size(size: usize, limit: usize) -> Result<()> {
    if size <= limit {
        return Ok(());
    }
    Err(Error::new(format!(
        "larger than the limit of {} MiB for this kind of file",
        limit >> 20
    )))
}

/// Decodes UTF-8, UTF-16 or UTF-32, with or without a byte-order mark, and mends line ends.
///
/// A legacy code page is not guessed at. The common ones agree on `µ` and the no-break space;
/// any other such byte becomes U+FFFD, which is harmless in a comment and refused in a name.
pub fn decode(bytes: &[u8]) -> Result<String> {
    let text = match bytes {
        [0xff, 0xfe, 0, 0, ..] | [1..=0xff, 0, 0, 0, ..] => utf32(bytes, u32::from_le_bytes),
        [0, 0, 0xfe, 0xff, ..] | [0, 0, 0, 1..=0xff, ..] => utf32(bytes, u32::from_be_bytes),
        [0xff, 0xfe, ..] | [1..=0xff, 0, ..] => utf16(bytes, u16::from_le_bytes),
        [0xfe, 0xff, ..] | [0, 1..=0xff, ..] => utf16(bytes, u16::from_be_bytes),
        [b'P', b'K', 3, 4, ..] | [0xd0, 0xcf, 0x11, 0xe0, ..] => {
            return Err(Error::new("this is a workbook or an archive, not text")
                .hint("save the sheet as CSV"));
        }
        [0x1f, 0x8b, ..] => return Err(Error::new("this file is compressed").hint("gunzip it")),
        _ => Some(utf8(bytes)),
    };
    // DOS ends a file with Ctrl-Z, and some writers pad it with NULs.
    let text = text.as_deref().map(|t| t.trim_end_matches(['\x1a', '\0']));
    match text {
        Some(text) if !text.contains('\0') => Ok(tidy(text)),
        _ => {
            Err(Error::new("this is not a text file, or it is cut short")
                .hint("save it as UTF-8 text"))
        }
    }
}

fn utf8(bytes: &[u8]) -> String {
    let mut text = String::with_capacity(bytes.len());
    for chunk in bytes.utf8_chunks() {
        text.push_str(chunk.valid());
        text.extend(chunk.invalid().iter().map(|byte| match byte {
            0xa0 => ' ',
            0xb5 => 'µ',
            _ => char::REPLACEMENT_CHARACTER,
        }));
    }
    text
}

fn utf16(bytes: &[u8], unit: fn([u8; 2]) -> u16) -> Option<String> {
    let pairs = bytes.chunks_exact(2);
    if !pairs.remainder().is_empty() {
        return None;
    }
    char::decode_utf16(pairs.map(|pair| unit([pair[0], pair[1]])))
        .map(|c| c.ok())
        .collect()
}

fn utf32(bytes: &[u8], unit: fn([u8; 4]) -> u32) -> Option<String> {
    bytes
        .chunks(4)
        .map(|quad| char::from_u32(unit(quad.try_into().ok()?)))
        .collect()
}

fn tidy(text: &str) -> String {
    if text.is_ascii() && !text.contains('\r') {
        return text.to_owned();
    }
    let mut tidy = String::with_capacity(text.len());
    let mut chars = text.chars().peekable();
    while let Some(c) = chars.next() {
        match c {
            '\r' => {
                // CR CR LF is what a CRLF written in text mode on Windows becomes.
                let mut rest = chars.clone();
                if (rest.next(), rest.next()) == (Some('\r'), Some('\n')) {
                    chars.next();
                }
                chars.next_if_eq(&'\n');
                tidy.push('\n');
            }
            // Joined files have a mark in the middle; web pages leave zero-width spaces.
            '\u{feff}' | '\u{200b}' => {}
            '\u{a0}' | '\u{2009}' | '\u{202f}' => tidy.push(' '),
            _ => tidy.push(c),
        }
    }
    tidy
}

/// Where the lines of a text end.
pub(crate) struct Lines(Vec<usize>);

impl Lines {
    pub(crate) fn of(text: &str) -> Self {
        Self(text.match_indices('\n').map(|(end, _)| end).collect())
    }

    /// The line, counted from 1, that holds the byte at `offset`.
    pub(crate) fn at(&self, offset: usize) -> usize {
        1 + self.0.partition_point(|&end| end < offset)
    }
}
