// SPDX-License-Identifier: MIT OR GPL-2.0-only

use std::path::Path;

use multirsv_formats::text::decode;
use multirsv_formats::{import, plan};

use crate::assert_refused;

const CLEAN: &str = "a = \"5µs\"\n\nb\n";

#[test]
fn every_encoding_and_line_end_gives_the_clean_text() {
    for mark in ["", "\u{feff}"] {
        for end in ["\n", "\r\n", "\r", "\r\r\n"] {
            let text = mark.to_owned() + &CLEAN.replace('\n', end);
            let code_points = || text.chars().map(u32::from);
            let encodings: [Vec<u8>; 5] = [
                text.bytes().collect(),
                text.encode_utf16().flat_map(u16::to_le_bytes).collect(),
                text.encode_utf16().flat_map(u16::to_be_bytes).collect(),
                code_points().flat_map(u32::to_le_bytes).collect(),
                code_points().flat_map(u32::to_be_bytes).collect(),
            ];
            for bytes in encodings {
                assert_eq!(decode(&bytes).unwrap(), CLEAN, "{bytes:x?}");
            }
        }
    }
}

#[test]
fn a_code_page_may_hold_units_and_comments_but_not_names() {
    let plan = |name: &[u8]| {
        let (head, tail) = (
            b"# caf\xe9\n[[task]]\nname = \"",
            b"\"\nperiod = \"1ms\"\nbudget = \"5\xa0\xb5s\"",
        );
        plan::parse(&decode(&[head, name, tail].concat())?)
    };
    assert_eq!(plan(b"a").unwrap().tasks[0].budget.as_nanos(), 5000);
    assert_refused(
        plan(b"caf\xe9"),
        Some(3),
        &["not in UTF-8", "save the file"],
    );
}

#[test]
fn what_is_not_text_is_named() {
    assert_refused(decode(b"PK\x03\x04..."), None, &["workbook", "CSV"]);
    assert_refused(decode(b"\x1f\x8b\x08"), None, &["compressed"]);
    assert_refused(decode(b"\x7fELF\0\0\x01"), None, &["not a text file"]);
    assert_refused(decode(b"\xff\xfea\0b"), None, &["cut short"]);
}

#[test]
fn an_endless_file_is_refused_at_the_limit() {
    let zeros = Path::new("/dev/zero");
    assert_refused(plan::read(zeros), None, &["/dev/zero", "4 MiB"]);
    assert_refused(import::read(zeros, &Default::default()), None, &["64 MiB"]);
}

#[test]
fn a_message_cannot_drive_the_terminal() {
    let message = plan::parse("\"\\u001b[2J\" = 1").unwrap_err().to_string();
    assert!(message.contains("\\u{1b}[2J"), "{message}");
}
