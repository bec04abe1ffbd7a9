// SPDX-License-Identifier: GPL-2.0

//! Which threads a `SELECT` asks for. Pure, so that it is tested on the host.

use super::refusal::{Refusal, Result};
use super::uapi::*;

pub(crate) struct Selector {
    pub(crate) cgroup: [u8; MULTIRSV_CGROUP_SIZE as usize],
    pub(crate) threads: [u8; MULTIRSV_PATTERNS_SIZE as usize],
    pub(crate) real_time: bool,
}

impl Selector {
    pub(crate) fn new(request: &multirsv_select) -> Result<Self> {
        let bad = |field, at: usize| Refusal::new(MULTIRSV_CAUSE_BAD_TEXT, field).value(at as u64);
        if let Some(at) = flaw_in_path(&request.cgroup) {
            return Err(bad(MULTIRSV_FIELD_CGROUP, at));
        }
        if let Some(at) = flaw_in_patterns(&request.threads) {
            return Err(bad(MULTIRSV_FIELD_THREADS, at));
        }
        Ok(Self {
            cgroup: request.cgroup,
            threads: request.threads,
            real_time: request.flags & MULTIRSV_SELECT_REAL_TIME != 0,
        })
    }

    pub(crate) fn has_cgroup(&self) -> bool {
        !text(&self.cgroup).is_empty()
    }

    /// Whether it says anything about a thread's name or policy.
    pub(crate) fn is_choosy(&self) -> bool {
        self.real_time || !text(&self.threads).is_empty()
    }

    /// Whether its cgroup is `path`, or lies above it.
    pub(crate) fn covers(&self, path: &[u8]) -> bool {
        let (own, path) = (text(&self.cgroup), text(path));
        let below = |rest: &[u8]| own == b"/" || matches!(rest, [] | [b'/', ..]);
        self.has_cgroup() && path.strip_prefix(own).is_some_and(below)
    }

    pub(crate) fn takes(&self, name: &[u8], is_real_time: bool) -> bool {
        let patterns = self.threads.split(|&byte| byte == 0);
        let mut patterns = patterns.take_while(|pattern| !pattern.is_empty());
        !self.is_choosy()
            || (self.real_time && is_real_time)
            || patterns.any(|pattern| fits(pattern, text(name)))
    }
}

/// The bytes before the first NUL.
fn text(bytes: &[u8]) -> &[u8] {
    bytes.split(|&byte| byte == 0).next().unwrap_or_default()
}

/// The place of the first byte that a path may not have.
fn flaw_in_path(bytes: &[u8]) -> Option<usize> {
    let (path, mut last) = (text(bytes), None);
    let flaw = bytes
        .iter()
        .enumerate()
        .position(|(at, &byte)| match (last.replace(byte), byte) {
            (Some(0), byte) => byte != 0,
            (None, byte) => byte != 0 && byte != b'/',
            (Some(b'/'), b'/') => true,
            (Some(b'/'), 0) => at > 1,
            (_, byte) => byte != 0 && byte.is_ascii_control(),
        });
    flaw.or((path.len() == bytes.len()).then_some(path.len()))
}

/// The place of the first byte that a list of patterns may not have.
fn flaw_in_patterns(bytes: &[u8]) -> Option<usize> {
    let (mut last, mut ended) = (0, false);
    let flaw = bytes.iter().position(|&byte| {
        ended |= core::mem::replace(&mut last, byte) == 0 && byte == 0;
        byte != 0 && (ended || byte.is_ascii_control())
    });
    flaw.or((last != 0).then_some(bytes.len()))
}

/// `*` stands for any bytes, and `?` for any one.
fn fits(mut pattern: &[u8], mut name: &[u8]) -> bool {
    // Where to go on from if the last `*` must take one more byte. Earlier ones need never.
    let mut retry: Option<(&[u8], &[u8])> = None;
    loop {
        (pattern, name) = match (pattern, name, retry) {
            ([], [], _) => return true,
            ([b'*', rest @ ..], name, _) => {
                retry = Some((rest, name));
                (rest, name)
            }
            ([wanted, rest @ ..], [byte, more @ ..], _) if wanted == byte || *wanted == b'?' => {
                (rest, more)
            }
            (_, _, Some((rest, [_, more @ ..]))) => {
                retry = Some((rest, more));
                (rest, more)
            }
            _ => return false,
        };
    }
}
