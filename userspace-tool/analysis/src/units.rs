// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! Quantities that must not be mixed up: wall time, work, frequency and speed.

use std::cmp::Ordering;
use std::fmt;

const TIME_UNITS: [(u64, &str); 4] = [
    (1_000_000_000, "s"),
    (1_000_000, "ms"),
    (1_000, "us"),
    (1, "ns"),
];
const FREQUENCY_UNITS: [(u64, &str); 3] = [(1_000_000, "GHz"), (1_000, "MHz"), (1, "kHz")];

/// Writes `value` exactly, in the largest unit that it fills. Units are falling powers of ten.
fn write_in_units(f: &mut fmt::Formatter, value: u64, units: &[(u64, &str)]) -> fmt::Result {
    let filled = units.iter().find(|(size, _)| value >= *size);
    let (size, unit) = filled.unwrap_or(&units[units.len() - 1]);
    let digits = size.ilog10() as usize;
    let number = format!("{}.{:0digits$}", value / size, value % size);
    let number = number.trim_end_matches('0').trim_end_matches('.');
    f.pad(&format!("{number}{unit}"))
}

macro_rules! nanoseconds {
    ($(#[$doc:meta])* $name:ident) => {
        $(#[$doc])*
        ///
        /// It prints exactly, in a form that plan files accept: `1.25ms`.
        #[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
        pub struct $name(u64);

        impl $name {
            /// None at all.
            pub const ZERO: Self = Self(0);

            /// So many nanoseconds.
            pub const fn from_nanos(nanos: u64) -> Self {
                Self(nanos)
            }

            /// So many microseconds, saturating.
            pub const fn from_micros(micros: u64) -> Self {
                Self(micros.saturating_mul(1_000))
            }

            /// So many milliseconds, saturating.
            pub const fn from_millis(millis: u64) -> Self {
                Self(millis.saturating_mul(1_000_000))
            }

            /// In nanoseconds.
            pub const fn as_nanos(self) -> u64 {
                self.0
            }

            /// Rounded down to four significant digits, for people to read.
            pub fn rounded_down(self) -> Self {
                Self(self.0 - self.0 % last_digit(self.0))
            }

            /// Rounded up to four significant digits, for people to read.
            pub fn rounded_up(self) -> Self {
                let digit = last_digit(self.0);
                Self(self.0.div_ceil(digit).saturating_mul(digit))
            }
        }

        impl fmt::Display for $name {
            fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
                write_in_units(f, self.0, &TIME_UNITS)
            }
        }
    };
}

/// The place value of the fourth significant digit.
fn last_digit(value: u64) -> u64 {
    10u64.pow(value.max(1).ilog10().saturating_sub(3))
}

nanoseconds! {
    /// A span of wall time.
    Time
}

nanoseconds! {
    /// Processor time at full speed: the highest sustained frequency of the fastest CPU.
    Work
}

/// A clock frequency. It prints exactly: `1.7GHz`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Frequency(u32);

impl Frequency {
    /// So many kilohertz, which is cpufreq's unit.
    pub const fn from_khz(khz: u32) -> Self {
        Self(khz)
    }

    /// So many megahertz, saturating.
    pub const fn from_mhz(mhz: u32) -> Self {
        Self(mhz.saturating_mul(1_000))
    }

    /// In kilohertz.
    pub const fn as_khz(self) -> u32 {
        self.0
    }
}

impl fmt::Display for Frequency {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        write_in_units(f, self.0.into(), &FREQUENCY_UNITS)
    }
}

/// A share of full speed, as a fraction in lowest terms. It prints to three places: `0.85`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Speed {
    num: u32,
    den: u32,
}

impl Speed {
    /// The speed that budgets are stated at.
    pub const FULL: Self = Self { num: 1, den: 1 };

    /// `num / den`, unless that is zero or above one.
    ///
    /// A fraction whose terms do not fit the kernel's 32 bits is rounded down to one that does.
    pub fn new(num: u64, den: u64) -> Option<Self> {
        if num == 0 || num > den {
            return None;
        }
        let common = gcd(num, den);
        let (num, den) = (num / common, den / common);
        match (u32::try_from(num), u32::try_from(den)) {
            (Ok(num), Ok(den)) => Some(Self { num, den }),
            _ => {
                let near = u128::from(num) * u128::from(u32::MAX) / u128::from(den);
                Self::new(near as u64, u32::MAX.into())
            }
        }
    }

    /// The numerator.
    pub const fn num(self) -> u32 {
        self.num
    }

    /// The denominator.
    pub const fn den(self) -> u32 {
        self.den
    }

    /// As a number, for reports.
    pub fn as_f64(self) -> f64 {
        f64::from(self.num) / f64::from(self.den)
    }

    /// How long `work` takes, rounded up: the time that the module grants for it.
    pub fn time_for(self, work: Work) -> Time {
        Time(multirsv_budget::Speed::from(self).time_for(work.0))
    }
}

impl From<Speed> for multirsv_budget::Speed {
    fn from(speed: Speed) -> Self {
        Self::new(speed.num, speed.den).expect("neither term of a speed is zero")
    }
}

impl Ord for Speed {
    fn cmp(&self, other: &Self) -> Ordering {
        let cross = |a: &Self, b: &Self| u64::from(a.num) * u64::from(b.den);
        cross(self, other).cmp(&cross(other, self))
    }
}

impl PartialOrd for Speed {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl fmt::Display for Speed {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let number = format!("{:.3}", self.as_f64());
        f.pad(number.trim_end_matches('0').trim_end_matches('.'))
    }
}

fn gcd(a: u64, b: u64) -> u64 {
    if b == 0 { a } else { gcd(b, a % b) }
}
