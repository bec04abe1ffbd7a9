// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! What is wrong with an input, where, and what to do about it.

use std::fmt;
use std::path::Path;

/// The result of reading an input.
pub type Result<T> = std::result::Result<T, Error>;

/// Bad input. Displays as `file:line: message`, with the hint on a second line.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Error {
    /// The file, if the input came from one.
    pub file: Option<String>,
    /// The line, counted from 1, if one line is to blame.
    pub line: Option<usize>,
    /// What is wrong.
    pub message: String,
    /// The way out.
    pub hint: Option<String>,
}

impl Error {
    #[doc(hidden)]
    pub fn new(message: impl Into<String>) -> Self {
        Self {
            file: None,
            line: None,
            message: message.into(),
            hint: None,
        }
    }

    #[doc(hidden)]
    pub fn hint(mut self, hint: impl Into<String>) -> Self {
        self.hint = Some(hint.into());
        self
    }

    /// Blames `line`, unless a line was blamed already.
    #[doc(hidden)]
    pub fn at(mut self, line: usize) -> Self {
        self.line.get_or_insert(line);
        self
    }

    /// Says which key or column the message is about.
    #[doc(hidden)]
    pub fn about(mut self, subject: impl fmt::Display) -> Self {
        self.message = format!("{subject}: {}", self.message);
        self
    }

    /// Blames the file at `path`, unless a file was blamed already.
    #[must_use]
    pub fn in_file(mut self, path: &Path) -> Self {
        self.file.get_or_insert_with(|| match path.to_str() {
            Some("-") => "standard input".to_owned(),
            _ => path.display().to_string(),
        });
        self
    }
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match (&self.file, self.line) {
            (Some(file), Some(line)) => write!(f, "{}:{line}: ", printable(file))?,
            (Some(file), None) => write!(f, "{}: ", printable(file))?,
            (None, Some(line)) => write!(f, "line {line}: ")?,
            (None, None) => {}
        }
        f.write_str(&printable(&self.message))?;
        match &self.hint {
            Some(hint) => write!(f, "\n  {}", printable(hint)),
            None => Ok(()),
        }
    }
}

impl std::error::Error for Error {}

impl From<multirsv_analysis::Error> for Error {
    fn from(error: multirsv_analysis::Error) -> Self {
        Self::new(error.to_string())
    }
}

impl From<multirsv_analysis::InvalidTask> for Error {
    fn from(invalid: multirsv_analysis::InvalidTask) -> Self {
        Self::new(invalid.problem).about(format_args!("task {}", quoted(&invalid.task)))
    }
}

/// `text` with control characters escaped, so that it cannot drive a terminal or end a comment.
pub fn printable(text: &str) -> String {
    let mut safe = String::with_capacity(text.len());
    for c in text.chars() {
        if c.is_control() {
            safe.extend(c.escape_default());
        } else {
            safe.push(c);
        }
    }
    safe
}

/// The user's `text` in quotes, cut short if it would swamp a message.
pub fn quoted(text: &str) -> String {
    const LONGEST: usize = 70;
    match text.char_indices().nth(LONGEST) {
        Some((end, _)) => format!("\"{}...\"", &text[..end]),
        None => format!("\"{text}\""),
    }
}

/// A hint for the unknown `word`: the closest of `known`, or else all of them.
pub fn suggest(word: &str, known: &[&str]) -> String {
    let word: String = word.chars().take(32).collect::<String>().to_lowercase();
    let closest = known
        .iter()
        .map(|candidate| (strsim::osa_distance(&word, candidate), candidate))
        .min();
    match closest {
        Some((distance, candidate)) if distance * 3 <= candidate.len() => {
            format!("did you mean \"{candidate}\"?")
        }
        _ => format!("use one of: {}", known.join(", ")),
    }
}
