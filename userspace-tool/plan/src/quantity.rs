// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! Durations, rates, frequencies, power and shares: a number and its unit.
//!
//! Letter case and spaces are free, and a comma may be the decimal mark. Values are exact; one
//! that falls between two nanoseconds is rounded toward safety. The public parsers suit
//! `clap`'s `value_parser`.

use std::str::FromStr;

use multirsv_analysis::{Frequency, Time, Work};

use crate::error::quoted;
use crate::number::{self, Mark, Number, Round};
use crate::{Error, Result};

const SECOND: u64 = 1_000_000_000;

/// What a number is counted in.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[doc(hidden)]
pub enum Unit {
    /// So many nanoseconds.
    Time(u64),
    /// So many hertz.
    Rate(u64),
    /// So many nanowatts.
    Power(u64),
}

impl Unit {
    pub fn parse(name: &str) -> Option<Self> {
        // Unicode has a micro sign and a Greek mu; both have the Greek capital.
        let name = name.trim().to_lowercase().replace(['µ', 'μ'], "u");
        Some(match name.as_str() {
            "ns" | "nsec" | "nsecs" | "nanos" | "nanosecond" | "nanoseconds" => Self::Time(1),
            "us" | "usec" | "usecs" | "micros" | "microsec" | "microsecond" | "microseconds" => {
                Self::Time(1_000)
            }
            "ms" | "msec" | "msecs" | "millis" | "millisec" | "millisecond" | "milliseconds" => {
                Self::Time(1_000_000)
            }
            "s" | "sec" | "secs" | "second" | "seconds" => Self::Time(SECOND),
            "min" | "minute" | "minutes" => Self::Time(60 * SECOND),
            "h" | "hour" | "hours" => Self::Time(3600 * SECOND),
            "hz" | "fps" | "/s" => Self::Rate(1),
            "khz" => Self::Rate(1_000),
            "mhz" => Self::Rate(1_000_000),
            "ghz" => Self::Rate(1_000_000_000),
            "uw" => Self::Power(1_000),
            "mw" => Self::Power(1_000_000),
            "w" | "watt" | "watts" => Self::Power(1_000_000_000),
            _ => return None,
        })
    }
}

/// A unit of time, such as `ms`, for tables whose numbers have none.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct TimeUnit(u64);

impl FromStr for TimeUnit {
    type Err = Error;

    fn from_str(name: &str) -> Result<Self> {
        match Unit::parse(name) {
            Some(Unit::Time(nanos)) => Ok(Self(nanos)),
            _ => Err(
                Error::new(format!("{} is not a unit of time", quoted(name)))
                    .hint(format!("the units are {}", DURATION.units)),
            ),
        }
    }
}

/// What a reader knows about a value from its surroundings, such as its column.
#[derive(Clone, Copy, Debug)]
#[doc(hidden)]
pub struct Context {
    pub mark: Mark,
    /// The unit of a bare number.
    pub unit: Option<Unit>,
    /// Where else a missing unit could be given, as the end of a hint.
    pub elsewhere: &'static str,
}

/// How to tell the user what was expected.
struct Kind {
    name: &'static str,
    usual_unit: &'static str,
    units: &'static str,
}

const DURATION: Kind = Kind {
    name: "a duration",
    usual_unit: "ms",
    units: "ns, us, ms, s, min and h",
};
const PERIOD: Kind = Kind {
    name: "a period",
    usual_unit: "ms",
    units: "ns, us, ms, s, min, h, Hz, kHz and fps",
};
const FREQUENCY: Kind = Kind {
    name: "a frequency",
    usual_unit: "MHz",
    units: "kHz, MHz and GHz",
};
const POWER: Kind = Kind {
    name: "a power",
    usual_unit: "W",
    units: "uW, mW and W",
};

impl Kind {
    fn refuse(&self, text: &str) -> Error {
        Error::new(format!("{} is not {}", quoted(text), self.name)).hint(format!(
            "write a number and a unit; the units are {}",
            self.units
        ))
    }
}

impl Context {
    pub const NONE: Self = Self {
        mark: Mark::LikelyPoint,
        unit: None,
        elsewhere: "",
    };

    /// With the user's `unit` for a number that has none.
    pub fn or_unit(self, unit: Option<TimeUnit>) -> Self {
        Self {
            unit: self.unit.or(unit.map(|TimeUnit(nanos)| Unit::Time(nanos))),
            elsewhere: ", or in the header, or for the whole file with --unit",
            ..self
        }
    }

