// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! A stream's period, from its header and its timestamps.

use crate::libav::Ratio;

/// What FFmpeg assumes of a stream that does not say.
const DEFAULT_PERIOD_NS: u64 = 40_000_000;

/// Ticks as nanoseconds, rounded down; `None` unless that is above zero.
fn nanos(ticks: u64, Ratio { num, den }: Ratio) -> Option<u64> {
    let nanos = (i128::from(ticks) * 1_000_000_000).checked_mul(num.into())?;
    u64::try_from(nanos.checked_div(den.into())?)
        .ok()
        .filter(|&nanos| nanos > 0)
}

/// The period, and if the rate varies, the longest gap between frames.
///
/// The period of a varying rate is its shortest gap, since a reserve must keep up with that.
pub(crate) fn period(rate: Ratio, tick: Ratio, mut times: Vec<i64>) -> (u64, Option<u64>) {
    let nominal = nanos(
        1,
        Ratio {
            num: rate.den,
            den: rate.num,
        },
    );
    times.sort_unstable();
    // A stream that was cut short lacks the B-frames shown before its last reference frame.
    times.truncate(times.len().saturating_sub(2));
    let gaps = || {
        times
            .windows(2)
            .filter_map(|pair| nanos(pair[1].abs_diff(pair[0]), tick))
    };
    let (Some(shortest), Some(longest)) = (gaps().min(), gaps().max()) else {
        return (nominal.unwrap_or(DEFAULT_PERIOD_NS), None);
    };
    // Containers round timestamps to their tick, which may be as long as a frame.
    let rounding = nanos(1, tick).unwrap_or(0).min(shortest / 4) + 1;
    if longest - shortest > rounding {
        return (shortest, Some(longest));
    }
    let agreed = nominal.filter(|nominal| nominal.abs_diff(shortest) <= rounding);
    (agreed.unwrap_or(shortest), None)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn of(rate: (i32, i32), ticks_a_second: i32, times: &[i64]) -> (u64, Option<u64>) {
        period(
            Ratio {
                num: rate.0,
                den: rate.1,
            },
            Ratio {
                num: 1,
                den: ticks_a_second,
            },
            times.into(),
        )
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
