// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! Rules by which the module itself keeps threads in a reserve.

use crate::{Error, Result, sys::*};

/// Which threads belong in a reserve. Start from `Selector::default()`, which singles out none.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Selector {
    /// Patterns for a thread's name, in which `*` is any bytes and `?` any one.
    pub threads: Vec<String>,
    /// Threads that ask for `SCHED_FIFO` or `SCHED_RR` match too.
    pub real_time: bool,
    /// Where to look for them: a path from the root of cgroup v2, and all below it.
    pub cgroup: Option<String>,
}

impl Selector {
    /// Whether it goes by a thread's name or policy. If not, every thread matches.
    pub fn is_choosy(&self) -> bool {
        self.real_time || !self.threads.is_empty()
    }

    /// Checks only what packing would hide from the module.
    pub(crate) fn to_sys(&self) -> Result<multirsv_select> {
        let mut raw = multirsv_select::default();
        if self.real_time {
            raw.flags = MULTIRSV_SELECT_REAL_TIME;
        }
        pack("the cgroup", self.cgroup.as_slice(), &mut raw.cgroup)?;
        pack("the thread patterns", &self.threads, &mut raw.threads)?;
        Ok(raw)
    }

    pub(crate) fn from_sys(raw: &multirsv_select) -> Self {
        Self {
            threads: unpack(&raw.threads).collect(),
            real_time: raw.flags & MULTIRSV_SELECT_REAL_TIME != 0,
            cgroup: unpack(&raw.cgroup).next(),
        }
    }
}

fn pack(what: &str, texts: &[String], field: &mut [u8]) -> Result<()> {
    let bad = |problem: String| Err(Error::BadSelector(format!("{what}: {problem}")));
    if let Some(text) = texts.iter().find(|t| t.is_empty() || t.contains('\0')) {
        return bad(format!("{text:?} is empty or has a NUL"));
    }
    let bytes: Vec<u8> = texts.iter().flat_map(|t| t.bytes().chain([0])).collect();
    let (length, room) = (bytes.len(), field.len());
    if length > room {
        return bad(format!("{length} bytes with closing NULs; {room} fit"));
    }
    field[..length].copy_from_slice(&bytes);
    Ok(())
}

fn unpack(field: &[u8]) -> impl Iterator<Item = String> {
    let texts = field.split(|&byte| byte == 0).take_while(|t| !t.is_empty());
    texts.map(|text| String::from_utf8_lossy(text).into_owned())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_selector_survives_packing_or_is_refused() {
        let with = |threads: &[&str]| Selector {
            threads: threads.iter().map(|&pattern| pattern.into()).collect(),
            real_time: true,
            cgroup: Some("/a/b".into()),
        };
        for good in [with(&[]), with(&["a*", "é?"]), with(&[&"x".repeat(255)])] {
            assert_eq!(Selector::from_sys(&good.to_sys().unwrap()), good);
        }
        for bad in [with(&["", "a"]), with(&["a\0b"]), with(&[&"x".repeat(256)])] {
            assert!(
                matches!(bad.to_sys(), Err(Error::BadSelector(_))),
                "{bad:?}"
            );
        }
    }
}
