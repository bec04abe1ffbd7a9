// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! Time that a thread loses, seen as gaps between its readings of the clock.

use std::ops::Range;

use multirsv_client::now_ns;

/// A step this many times the usual one is a gap.
const GAP_STEPS: u64 = 4;
/// No interrupt is shorter, and a cache miss is not longer.
const SHORTEST_GAP_NS: u64 = 500;

/// Reads the clock until the instant `end_ns`, and returns when the CPU was elsewhere.
pub fn watch_until(end_ns: u64) -> Vec<Range<u64>> {
    let step = usual_step();
    let threshold = (step * GAP_STEPS).max(SHORTEST_GAP_NS);
    // Filled first, so that no page fault shows as a gap.
    let mut gaps = vec![1..1; 4096];
    gaps.clear();
    let mut last = now_ns();
    while last < end_ns {
        let now = now_ns();
        if now - last > threshold {
            gaps.push(last + step..now);
        }
        last = now;
    }
    gaps
}

fn usual_step() -> u64 {
    let readings: [u64; 32] = std::array::from_fn(|_| now_ns());
    let mut steps: Vec<_> = readings.windows(2).map(|pair| pair[1] - pair[0]).collect();
    steps.sort_unstable();
    steps[steps.len() / 2]
}

/// How much of `span` the gaps take.
pub fn lost_in(gaps: &[Range<u64>], span: Range<u64>) -> u64 {
    let overlap = |gap: &Range<u64>| {
        gap.end
            .min(span.end)
            .saturating_sub(gap.start.max(span.start))
    };
    gaps.iter().map(overlap).sum()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_gap_counts_only_where_it_overlaps() {
        assert_eq!(lost_in(&[0..5, 8..12, 15..16, 19..30, 40..50], 10..20), 4);
    }
}
