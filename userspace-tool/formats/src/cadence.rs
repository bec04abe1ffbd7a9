// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! The frame period that a video's timestamps show.
//!
//! Containers round timestamps, and a muxer may misplace one. Neither changes the period.

use multirsv_analysis::Time;

const SECOND: u64 = 1_000_000_000;
/// Matroska and FLV round to this, and a copy into another container keeps their rounding.
const MILLISECOND: u64 = 1_000_000;
/// One stray timestamp makes at most this many short gaps in a row.
const GAPS_AROUND_STRAY: usize = 2;
/// Short gaps that come more often than once in so many frames are part of the rate.
const FRAMES_PER_STRAY: usize = 20;

/// What a file's header says of its timing.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Declared {
    /// The time from one frame to the next.
    pub period: Time,
    /// The unit of its timestamps.
    pub tick: Time,
}

/// How frames follow one another. Indices are those of the timestamps.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Cadence {
    /// The time from one frame to the next. If the rate varies it is the shortest, since a
    /// reserve must keep up with that.
    pub period: Time,
    /// The longest time between frames, if the rate varies or frames are missing.
    pub longest_gap: Option<Time>,
    /// The timestamps that are out of step with their neighbours, and were not counted.
    pub strays: Vec<usize>,
    /// The timestamps that come after a gap longer than the usual one.
    pub late: Vec<usize>,
    /// Whether some stretch of frames is faster than the usual rate, and so set the period.
    pub speeds_up: bool,
}

impl Cadence {
    /// The cadence of `nanos`, which rise strictly. `None` if there are fewer than two.
    pub fn of(nanos: &[i128], declared: Option<Declared>) -> Option<Self> {
        let gap = |pair: &[i128]| u64::try_from(pair[1].abs_diff(pair[0])).unwrap_or(u64::MAX);
        let mut gaps: Vec<u64> = nanos.windows(2).map(gap).collect();
        let usual = Usual::of(&gaps)?;
        let mut strays = usual.put_strays_back(&mut gaps);

        let is_short = |&gap: &u64| gap < usual.gap && !usual.matches(gap);
        let (mut short_runs, mut sustained, mut index) = (Vec::new(), false, 0);
        for run in gaps.chunk_by(|a, b| is_short(a) == is_short(b)) {
            if is_short(&run[0]) {
                short_runs.push(index + 1);
                sustained |= run.len() > GAPS_AROUND_STRAY;
            }
            index += run.len();
        }
        let rare = short_runs.len() <= (gaps.len() + FRAMES_PER_STRAY / 2) / FRAMES_PER_STRAY;
        let shortest = match rare && !sustained {
            true => {
                strays.extend(short_runs);
                strays.sort_unstable();
                gaps.iter().filter(|gap| !is_short(gap)).min()
            }
            false => gaps.iter().min(),
        };
        let shortest = *shortest?;
        let steady = (usual.steady_period(&gaps, declared)).filter(|_| !is_short(&shortest));
        let is_long = |&index: &usize| gaps[index - 1] > usual.gap.saturating_add(usual.tolerance);
        let late: Vec<usize> = (1..=gaps.len()).filter(is_long).collect();
        let longest = gaps.iter().copied().max();
        Some(Self {
            period: Time::from_nanos(steady.unwrap_or(shortest)),
            longest_gap: (longest.filter(|_| steady.is_none() || !late.is_empty()))
                .map(Time::from_nanos),
            strays,
            late,
            speeds_up: steady.is_none(),
        })
    }
}

/// The median gap, and how far rounding can take another gap from it.
struct Usual {
    gap: u64,
    tolerance: u64,
}

impl Usual {
    fn of(gaps: &[u64]) -> Option<Self> {
        let last = gaps.len().checked_sub(1)?;
        let mut sorted = gaps.to_vec();
        sorted.sort_unstable();
        let (low, gap, high) = (
            sorted[last / 10],
            sorted[last / 2],
            sorted[last - last / 10],
        );
        // Rounding to a coarse unit leaves two gaps, such as 30 ms and 40 ms, one unit apart.
        let unit = Some(high - low).filter(|&unit| unit > 0 && low % unit == 0);
        let rounding = unit.unwrap_or(0).max(MILLISECOND).min(gap / 3);
        let tolerance = rounding.max(gap / 8);
        Some(Self { gap, tolerance })
    }

    fn matches(&self, gap: u64) -> bool {
        gap.abs_diff(self.gap) <= self.tolerance
    }

    /// Evens out each pair of gaps whose middle timestamp alone is off, and lists those.
    fn put_strays_back(&self, gaps: &mut [u64]) -> Vec<usize> {
        let mut strays = Vec::new();
        for index in 1..gaps.len() {
            let pair = [gaps[index - 1], gaps[index]];
            let sum = pair[0].saturating_add(pair[1]);
            let [first, second] = pair.map(|gap| gap.abs_diff(self.gap));
            if first.max(second) > self.tolerance
                && first.min(second) > self.tolerance / 2
                && sum.abs_diff(self.gap.saturating_mul(2)) <= self.tolerance
            {
                (gaps[index - 1], gaps[index]) = (sum / 2, sum - sum / 2);
                strays.push(index);
            }
        }
        strays
    }

    /// The period that the usual gaps are roundings of. `None` if their rate drifts.
    fn steady_period(&self, gaps: &[u64], declared: Option<Declared>) -> Option<u64> {
        let even = || gaps.iter().copied().filter(|&gap| self.matches(gap));
        let count = even().count() as i128;
        let total: i128 = even().map(i128::from).sum();
        // Rounding errors cancel within a stretch of even gaps, and only its ends count.
        let stretches = gaps.split(|&gap| !self.matches(gap));
        let stretches = stretches.filter(|stretch| !stretch.is_empty()).count() as i128;
        let most_drift = 2 * i128::from(self.tolerance) * stretches;
        let mut elapsed = 0;
        for (gap, frames) in even().zip(1..) {
            elapsed += i128::from(gap);
            if (elapsed - total * frames / count).abs() > most_drift {
                return None;
            }
        }

        let mean = u64::try_from(total.checked_div(count)?).ok()?;
        let spread = even().max()? - even().min()?;
        let explains = |period: u64, rounding: u64| {
            i128::from(period.abs_diff(mean)) <= i128::from(rounding) * stretches / count + 1
        };
        let declared = declared.and_then(|Declared { period, tick }| {
            let rounding = spread.max(tick.as_nanos().min(self.tolerance));
            Some(period.as_nanos()).filter(|&period| period > 0 && explains(period, rounding))
        });
        let common = nearest_common_period(mean).filter(|&period| explains(period, spread));
        Some(declared.or(common.filter(|_| spread > 0)).unwrap_or(mean))
    }
}

/// Video has a whole number of frames a second, or 1000/1001 of 24, 30, 60 and their like.
fn nearest_common_period(period: u64) -> Option<u64> {
    let rate = (SECOND + period / 2).checked_div(period)?;
    let whole = SECOND.checked_div(rate)?;
    let slowed = (rate % 6 == 0).then(|| SECOND * 1001 / (rate * 1000));
    (slowed.into_iter().chain([whole])).min_by_key(|common| common.abs_diff(period))
}
