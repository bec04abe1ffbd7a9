// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! What a reader assumed or left out.

use std::fmt;

use crate::error::printable;

/// Something in an input that the result does not show, or shows only by an assumption.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Note {
    /// The line, counted from 1, if it is about one.
    pub line: Option<usize>,
    /// What was done about it, on one line and with no control character.
    pub text: String,
}

impl Note {
    #[doc(hidden)]
    pub fn new(line: impl Into<Option<usize>>, text: impl AsRef<str>) -> Self {
        Self {
            line: line.into(),
            text: printable(text.as_ref()),
        }
    }
}

impl fmt::Display for Note {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.line {
            Some(line) => write!(f, "line {line}: {}", self.text),
            None => f.write_str(&self.text),
        }
    }
}
