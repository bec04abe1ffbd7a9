// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! A stream's period, from its header and its timestamps.

use multirsv_analysis::Time;
use multirsv_formats::cadence::{Cadence, Declared};

use crate::libav::Ratio;

/// What FFmpeg assumes of a stream that does not say.
const DEFAULT_PERIOD_NS: u64 = 40_000_000;

/// How a stream's frames follow one another.
#[derive(Debug, PartialEq, Eq)]
pub(crate) struct Timing {
    /// If the rate varies it is the shortest gap, since a reserve must keep up with that.
    pub period_ns: u64,
    /// The longest gap between frames, if the rate varies.
    pub longest_gap_ns: Option<u64>,
    /// The frames whose timestamps are out of step, by their place in display order.
    pub strays: Vec<usize>,
}

/// Ticks as nanoseconds, rounded down; `None` unless the tick is above zero.
fn nanos(ticks: i64, Ratio { num, den }: Ratio) -> Option<i128> {
    (num > 0 && den > 0)
        .then(|| i128::from(ticks) * 1_000_000_000 * i128::from(num) / i128::from(den))
}

fn length_of(tick: Ratio) -> Option<Time> {
    let nanos = u64::try_from(nanos(1, tick)?).ok();
    nanos.filter(|&nanos| nanos > 0).map(Time::from_nanos)
}

pub(crate) fn timing(rate: Ratio, tick: Ratio, mut times: Vec<i64>) -> Timing {
    let nominal = length_of(Ratio {
        num: rate.den,
        den: rate.num,
    });
    times.sort_unstable();
    // A stream that was cut short lacks the B-frames shown before its last reference frame.
    times.truncate(times.len().saturating_sub(2));
    let mut times: Vec<i128> = times.iter().filter_map(|&time| nanos(time, tick)).collect();
    times.dedup();
    let declared = nominal.map(|period| Declared {
        period,
        tick: length_of(tick).unwrap_or_default(),
    });
    match Cadence::of(&times, declared) {
        Some(cadence) => Timing {
            period_ns: cadence.period.as_nanos(),
            longest_gap_ns: cadence.longest_gap.map(Time::as_nanos),
            strays: cadence.strays,
        },
        None => Timing {
            period_ns: nominal.map_or(DEFAULT_PERIOD_NS, Time::as_nanos),
            longest_gap_ns: None,
            strays: Vec::new(),
        },
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn of(rate: (i32, i32), ticks_a_second: i32, times: &[i64]) -> (u64, Option<u64>) {
        let timing = timing(
            Ratio {
                num: rate.0,
                den: rate.1,
            },
            Ratio {
                num: 1,
                den: ticks_a_second,
            },
            times.into(),
        );
        (timing.period_ns, timing.longest_gap_ns)
    }

    #[test]
    fn rounded_and_reordered_timestamps_are_a_constant_rate() {
        let times = [0, 100, 33, 67, 200, 133, 167];
        assert_eq!(of((30_000, 1001), 1000, &times), (33_366_666, None));
    }

    #[test]
    fn a_varying_rate_takes_its_shortest_gap() {
        let expected = (40_000_000, Some(80_000_000));
        assert_eq!(of((25, 1), 25, &[0, 1, 3, 4, 5, 6]), expected);
    }

    #[test]
    fn timestamps_overrule_the_header_and_nonsense_gets_the_default() {
        assert_eq!(
            of((1000, 1), 1000, &[0, 50, 100, 150, 200]),
            (50_000_000, None)
        );
        assert_eq!(
            of((0, 0), 0, &[i64::MIN, 0, i64::MAX, 1, 2]),
            (DEFAULT_PERIOD_NS, None)
        );
    }
}
