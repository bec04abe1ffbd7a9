// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! What the cells of a header mean: each one's name and unit.

use crate::quantity::Unit;

/// The key of a column that is to be left out.
pub const IGNORE: &str = "ignore";

/// The user's word that the column with this header holds what `key` names.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Choice {
    pub key: &'static str,
    pub header: String,
}

/// The columns that a format knows, each with the names that people give it.
///
/// Names are in lower case, without spaces or punctuation. The first is the column's key.
pub type Vocabulary<K> = [(K, &'static [&'static str])];

/// The key of each column of `vocabulary`.
pub fn keys<K>(vocabulary: &Vocabulary<K>) -> impl Iterator<Item = &'static str> {
    vocabulary.iter().map(|(_, names)| names[0])
}

/// Units that no time, rate or power can be worked out from.
const FOREIGN_UNITS: &str = "% percent pct cycles cyc kcycles mcycles clocks instructions mips ma";

/// How a column came by its meaning.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Naming {
    Usual,
    Further,
    /// By the user's choice with this index.
    Chosen(usize),
}

/// One cell of a header.
#[derive(Clone, Debug)]
pub struct Heading<K> {
    pub column: usize,
    pub text: String,
    /// In lower case, without its unit, spaces or punctuation.
    pub name: String,
    /// What it means, if the format knows.
    pub key: Option<K>,
    pub naming: Naming,
    /// The unit as written, in lower case: `ms` from `Period (ms)` or `period_ms`. Brackets that
    /// hold no unit are kept whole.
    pub unit: String,
}

/// Every way in which a column of one format gets its meaning.
#[derive(Clone, Copy)]
pub struct Names<'a, K: 'static> {
    pub usual: &'static Vocabulary<K>,
    /// Names that can mean other things too, and so count only where no column has a usual one.
    pub further: &'static Vocabulary<K>,
    pub chosen: &'a [Choice],
}

impl<K: Copy + PartialEq> Names<'_, K> {
    pub fn headings<'t>(&self, cells: impl Iterator<Item = &'t str>) -> Vec<Heading<K>> {
        let heading = |(column, text): (usize, &str)| {
            let (name, unit) = name_and_unit(text);
            Heading {
                column,
                text: text.to_owned(),
                key: look_up(self.usual, &name),
                naming: Naming::Usual,
                name,
                unit,
            }
        };
        let mut headings: Vec<_> = cells.enumerate().map(heading).collect();
        self.apply_choices(&mut headings);
        let taken: Vec<K> = headings.iter().filter_map(|heading| heading.key).collect();
        for heading in &mut headings {
            let further = look_up(self.further, &heading.name).filter(|key| !taken.contains(key));
            if further.is_some() && heading.key.is_none() && heading.naming == Naming::Usual {
                (heading.key, heading.naming) = (further, Naming::Further);
            }
        }
        headings
    }

    /// Gives each chosen column its meaning, and takes that meaning from any other.
    pub fn apply_choices(&self, headings: &mut [Heading<K>]) {
        for (index, choice) in self.chosen.iter().enumerate() {
            let entry = self.usual.iter().find(|(_, names)| names[0] == choice.key);
            let key = entry.map(|&(key, _)| key);
            let (name, unit) = name_and_unit(&choice.header);
            let by_name = |heading: &Heading<K>| {
                !name.is_empty()
                    && heading.name == name
                    && (unit.is_empty() || heading.unit == unit)
            };
            let found = (headings.iter().position(|h| h.text == choice.header))
                .or_else(|| headings.iter().position(by_name));
            let Some(found) = found.filter(|_| key.is_some() || choice.key == IGNORE) else {
                continue;
            };
            for other in headings.iter_mut().filter(|other| other.key == key) {
                other.key = None;
            }
            (headings[found].key, headings[found].naming) = (key, Naming::Chosen(index));
        }
    }
}

