// SPDX-License-Identifier: MIT OR GPL-2.0-only

use multirsv_analysis::Time;
use multirsv_formats::cadence::Cadence;

const MILLI: i128 = 1_000_000;
const SECOND: i128 = 1000 * MILLI;

/// The timestamps of `count` frames at `frames` in `seconds`, each rounded to a `unit`.
fn stamps((frames, seconds): (i128, i128), unit: i128, count: i128) -> Vec<i128> {
    let rounded = |n| (n * seconds * SECOND / frames + unit / 2) / unit * unit;
    (0..count).map(rounded).collect()
}

fn of(stamps: &[i128]) -> Cadence {
    Cadence::of(stamps, None).unwrap()
}

#[test]
fn rounding_does_not_change_the_period() {
    let rates = [
        (24_000, 1001),
        (24, 1),
        (30_000, 1001),
        (30, 1),
        (60_000, 1001),
        (60, 1),
        (240, 1),
    ];
    for rate in rates {
        for unit in [1_000, MILLI, 10 * MILLI] {
            let period = rate.1 * SECOND / rate.0;
            if unit * 3 > period {
                continue;
            }
            let cadence = of(&stamps(rate, unit, 1000));
            let found = (
                i128::from(cadence.period.as_nanos()),
                cadence.longest_gap,
                cadence.strays,
            );
            assert_eq!(
                found,
                (period, None, vec![]),
                "{rate:?} in units of {unit} ns"
            );
        }
    }
}

#[test]
fn no_single_stray_changes_the_period() {
    for stray in 0..90 {
        for shift in [-510, -90, -33, -20, -5, 5, 20, 33, 90, 510] {
            let mut stamps = stamps((30, 1), 1_000, 90);
            stamps[stray] += shift * MILLI;
            stamps.sort_unstable();
            stamps.dedup();
            let cadence = of(&stamps);
            assert_eq!(
                cadence.period.as_nanos(),
                33_333_333,
                "frame {stray} by {shift} ms"
            );
            let is_named = !cadence.strays.is_empty() || cadence.longest_gap.is_some();
            assert!(is_named, "frame {stray} by {shift} ms");
        }
    }
}

#[test]
fn a_faster_stretch_sets_the_period() {
    // Each is a number of gaps and their length in ms.
    for (stretches, shortest) in [
        (&[(200, 40), (4, 20), (200, 40)][..], 20),
        (&[(200, 40), (200, 37)], 37),
        (&[(1, 33), (2, 50)].repeat(30), 33),
    ] {
        let gaps = (stretches.iter())
            .flat_map(|&(count, millis)| std::iter::repeat_n(millis * MILLI, count));
        let add = |now: &mut i128, gap| {
            *now += gap;
            Some(*now)
        };
        let cadence = of(&gaps.scan(0, add).collect::<Vec<_>>());
        assert_eq!(cadence.period, Time::from_millis(shortest));
        assert!(cadence.speeds_up && cadence.longest_gap.is_some());
    }
}
