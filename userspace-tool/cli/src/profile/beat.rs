// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! Finds jobs, their period and their jitter in the times when something was awake.

use multirsv_budget::drift_allowance;

use super::recording::Span;

/// Fewer jobs than this may be even by chance.
const FEWEST_JOBS: usize = 6;

/// Joins spans, which are apart and in order, across the sleeps that lie within a job.
pub(super) fn jobs(awake: &[Span]) -> Vec<Span> {
    let gaps = awake.windows(2).map(|pair| pair[1].start - pair[0].end);
    let mut gaps: Vec<_> = gaps.collect();
    gaps.sort_unstable();
    // Sleeps between jobs may be the fewer, but they take most of the time.
    let (half, mut sum) = (gaps.iter().sum::<u64>() / 2, 0);
    let usual = gaps.into_iter().find(|gap| {
        sum += gap;
        sum > half
    });
    let mut jobs = awake.to_vec();
    jobs.dedup_by(|next, last| {
        let joins = next.start - last.end < usual.unwrap_or(0) / 2;
        if joins {
            last.end = next.end;
        }
        joins
    });
    jobs
}

fn median(mut values: Vec<u64>) -> Option<u64> {
    values.sort_unstable();
    values.get(values.len() / 2).copied()
}

/// The period of `jobs`, if most are within 5% of the same distance apart.
pub(super) fn period(jobs: &[Span]) -> Option<u64> {
    if jobs.len() < FEWEST_JOBS {
        return None;
    }
    let intervals = || jobs.windows(2).map(|pair| pair[1].start - pair[0].start);
    let rough = median(intervals().collect())?;
    let even = intervals().filter(|interval| interval.abs_diff(rough) <= rough / 20);
    if even.count() * 5 < (jobs.len() - 1) * 3 {
        return None;
    }
    // Over half the run, a late wake-up matters little. Jobs may have been skipped or merged.
    let mut beats = vec![0];
    for (index, interval) in intervals().enumerate() {
        beats.push(beats[index] + (interval + rough / 2) / rough);
    }
    let half = jobs.len() / 2;
    let slopes = (half..jobs.len()).filter_map(|last| {
        let time = jobs[last].start - jobs[last - half].start;
        time.checked_div(beats[last] - beats[last - half])
    });
    median(slopes.collect()).map(tidy)
}

/// The roundest number within 0.03%, which is well inside the drift that a reserve follows.
fn tidy(period: u64) -> u64 {
    let units = (0..=period.max(1).ilog10()).rev().map(|n| 10u64.pow(n));
    let mut rounded = units.map(|unit| (period + unit / 2) / unit * unit);
    let is_near = |round: &u64| round.abs_diff(period) <= period * 3 / 10_000;
    rounded.find(is_near).unwrap_or(period)
}

/// The most that a job came early, if each was due a `period` after the one before.
///
/// `starts` has each job's number and start. Some may be left out.
pub(super) fn jitter(starts: impl Iterator<Item = (usize, u64)>, period: u64) -> u64 {
    let shortest = i128::from(period - drift_allowance(period));
    let (mut latest, mut jitter) = (i128::MIN, 0);
    for (number, start) in starts {
        let phase = i128::from(start) - number as i128 * shortest;
        latest = latest.max(phase);
        jitter = jitter.max(latest - phase);
    }
    jitter.try_into().unwrap_or(u64::MAX)
}
