// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! TOML values that know their key and line, so that every error can name both.

use toml::Spanned;
use toml::de::{DeTable, DeValue};

use crate::error::{quoted, suggest};
use crate::quantity::Context;
use crate::text::Lines;
use crate::{Error, Result};

/// Keys that other tools have, and what a plan has in their place.
const FOREIGN_KEYS: [(&[&str], &str); 3] = [
    (
        &["rate", "fps"],
        "a period can be a rate: period = \"25fps\"",
    ),
    (&["wcet", "runtime", "exec"], "did you mean \"budget\"?"),
    (
        &["priority", "prio"],
        "priorities follow from deadlines; [priorities] sets their range",
    ),
];

/// One value of a document.
#[derive(Clone, Copy)]
pub(super) struct Node<'a> {
    key: &'a str,
    value: &'a Spanned<DeValue<'a>>,
    lines: &'a Lines,
}

impl<'a> Node<'a> {
    pub(super) fn line(self) -> usize {
        self.lines.at(self.value.span().start)
    }

    pub(super) fn blame(self, error: impl Into<Error>) -> Error {
        error.into().about(self.key).at(self.line())
    }

    fn expected(self, what: &str, example: &str) -> Error {
        let found = self.value.get_ref().type_str();
        let error = Error::new(format!("expected {what}, found a TOML {found}"));
        self.blame(error.hint(format!("write, for example, {example}")))
    }

    pub(super) fn as_str(self) -> Option<&'a str> {
        self.value.get_ref().as_str()
    }

    /// A string, or a number as it is written.
    pub(super) fn text(self) -> Result<String> {
        match self.value.get_ref() {
            DeValue::String(text) => Ok(text.trim().to_owned()),
            DeValue::Integer(number) => Ok(number.to_string()),
            DeValue::Float(number) => Ok(number.to_string()),
            _ => Err(self.expected("one value", &format!("{} = \"...\"", self.key))),
        }
    }

    /// As [`Self::text`], with any spaces at the ends.
    pub(super) fn exact_text(self) -> Result<String> {
        self.as_str()
            .map_or_else(|| self.text(), |text| Ok(text.into()))
    }

    pub(super) fn flag(self) -> Result<bool> {
        let example = || self.expected("true or false", &format!("{} = true", self.key));
        self.value.get_ref().as_bool().ok_or_else(example)
    }

    pub(super) fn quantity<T>(self, parse: impl FnOnce(Context, &str) -> Result<T>) -> Result<T> {
        parse(Context::NONE, &self.text()?).map_err(|error| self.blame(error))
    }

    pub(super) fn whole(self) -> Result<u32> {
        let text = self.text()?;
        let value = match self.value.get_ref() {
            DeValue::Integer(number) => u32::from_str_radix(number.as_str(), number.radix()).ok(),
            _ => text.parse().ok(),
        };
        value.ok_or_else(|| {
            let problem = format!("{} is not a whole number in range", quoted(&text));
            self.blame(Error::new(problem).hint("this is a count or an index, with no unit"))
        })
    }

    /// The items of an array. Anything else is a list of one.
    pub(super) fn items(self) -> Vec<Self> {
        match self.value.get_ref() {
            DeValue::Array(items) => items.iter().map(|value| Self { value, ..self }).collect(),
            _ => vec![self],
        }
    }

    /// A table that has no key but those in `known`.
    pub(super) fn fields(self, known: &[&'static str]) -> Result<Fields<'a>> {
        let DeValue::Table(table) = self.value.get_ref() else {
            let example = format!("{{ {} = ... }}", known[0]);
            return Err(self.expected("a table", &example));
        };
        let fields = Fields::new(self.key, table, self.lines, self.line());
        fields.check_keys(known)?;
        Ok(fields)
    }
}

/// A table whose keys match in any letter case, with `-` for `_`.
pub(super) struct Fields<'a> {
    name: &'a str,
    /// In file order.
    entries: Vec<Node<'a>>,
    pub line: usize,
}

fn same_key(written: &str, known: &str) -> bool {
    let plain = |byte: u8| match byte {
        b'-' => b'_',
        _ => byte.to_ascii_lowercase(),
    };
    written.bytes().map(plain).eq(known.bytes())
}

impl<'a> Fields<'a> {
    pub(super) fn new(
        name: &'a str,
        table: &'a DeTable<'a>,
        lines: &'a Lines,
        line: usize,
    ) -> Self {
        let mut entries: Vec<_> = (table.iter())
            .map(|(key, value)| Node {
                key: key.get_ref(),
                value,
                lines,
            })
            .collect();
        entries.sort_by_key(|node| node.value.span().start);
        Self {
            name,
            entries,
            line,
        }
    }

    pub(super) fn check_keys(&self, known: &[&str]) -> Result<()> {
        let is_in = |node: &Node, keys: &[&str]| keys.iter().any(|key| same_key(node.key, key));
        let Some(unknown) = self.entries.iter().find(|node| !is_in(node, known)) else {
            return Ok(());
        };
        let foreign = FOREIGN_KEYS.iter().find(|(keys, _)| is_in(unknown, keys));
        let hint = match foreign {
            Some(&(_, hint)) if self.name.eq_ignore_ascii_case("task") => hint.to_owned(),
            _ => suggest(unknown.key, known),
        };
        let problem = format!("unknown key {} in {}", quoted(unknown.key), self.name);
        Err(Error::new(problem).hint(hint).at(unknown.line()))
    }

    fn all(&self, key: &str) -> impl Iterator<Item = Node<'a>> {
        (self.entries.iter().copied()).filter(move |node| same_key(node.key, key))
    }

    pub(super) fn get(&self, key: &str) -> Result<Option<Node<'a>>> {
        let mut found = self.all(key);
        match (found.next(), found.next()) {
            (Some(first), Some(second)) => Err(Error::new(format!("duplicate key \"{key}\""))
                .hint(format!("line {} has it too; keep one", first.line()))
                .at(second.line())),
            (first, _) => Ok(first),
        }
    }

    pub(super) fn require(&self, key: &str) -> Result<Node<'a>> {
        self.get(key)?.ok_or_else(|| {
            Error::new(format!("this {} entry has no \"{key}\"", self.name))
                .hint(format!("add {key} = ..."))
                .at(self.line)
        })
    }

    /// What `read` makes of the value of `key`, if there is one.
    pub(super) fn optional<T>(
        &self,
        key: &str,
        read: impl FnOnce(Node<'a>) -> Result<T>,
    ) -> Result<Option<T>> {
        self.get(key)?.map(read).transpose()
    }

    /// Overwrites `value` with the quantity under `key`, if there is one.
    pub(super) fn update<T>(
        &self,
        key: &str,
        value: &mut T,
        parse: impl FnOnce(Context, &str) -> Result<T>,
    ) -> Result<()> {
        if let Some(node) = self.get(key)? {
            *value = node.quantity(parse)?;
        }
        Ok(())
    }

    /// The items under `key` in file order, however each `[[key]]` spells it.
    pub(super) fn list(&self, key: &str) -> Vec<Node<'a>> {
        let mut items: Vec<_> = self.all(key).flat_map(Node::items).collect();
        items.sort_by_key(|node| node.value.span().start);
        items
    }
}
