// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! What changes of frequency were seen to take, and what a plan must then allow for.

use std::fmt;

use multirsv_analysis::{Clocking, Time, Work};

/// The result of timing the cpufreq driver beside a spinner.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Timing {
    /// Every change was made while the spinner ran.
    Bounded {
        /// The longest change.
        change: Time,
        /// What a change took from the spinner.
        cost: Work,
    },
    /// A change did not end until the spinner did, or not at all.
    Starved,
    /// The driver refused a raise.
    Refused,
}

impl Timing {
    /// `clocking`, with a quarter more than was seen wherever it allows for less than was seen.
    /// If that is more than any plan can wait for, or has no bound, no clock adapts.
    pub fn applied_to(self, clocking: &Clocking) -> Clocking {
        let Self::Bounded { change, cost } = self else {
            return clocking.without_adapting();
        };
        let padded_micros = |nanos: u64| nanos.saturating_add(nanos / 4).div_ceil(1000);
        let mut allowing = clocking.clone();
        if change > clocking.change_time() {
            allowing.frequency_change = Some(Time::from_micros(padded_micros(change.as_nanos())));
        }
        if cost > clocking.per_change {
            allowing.per_change = Work::from_micros(padded_micros(cost.as_nanos()));
        }
        match allowing.validate() {
            Ok(()) => allowing,
            Err(_) => clocking.without_adapting(),
        }
    }

    pub(crate) fn to_words(self) -> String {
        match self {
            Self::Bounded { change, cost } => format!("{} {}", change.as_nanos(), cost.as_nanos()),
            Self::Starved => "starved".into(),
            Self::Refused => "refused".into(),
        }
    }

    pub(crate) fn from_words(words: &str) -> Option<Self> {
        Some(match words.split_once(' ') {
            Some((change, cost)) => Self::Bounded {
                change: Time::from_nanos(change.parse::<u32>().ok()?.into()),
                cost: Work::from_nanos(cost.parse::<u32>().ok()?.into()),
            },
            None if words == "refused" => Self::Refused,
            None => Self::Starved,
        })
    }
}

impl fmt::Display for Timing {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Self::Bounded { change, cost } => write!(
                f,
                "a change of frequency took up to {}, and {} of the CPU's time",
                change.rounded_up(),
                Time::from_nanos(cost.as_nanos()).rounded_up()
            ),
            Self::Starved => f.write_str(
                "a raise of the clock cannot be bounded: the driver did not finish one \
                 while a real-time thread ran",
            ),
            Self::Refused => {
                f.write_str("a raise of the clock cannot be bounded: the driver refused one")
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use multirsv_analysis::Scaling;

    use super::*;

    #[test]
    fn only_what_a_plan_lacks_is_added() {
        let stated = Clocking::new(Scaling::Adaptive);
        let after = |change, cost| {
            let (change, cost) = (Time::from_micros(change), Work::from_micros(cost));
            let clocking = Timing::Bounded { change, cost }.applied_to(&stated);
            assert_eq!(clocking.scaling, Scaling::Adaptive);
            [
                clocking.change_time().as_nanos(),
                clocking.per_change.as_nanos(),
            ]
        };
        assert_eq!(after(1900, 60), [2_000_000, 60_000]);
        assert_eq!(after(4000, 10), [5_000_000, 60_000]);
        assert_eq!(after(100, 80), [2_000_000, 100_000]);
        let (change, cost) = (Time::from_millis(90), Work::ZERO);
        for unbounded in [
            Timing::Bounded { change, cost },
            Timing::Starved,
            Timing::Refused,
        ] {
            assert_eq!(unbounded.applied_to(&stated).scaling, Scaling::Fixed);
        }
    }
}
