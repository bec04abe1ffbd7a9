// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! Decimal numbers as people write them, kept exact.

use crate::error::quoted;
use crate::{Error, Result};

/// What is known of a file's decimal mark. It only decides numbers like `1,500` and `1.500`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Mark {
    /// `1.500` is one and a half; `1,500` could be either, and is refused.
    LikelyPoint,
    /// `1,500` is one and a half; `1.500` could be either, and is refused.
    LikelyComma,
    /// Other numbers show that commas group thousands.
    Point,
    /// Other numbers show that points group thousands.
    Comma,
}

impl Mark {
    /// The mark that `text` proves, given that it is a whole number.
    pub fn shown_by_count(text: &str) -> Option<Self> {
        let is_whole =
            |mark| Number::parse(text, mark).is_ok_and(|n| n.to_whole::<u64>().is_some());
        match (is_whole(Self::Point), is_whole(Self::Comma)) {
            (true, false) => Some(Self::Point),
            (false, true) => Some(Self::Comma),
            _ => None,
        }
    }

    /// The mark that the number at the start of `text` proves, if it proves one.
    pub fn shown_by(text: &str) -> Option<Self> {
        let (digits, _) = split(text);
        let read = |mark| Number::parse(digits, mark).ok();
        if read(Self::Point)? != read(Self::Comma)? {
            return None;
        }
        let last = digits.chars().rfind(|c| matches!(c, '.' | ','))?;
        let groups = digits.matches(last).count() > 1;
        Some(if (last == '.') != groups {
            Self::Point
        } else {
            Self::Comma
        })
    }
}

/// Which way to go when a value falls between two whole units.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Round {
    Down,
    Up,
}

/// A number that is not negative: `numerator / denominator`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Number {
    numerator: u128,
    denominator: u128,
}

/// Splits `text` into its number and the unit that follows.
pub fn split(text: &str) -> (&str, &str) {
    let text = text.trim();
    let end = text
        .rfind(|c: char| c.is_ascii_digit())
        .map_or(0, |last| last + 1);
    let end = end + usize::from(text[end..].starts_with('.'));
    (&text[..end], text[end..].trim_start())
}

impl Number {
    fn whole(value: u64) -> Self {
        Self {
            numerator: value.into(),
            denominator: 1,
        }
    }

    /// Reads `12`, `1.5`, `1,5`, `1 500`, `1,500.25`, `1e-3` or `30000/1001`.
    pub fn parse(text: &str, mark: Mark) -> Result<Self> {
        let text = text.trim();
        if let Ok(value) = text.parse() {
            return Ok(Self::whole(value));
        }
        if text.starts_with(['-', '−']) {
            return Err(Error::new(format!("{} is negative", quoted(text))));
        }
        let number = match text.split_once('/') {
            Some((top, bottom)) => decimal(top.trim(), mark)?
                .zip(decimal(bottom.trim(), mark)?)
                .and_then(|(top, bottom)| top.times(bottom.inverse()?)),
            None => decimal(text.strip_prefix('+').unwrap_or(text), mark)?,
        };
        number.ok_or_else(|| Error::new(format!("{} is not a number in range", quoted(text))))
    }

    fn times(self, other: Self) -> Option<Self> {
        Some(Self {
            numerator: self.numerator.checked_mul(other.numerator)?,
            denominator: self.denominator.checked_mul(other.denominator)?,
        })
    }

    pub fn inverse(self) -> Option<Self> {
        (self.numerator != 0).then_some(Self {
            numerator: self.denominator,
            denominator: self.numerator,
        })
    }

    /// This many `unit`s, as a whole number. `None` if that does not fit.
    pub fn scaled(self, unit: u64, round: Round) -> Option<u64> {
        let product = self.numerator.checked_mul(unit.into())?;
        match round {
            Round::Down => product / self.denominator,
            Round::Up => product.div_ceil(self.denominator),
        }
        .try_into()
        .ok()
    }

    /// The value, if it is whole and fits.
    pub fn to_whole<T: TryFrom<u128>>(self) -> Option<T> {
        (self.numerator % self.denominator == 0)
            .then(|| (self.numerator / self.denominator).try_into().ok())?
    }
}

/// `Ok(None)` is no number at all; an error is a number that could be read in two ways.
fn decimal(text: &str, mark: Mark) -> Result<Option<Number>> {
    let (digits, exponent) = text.split_once(['e', 'E']).unwrap_or((text, "0"));
    let (whole, fraction) = at_decimal_mark(digits, mark)?;
    Ok(assemble(whole, fraction, exponent))
}

fn at_decimal_mark(digits: &str, mark: Mark) -> Result<(&str, &str)> {
    let Some(at) = digits.rfind(['.', ',']) else {
        return Ok((digits, ""));
    };
    let (whole, sign, fraction) = (&digits[..at], &digits[at..=at], &digits[at + 1..]);
    let could_group = fraction.len() == 3
        && (1..=3).contains(&whole.len())
        && !whole.starts_with('0')
        && (whole.bytes().chain(fraction.bytes())).all(|b| b.is_ascii_digit());
    let groups = match (could_group, sign, mark) {
        (true, ",", Mark::Point) | (true, ".", Mark::Comma) => true,
        (true, ",", Mark::LikelyPoint) | (true, ".", Mark::LikelyComma) => {
            let other = if sign == "," { '.' } else { ',' };
            let hint = format!(
                "write {whole}{fraction} for thousands, or {whole}{other}{fraction} for a fraction"
            );
            return Err(
                Error::new(format!("{} can be read in two ways", quoted(digits))).hint(hint),
            );
        }
        _ => whole.contains(sign),
    };
    Ok(if groups {
        (digits, "")
    } else {
        (whole, fraction)
    })
}

fn assemble(whole: &str, fraction: &str, exponent: &str) -> Option<Number> {
    let mut groups = whole.split(['.', ',', ' ', '_', '\'', '’']);
    let first = groups.next()?;
    let grouped = first.len() != whole.len();
    if grouped && !((1..=3).contains(&first.len()) && groups.clone().all(|g| g.len() == 3)) {
        return None;
    }
    if whole.is_empty() && fraction.is_empty() {
        return None;
    }
    let fraction = fraction.trim_end_matches('0');
    let mut numerator = 0u128;
    for digit in (first.chars().chain(groups.flat_map(str::chars))).chain(fraction.chars()) {
        numerator = (numerator.checked_mul(10)?).checked_add(digit.to_digit(10)?.into())?;
    }
    let places = i64::from(exponent.parse::<i16>().ok()?) - i64::try_from(fraction.len()).ok()?;
    let power = 10u128.checked_pow(places.unsigned_abs().try_into().ok()?)?;
    Some(if places < 0 {
        Number {
            numerator,
            denominator: power,
        }
    } else {
        Number {
            numerator: numerator.checked_mul(power)?,
            denominator: 1,
        }
    })
}
