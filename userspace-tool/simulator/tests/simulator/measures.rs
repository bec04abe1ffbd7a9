// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! The frame meter against the definitions, on every short stream.

use multirsv_simulator::measures::{Firmness, FrameMeter};

#[test]
fn dynamic_failures_are_runs_with_too_few_on_time() {
    for (m, k) in [(1, 1), (1, 3), (2, 3), (4, 4), (2, 12)] {
        for pattern in 0..1 << 9 {
            let on_time: Vec<bool> = (0..9).map(|frame| (pattern >> frame) & 1 == 1).collect();
            let mut meter = FrameMeter::new(Firmness { m, k });
            for (frame, &met) in on_time.iter().enumerate() {
                meter.record(frame % 3 == 0, met);
            }
            let found = meter.measures();
            let met = |run: &[bool]| run.iter().filter(|&&met| met).count() as u64;
            let runs = on_time.windows(k as usize);
            assert_eq!(found.runs, runs.len() as u64);
            let failures = runs.filter(|run| met(run) < m.into()).count();
            assert_eq!(found.dynamic_failures, failures as u64);
            assert_eq!(found.missed(), 9 - met(&on_time));
            assert_eq!(found.missed_i, 3 - met(&[0, 3, 6].map(|i| on_time[i])));
        }
    }
}

#[test]
fn a_reserve_promises_as_many_peaks_as_its_window_holds() {
    assert_eq!(Firmness::of_reserve(18, 50, 12), Firmness { m: 2, k: 12 });
    assert_eq!(Firmness::of_reserve(1, 50, 12), Firmness { m: 12, k: 12 });
}
