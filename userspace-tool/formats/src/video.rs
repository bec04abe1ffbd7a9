// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! From the work of each frame to a reserve: equation 3 of Sun and Cho.
//!
//! The period's budget is the costliest frame's work, and a window of one group of pictures (GOP)
//! has the mean work of that many frames. When windows start at I-frames, each I-frame finds a
//! full budget.

use multirsv_analysis::{Level, Task, Time, Work};

use crate::{Error, Result};

/// How a frame is coded.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum FrameKind {
    /// On its own: it starts a GOP.
    I,
    /// From earlier frames.
    P,
    /// From earlier and later frames.
    B,
}

/// One frame, and what it takes to decode.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Frame {
    /// How it is coded.
    pub kind: FrameKind,
    /// Its decode time at full speed.
    pub work: Work,
}

/// Frames in coding order, one a period. There is at least one.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Stream {
    period: Time,
    frames: Vec<Frame>,
}

/// Where a stream's I-frames fall.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Gop {
    /// The median distance between I-frames; 1 for a stream with fewer than two.
    pub length: u32,
    /// The first I-frame that starts a GOP of that length, where windows should start. In coding
    /// order an open-GOP stream has I-frames at 0, 10, 22 and so on, and this is 10.
    pub start: usize,
    /// GOPs of another length, not counting a short first or last one, nor a last one that
    /// is long only by the B-frames which lead an open GOP.
    pub irregular: usize,
    /// The most I-frames among any `length` frames in a row.
    pub most_i_frames: u32,
}

impl Stream {
    /// A stream of `frames` in coding order.
    pub fn new(period: Time, frames: Vec<Frame>) -> Result<Self> {
        if frames.is_empty() || period == Time::ZERO {
            return Err(Error::new(
                "a stream needs a frame, and a period above zero",
            ));
        }
        Ok(Self { period, frames })
    }

    /// The time from one frame to the next.
    pub fn period(&self) -> Time {
        self.period
    }

    /// The frames, in coding order.
    pub fn frames(&self) -> &[Frame] {
        &self.frames
    }

    /// The costliest frame's work.
    pub fn peak(&self) -> Work {
        let works = self.frames.iter().map(|frame| frame.work);
        works.max().unwrap_or_default()
    }

    /// The mean work of `frames` frames, rounded up.
    pub fn mean_of(&self, frames: u32) -> Work {
        let nanos = |frame: &Frame| u128::from(frame.work.as_nanos());
        let total: u128 = self.frames.iter().map(nanos).sum();
        saturating_work((total * u128::from(frames)).div_ceil(self.frames.len() as u128))
    }

    /// The share of a full-speed CPU that decoding takes on average.
    pub fn utilisation(&self) -> f64 {
        self.mean_of(1).as_nanos() as f64 / self.period.as_nanos() as f64
    }

    /// Where the I-frames fall.
    pub fn gop(&self) -> Gop {
        let keys: Vec<usize> = (0..self.frames.len())
            .filter(|&index| self.frames[index].kind == FrameKind::I)
            .collect();
        let lengths: Vec<usize> = keys.windows(2).map(|pair| pair[1] - pair[0]).collect();
        let mut sorted = lengths.clone();
        sorted.sort_unstable();
        let mut length = sorted.get(sorted.len() / 2).copied().unwrap_or(1);
        let last = keys.last().map_or(0, |last| self.frames.len() - last);
        // The only distance between two I-frames lacks the B-frames that lead the second.
        if let [first, second] = keys[..] {
            let whole = length + self.leading(second).saturating_sub(self.leading(first));
            length = if whole <= last { whole } else { length };
        }

        let short_first = lengths.first().is_some_and(|&first| first < length);
        let odd = lengths.iter().filter(|&&other| other != length).count();
        // No I-frame follows the last GOP to take its final B-frames. Where frame types do not
        // show how many those are, they are as many as the first GOP lacks.
        let lacking = lengths
            .first()
            .map_or(0, |&first| length.saturating_sub(first));
        let leading = keys.last().map_or(0, |&key| self.leading(key));
        let long_last = last > length + leading && last != length + lacking;
        let full = lengths.iter().position(|&other| other == length);
        let full = full.or(short_first.then_some(1));
        let from_start = &keys[usize::from(short_first)..];
        let in_window = |(index, key): (usize, &usize)| {
            from_start[index..].partition_point(|&later| later < key + length)
        };
        let most = from_start.iter().enumerate().map(in_window).max();
        Gop {
            length: length.try_into().unwrap_or(u32::MAX),
            start: full.map_or(0, |index| keys[index]),
            irregular: odd - usize::from(short_first) + usize::from(long_last && length > 1),
            most_i_frames: most.unwrap_or(0).try_into().unwrap_or(u32::MAX),
        }
    }

    /// The B-frames that are coded right after the I-frame at `key`, and so shown before it.
    fn leading(&self, key: usize) -> usize {
        let after = self.frames[key + 1..].iter();
        after.take_while(|frame| frame.kind == FrameKind::B).count()
    }

    /// The reserve of equation 3, with `margin_ppm` millionths added to each budget.
    ///
    /// The window always holds one peak, so that an I-frame fits. It is left out where it would
    /// limit nothing, as for a stream of I-frames only.
    pub fn reserve(&self, name: &str, margin_ppm: u32) -> Task {
        self.reserve_holding(name, margin_ppm, self.gop().length, 0)
    }

    /// As [`Self::reserve`], for I-frames that fall anywhere: each window keeps a peak for as many
    /// key jobs as the stream ever puts in one.
    pub fn reserve_with_key_jobs(&self, name: &str, margin_ppm: u32) -> Task {
        let gop = self.gop();
        self.reserve_holding(name, margin_ppm, gop.length, gop.most_i_frames)
    }

    fn reserve_holding(&self, name: &str, margin_ppm: u32, periods: u32, key_jobs: u32) -> Task {
        let padded = |work| with_margin(work, margin_ppm);
        let peak = padded(self.peak());
        let peaks = |count: u32| Work::from_nanos(peak.as_nanos().saturating_mul(count.into()));
        let budget = padded(self.mean_of(periods)).max(peaks(key_jobs.max(1)));
        let mut task = Task::new(name, self.period, peak);
        if budget < peaks(periods) {
            task.levels.push(Level {
                budget,
                periods,
                key_jobs,
            });
        }
        task
    }
}

/// The (m, k)-firm guarantee of `task`: the first `m` jobs of each window of `k` are on time.
///
/// It is that of the shortest window, and `(1, 1)` for a task with none.
pub fn firm_guarantee(task: &Task) -> (u32, u32) {
    task.levels.first().map_or((1, 1), |level| {
        let jobs = level.budget.as_nanos() / task.budget.as_nanos().max(1);
        (jobs.min(level.periods.into()) as u32, level.periods)
    })
}

/// `work` and so many millionths more, rounded up.
pub fn with_margin(work: Work, margin_ppm: u32) -> Work {
    let share = 1_000_000 + u128::from(margin_ppm);
    saturating_work((u128::from(work.as_nanos()) * share).div_ceil(1_000_000))
}

pub(crate) fn saturating_work(nanos: u128) -> Work {
    Work::from_nanos(nanos.try_into().unwrap_or(u64::MAX))
}
