// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! The values of a workload's keys. Its times are microseconds.

use crate::error::quoted;
use crate::json::{Entry, Value};
use crate::number::Round;
use crate::quantity::{Context, Unit};
use crate::{Error, Result};

pub(super) fn find<'e, 'a>(entries: &'e [Entry<'a>], key: &str) -> Option<&'e Entry<'a>> {
    entries.iter().find(|entry| entry.is(key))
}

/// The time that `key` gives, if it is there. rt-app takes zero for "not given".
pub(super) fn time(entries: &[Entry], key: &str) -> Result<Option<u64>> {
    let nanos = find(entries, key).map(Entry::nanos).transpose()?;
    Ok(nanos.filter(|&nanos| nanos > 0))
}

impl<'a> Entry<'a> {
    pub(super) fn is(&self, key: &str) -> bool {
        self.key.eq_ignore_ascii_case(key)
    }

    fn blame(&self, error: Error) -> Error {
        error.about(quoted(&self.key)).at(self.line)
    }

    pub(super) fn object(&self) -> Result<&[Entry<'a>]> {
        match &self.value {
            Value::Object(entries) => Ok(entries),
            _ => Err(self.blame(Error::new("expected an object").hint("write { ... }"))),
        }
    }

    pub(super) fn member(&self, key: &str) -> Result<&Entry<'a>> {
        let missing = || Error::new(format!("it has no \"{key}\"")).hint("add one");
        find(self.object()?, key).ok_or_else(|| self.blame(missing()))
    }

    pub(super) fn text(&self) -> Result<&str> {
        self.scalar(&self.value)
    }

    fn scalar<'v>(&self, value: &'v Value) -> Result<&'v str> {
        match value {
            Value::Word(word) => Ok(word),
            Value::String(text) => Ok(text.trim()),
            _ => Err(self.blame(Error::new("expected a number or a string"))),
        }
    }

    pub(super) fn nanos(&self) -> Result<u64> {
        let context = Context {
            unit: Unit::parse("us"),
            ..Context::NONE
        };
        (context.nanos(self.text()?, Round::Up)).map_err(|error| self.blame(error))
    }

    /// `None` is -1: for ever.
    pub(super) fn count(&self) -> Result<Option<u64>> {
        match self.text()? {
            "-1" | "-1.0" => Ok(None),
            text => (Context::NONE.whole(text).map(Some)).map_err(|error| self.blame(error)),
        }
    }

    pub(super) fn cpus(&self) -> Result<Vec<u32>> {
        let cpu = |value| (Context::NONE.whole(self.scalar(value)?)).map_err(|e| self.blame(e));
        match &self.value {
            Value::Array(values) => values.iter().map(cpu).collect(),
            value => Ok(vec![cpu(value)?]),
        }
    }
}
