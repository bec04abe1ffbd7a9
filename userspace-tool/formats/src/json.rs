// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! JSON as rt-app's users write it, with the line of each key.
//!
//! It has comments, or the fences of a web page, and trailing commas, a key may repeat or have no value, and the order of keys
//! is the order of events. No JSON crate keeps all of that.

use crate::error::quoted;
use crate::{Error, Result};

/// A workload nests five deep; this bounds the recursion.
const MAX_DEPTH: usize = 32;

#[derive(Debug, PartialEq)]
pub(crate) enum Value<'a> {
    /// A number, `true`, `false` or `null`, as written.
    Word(&'a str),
    String(String),
    Array(Vec<Value<'a>>),
    Object(Vec<Entry<'a>>),
}

/// One member of an object. A key with no value has an empty string.
#[derive(Debug, PartialEq)]
pub(crate) struct Entry<'a> {
    pub key: String,
    pub value: Value<'a>,
    pub line: usize,
}

/// The members of the object that is the whole of `text`.
pub(crate) fn parse(text: &str) -> Result<Vec<Entry<'_>>> {
    Parser::new(text).root(|parser| parser.entry(1))
}

/// Calls `visit` with each object in each array of the root object, and with that array's key.
///
/// Only one is held at a time, so a long list of frames takes no memory.
pub(crate) fn visit_lists(
    text: &str,
    mut visit: impl FnMut(&str, &[Entry]) -> Result<()>,
) -> Result<()> {
    let member = |parser: &mut Parser| {
        let key = parser.string()?;
        if !parser.eat(':')? {
            return Err(parser.expected("a colon"));
        }
        parser.skip_blanks()?;
        if !parser.rest.starts_with('[') {
            return parser.value(1).map(drop);
        }
        let item = |parser: &mut Parser| match parser.value(2)? {
            Value::Object(entries) => visit(&key, &entries),
            _ => Ok(()),
        };
        parser.items(']', item).map(drop)
    };
    Parser::new(text).root(member).map(drop)
}

/// Whether `text` starts as an object does, after any comments.
pub(crate) fn starts_object(text: &str) -> bool {
    Parser::new(text).eat('{').unwrap_or(false)
}

/// The first key of the object that `text` starts with.
pub(crate) fn first_key(text: &str) -> Option<String> {
    let mut parser = Parser::new(text);
    parser.eat('{').ok().filter(|&opened| opened)?;
    parser.skip_blanks().ok()?;
    parser.string().ok()
}

struct Parser<'a> {
    rest: &'a str,
    line: usize,
}

impl<'a> Parser<'a> {
    fn new(text: &'a str) -> Self {
        Self {
            rest: text,
            line: 1,
        }
    }

    fn root<T>(mut self, member: impl FnMut(&mut Self) -> Result<T>) -> Result<Vec<T>> {
        self.skip_blanks()?;
        if !self.rest.starts_with('{') {
            return Err(self.expected("{"));
        }
        let members = self.items('}', member)?;
        self.skip_blanks()?;
        match self.rest {
            "" => Ok(members),
            _ => Err(self.expected("the end of the file")),
        }
    }

    fn take(&mut self, length: usize) -> &'a str {
        let (taken, rest) = self.rest.split_at(length);
        self.line += taken.matches('\n').count();
        self.rest = rest;
        taken
    }

    fn expected(&self, what: &str) -> Error {
        let found = self.rest.lines().next();
        let found = found.map_or("the end of the file".to_owned(), quoted);
        Error::new(format!("expected {what}, found {found}"))
            .hint("look for a missing comma, straight quote or bracket at or before this line")
            .at(self.line)
    }

    fn skip_blanks(&mut self) -> Result<()> {
        loop {
            self.take(self.rest.len() - self.rest.trim_start().len());
            if let Some(comment) = self.rest.strip_prefix("/*") {
                let end = comment.find("*/").ok_or_else(|| {
                    Error::new("a comment is never closed")
                        .hint("end it with */")
                        .at(self.line)
                })?;
                self.take(end + "/**/".len());
            } else if self.rest.starts_with("//") || self.rest.starts_with("```") {
                self.take(self.rest.find('\n').unwrap_or(self.rest.len()));
            } else {
                return Ok(());
            }
        }
    }

    fn eat(&mut self, sign: char) -> Result<bool> {
        self.skip_blanks()?;
        let found = self.rest.starts_with(sign);
        self.take(usize::from(found));
        Ok(found)
    }

    /// From the opening bracket to `close`.
    fn items<T>(
        &mut self,
        close: char,
        mut item: impl FnMut(&mut Self) -> Result<T>,
    ) -> Result<Vec<T>> {
        self.take(1);
        let mut items = Vec::new();
        while !self.eat(close)? {
            items.push(item(self)?);
            if !self.eat(',')? && !self.rest.starts_with(close) {
                return Err(self.expected(&format!("a comma or {close}")));
            }
        }
        Ok(items)
    }

    fn entry(&mut self, depth: usize) -> Result<Entry<'a>> {
        let (line, key) = (self.line, self.string()?);
        let value = match self.eat(':')? {
            true => self.value(depth)?,
            false => Value::String(String::new()),
        };
        Ok(Entry { key, value, line })
    }

    fn value(&mut self, depth: usize) -> Result<Value<'a>> {
        self.skip_blanks()?;
        match self.rest.chars().next() {
            Some('{' | '[') if depth == MAX_DEPTH => {
                Err(Error::new(format!("brackets nest more than {MAX_DEPTH} deep")).at(self.line))
            }
            Some('{') => (self.items('}', |parser| parser.entry(depth + 1))).map(Value::Object),
            Some('[') => (self.items(']', |parser| parser.value(depth + 1))).map(Value::Array),
            Some('"') => self.string().map(Value::String),
            _ => {
                let is_word = |c: char| c.is_ascii_alphanumeric() || "+-.".contains(c);
                match self.rest.len() - self.rest.trim_start_matches(is_word).len() {
                    0 => Err(self.expected("a value")),
                    length => Ok(Value::Word(self.take(length))),
                }
            }
        }
    }

    fn string(&mut self) -> Result<String> {
        let mut escaped = false;
        let closes = |c: char| {
            let closes = c == '"' && !escaped;
            escaped = c == '\\' && !escaped;
            closes
        };
        let end = self
            .rest
            .strip_prefix('"')
            .and_then(|body| body.find(closes));
        let literal = end.map(|end| &self.rest[..end + 2]);
        match literal.map(|literal| (literal.len(), serde_json::from_str(literal))) {
            Some((length, Ok(string))) => {
                self.take(length);
                Ok(string)
            }
            _ => Err(self.expected("text in quotes")),
        }
    }
}
