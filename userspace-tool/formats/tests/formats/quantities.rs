// SPDX-License-Identifier: MIT OR GPL-2.0-only

use multirsv_formats::quantity::{frequency, period, share_ppm, work};
use multirsv_formats::reserve;

use crate::assert_refused;

#[test]
fn durations_are_exact() {
    for (text, nanos) in [
        ("1.5ms", 1_500_000),
        (" 1,5 MS ", 1_500_000),
        ("1.500ms", 1_500_000),
        ("0,125ms", 125_000),
        ("250µs", 250_000),
        ("250 μs", 250_000),
        ("250ΜS", 250_000),
        (".5s", 500_000_000),
        ("1 500 us", 1_500_000),
        ("1,500.25us", 1_500_250),
        ("1.500,25us", 1_500_250),
        ("1,000,000ns", 1_000_000),
        ("2.50E-03 s", 2_500_000),
        ("0.29s", 290_000_000),
        ("1h", 3_600_000_000_000),
        ("1.2ns", 2),
    ] {
        assert_eq!(work(text).map(|work| work.as_nanos()), Ok(nanos), "{text}");
    }
}

#[test]
fn periods_may_be_rates_and_round_down() {
    for (text, nanos) in [
        ("25fps", 40_000_000),
        ("30 FPS", 33_333_333),
        ("30000/1001 Hz", 33_366_666),
        ("29,97fps", 33_366_700),
        ("1kHz", 1_000_000),
        ("1.8ns", 1),
    ] {
        assert_eq!(
            period(text).map(|time| time.as_nanos()),
            Ok(nanos),
            "{text}"
        );
    }
}

#[test]
fn frequencies_and_shares() {
    assert_eq!(frequency("1.6GHz").unwrap().as_khz(), 1_600_000);
    assert_eq!(frequency("1497,6 mhz").unwrap().as_khz(), 1_497_600);
    assert_eq!(share_ppm("10.3 %"), Ok(103_000));
    assert_eq!(share_ppm("0.103"), Ok(103_000));
    assert_refused(frequency("40ms"), None, &["not a frequency"]);
    assert_refused(frequency("1500Hz0"), None, &["not a number"]);
}

#[test]
fn bad_quantities_say_why() {
    for (text, words) in [
        ("40", "has no unit"),
        ("40 cycles", "not a duration"),
        ("25fps", "not a duration"),
        ("ms", "not a duration"),
        ("-1ms", "negative"),
        ("1,500ms", "write 1500 for thousands, or 1.500"),
        ("1.2.3ms", "not a number"),
        ("1s 500ms", "not a number"),
        ("1e30s", "too large"),
        ("1e9999s", "not a number in range"),
    ] {
        assert_refused(work(text), None, &[words]);
    }
    assert_refused(period("0Hz"), None, &["no period"]);
}

#[test]
fn a_reserve_on_one_line() {
    for (text, tidy) in [
        ("8ms/40ms,36ms/480ms", "8ms/40ms,36ms/480ms"),
        (
            "1,5 ms / 25 fps, 90ms/4s; 9ms/0,48s",
            "1.5ms/40ms,9ms/480ms,90ms/4s",
        ),
        ("8ms/30fps,36ms/400ms", "8ms/33.333333ms,36ms/399.999996ms"),
    ] {
        assert_eq!(
            reserve::to_string(&reserve::parse("a", text).unwrap()),
            tidy
        );
    }
    for (text, words) in [
        ("", "BUDGET/PERIOD"),
        ("8ms", "BUDGET/PERIOD"),
        ("8/40", "has no unit"),
        ("8ms/0ms,1ms/1ms", "above zero"),
        ("8ms/40ms,36ms/500ms", "480ms would do"),
        ("8ms/40ms,9ms/40ms", "80ms would do"),
    ] {
        assert_refused(reserve::parse("a", text), None, &[words]);
    }
}