pub fn look_up<K: Copy>(vocabulary: &Vocabulary<K>, name: &str) -> Option<K> {
    let entry = vocabulary.iter().find(|(_, names)| names.contains(&name));
    entry.map(|&(key, _)| key)
}

impl<K> Heading<K> {
    /// Whether its unit is one that cannot be converted, such as `cycles` or `x10 ms`.
    pub fn has_foreign_unit(&self) -> bool {
        let letters = self.unit.replace(|c: char| c.is_ascii_digit(), " ");
        let is_factor = self
            .unit
            .trim_start_matches(['x', '×', '*', ' '])
            .starts_with("10");
        Unit::parse(&self.unit).is_none() && (is_factor || words(&letters).any(is_unit))
    }
}

/// Whether `word`, in lower case, is a unit of anything.
pub fn is_unit(word: &str) -> bool {
    Unit::parse(word).is_some()
        || bits_in(word).is_some()
        || FOREIGN_UNITS.split(' ').any(|unit| unit == word)
}

/// The bits in a unit of size.
pub fn bits_in(unit: &str) -> Option<u64> {
    Some(match unit.strip_suffix('s').unwrap_or(unit) {
        "bit" => 1,
        "byte" => 8,
        "kbit" => 1_000,
        "kb" | "kbyte" => 8_000,
        "kib" => 8 << 10,
        "mbit" => 1_000_000,
        "mb" | "mbyte" => 8_000_000,
        "mib" => 8 << 20,
        _ => return None,
    })
}

fn words(text: &str) -> impl Iterator<Item = &str> {
    (text.split(|c: char| !c.is_alphanumeric() && c != '%'))
        .filter(|word| !word.is_empty() && *word != "in")
}

fn name_and_unit(text: &str) -> (String, String) {
    let lower = (with_unit_apart(text).to_lowercase().replace('%', " % "))
        .replace("per second", "hz")
        .replace("(1/s)", "(hz)");
    let (name, bracket) = lower.split_once(['(', '[']).unwrap_or((&lower, ""));
    let mut words: Vec<&str> = words(name).collect();
    // In "T_min", it is not minutes; and a single letter is a unit only at the end.
    let is_its_unit = |&at: &usize| match words[at] {
        "min" => false,
        word => is_unit(word) && (at + 1 == words.len() || word.len() > 1 || word == "%"),
    };
    let bracket = bracket.trim_matches([')', ']', ' ']);
    // "k Hz" is not in hertz.
    let joined = bracket.replace(' ', "");
    let unit = match (&words[..], (0..words.len()).rfind(is_its_unit)) {
        (&[only], _) if is_unit(only) => only,
        (_, Some(at)) => words.remove(at),
        _ if is_unit(&joined) && !bracket.starts_with("in ") => &joined,
        _ => unit_in_brackets(bracket),
    };
    (words.concat(), unit.to_owned())
}

/// `ms` from `in ms`, `max, ms` or `ms/job`.
fn unit_in_brackets(text: &str) -> &str {
    let numerator = text.split('/').next().unwrap_or(text);
    let mut before_per = words(numerator).take_while(|&word| word != "per");
    let unit = before_per.find(|&word| word != "min" && is_unit(word));
    (unit.filter(|_| !text.contains(|c: char| c.is_ascii_digit()))).unwrap_or(text)
}

/// `period Ms` from `periodMs`.
fn with_unit_apart(text: &str) -> String {
    let last_word = text.rsplit(|c: char| !c.is_alphanumeric()).next();
    let ends_in_unit = last_word.is_some_and(|word| is_unit(&word.to_lowercase()));
    let mut humps = (text.as_bytes().windows(2).zip(1..))
        .filter(|(pair, _)| pair[0].is_ascii_lowercase() && pair[1].is_ascii_uppercase());
    match humps.find(|&(_, at)| text.len() - at < 16 && is_unit(&text[at..].to_lowercase())) {
        Some((_, at)) if !ends_in_unit => format!("{} {}", &text[..at], &text[at..]),
        _ => text.to_owned(),
    }
}