    fn read(self, text: &str, kind: &Kind) -> Result<(Number, Unit)> {
        let (digits, name) = number::split(text);
        if digits.is_empty() {
            return Err(kind.refuse(text));
        }
        let number = Number::parse(digits, self.mark).map_err(|error| match error.hint {
            Some(_) => error,
            None => error.hint(format!(
                "write one number and its unit, as in \"10{}\"",
                kind.usual_unit
            )),
        })?;
        let unit = match name {
            "" => self.unit.ok_or_else(|| {
                let example = quoted(&format!("{digits}{}", kind.usual_unit));
                Error::new(format!("{} has no unit", quoted(digits))).hint(format!(
                    "add one, as in {example}{}; the units are {}",
                    self.elsewhere, kind.units
                ))
            })?,
            _ => Unit::parse(name).ok_or_else(|| kind.refuse(text))?,
        };
        Ok((number, unit))
    }

    pub fn nanos(self, text: &str, round: Round) -> Result<u64> {
        match self.read(text, &DURATION)? {
            (number, Unit::Time(unit)) => number.scaled(unit, round).ok_or_else(|| too_large(text)),
            _ => Err(DURATION.refuse(text)),
        }
    }

    pub fn time(self, text: &str) -> Result<Time> {
        self.nanos(text, Round::Up).map(Time::from_nanos)
    }

    pub fn deadline(self, text: &str) -> Result<Time> {
        self.nanos(text, Round::Down).map(Time::from_nanos)
    }

    pub fn work(self, text: &str) -> Result<Work> {
        self.nanos(text, Round::Up).map(Work::from_nanos)
    }

    pub fn period(self, text: &str) -> Result<Time> {
        let period = match self.read(text, &PERIOD)? {
            (number, Unit::Time(unit)) => number.scaled(unit, Round::Down),
            (number, Unit::Rate(unit)) => number
                .inverse()
                .ok_or_else(|| Error::new(format!("a rate of {} has no period", quoted(text))))?
                .scaled(SECOND / unit, Round::Down),
            _ => return Err(PERIOD.refuse(text)),
        };
        period.map(Time::from_nanos).ok_or_else(|| too_large(text))
    }

    pub fn frequency(self, text: &str) -> Result<Frequency> {
        let (number, Unit::Rate(unit)) = self.read(text, &FREQUENCY)? else {
            return Err(FREQUENCY.refuse(text));
        };
        let hertz = number.scaled(unit, Round::Down);
        match hertz.and_then(|hertz| u32::try_from(hertz / 1000).ok()) {
            Some(0) => Err(Error::new(format!("{} is below 1kHz", quoted(text)))
                .hint("write the CPU's frequency, as in \"1.2GHz\"")),
            Some(khz) => Ok(Frequency::from_khz(khz)),
            None => Err(too_large(text)),
        }
    }

    pub fn watts(self, text: &str) -> Result<f64> {
        /// Up to a megawatt, a float holds every nanowatt.
        const MOST_NANOWATTS: u64 = 1_000_000_000_000_000;
        let (number, Unit::Power(unit)) = self.read(text, &POWER)? else {
            return Err(POWER.refuse(text));
        };
        match number.scaled(unit, Round::Down) {
            Some(nanowatts @ ..=MOST_NANOWATTS) => Ok(nanowatts as f64 / 1e9),
            _ => Err(too_large(text)),
        }
    }

    /// A count, in which a mark before three digits can only group thousands.
    pub fn whole<T: TryFrom<u128>>(self, text: &str) -> Result<T> {
        let read = |mark| Number::parse(text, mark).ok()?.to_whole();
        (read(self.mark)
            .or_else(|| read(Mark::Point))
            .or_else(|| read(Mark::Comma)))
        .ok_or_else(|| Error::new(format!("{} is not a whole number in range", quoted(text))))
    }
}

fn too_large(text: &str) -> Error {
    Error::new(format!("{} is too large", quoted(text)))
}

/// A span of time such as `1.5 ms`, rounded up.
pub fn time(text: &str) -> Result<Time> {
    Context::NONE.time(text)
}

/// An amount of work such as `250µs`, rounded up.
pub fn work(text: &str) -> Result<Work> {
    Context::NONE.work(text)
}

/// A span of time, or a rate such as `25fps` or `30000/1001 Hz`, rounded down.
pub fn period(text: &str) -> Result<Time> {
    Context::NONE.period(text)
}

/// A CPU frequency such as `1.6GHz`.
pub fn frequency(text: &str) -> Result<Frequency> {
    Context::NONE.frequency(text)
}

/// A share such as `0.05` or `5%`, in millionths, rounded up.
pub fn share_ppm(text: &str) -> Result<u32> {
    let (digits, scale) = match text.trim().strip_suffix('%') {
        Some(percent) => (percent, 10_000),
        None => (text, 1_000_000),
    };
    Number::parse(digits, Mark::LikelyPoint)?
        .scaled(scale, Round::Up)
        .and_then(|ppm| ppm.try_into().ok())
        .ok_or_else(|| too_large(text))
}
