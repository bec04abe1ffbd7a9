// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! A loop of events as jobs: the work from each timer to the next.
//!
//! Loops are summed up, never unrolled, so a count of a billion costs nothing. Times are
//! nanoseconds, and saturate.

/// What a run of events comes to.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Jobs {
    pub work: u64,
    pub sleep: u64,
    pub timers: Option<Timers>,
}

/// What the timers in a run of events make of its work.
#[derive(Clone, Copy, Debug)]
pub(super) struct Timers {
    pub count: u64,
    /// Their periods in all.
    pub span: u64,
    pub shortest: u64,
    pub longest: u64,
    /// Work before the first, most between two, and after the last.
    before: u64,
    between: u64,
    after: u64,
}

impl Timers {
    /// The most work from one timer to the next, when the events start again after the last.
    pub(super) fn peak(&self) -> u64 {
        self.between.max(self.after.saturating_add(self.before))
    }
}

impl Jobs {
    pub(super) fn run(work: u64) -> Self {
        Self {
            work,
            ..Self::default()
        }
    }

    pub(super) fn sleep(sleep: u64) -> Self {
        Self {
            sleep,
            ..Self::default()
        }
    }

    /// A timer of period zero does not wait.
    pub(super) fn timer(period: u64) -> Self {
        let timers = Timers {
            count: 1,
            span: period,
            shortest: period,
            longest: period,
            before: 0,
            between: 0,
            after: 0,
        };
        Self {
            timers: (period > 0).then_some(timers),
            ..Self::default()
        }
    }

    pub(super) fn then(self, next: Self) -> Self {
        let timers = match (self.timers, next.timers) {
            (None, None) => None,
            (Some(first), None) => Some(Timers {
                after: first.after.saturating_add(next.work),
                ..first
            }),
            (None, Some(second)) => Some(Timers {
                before: second.before.saturating_add(self.work),
                ..second
            }),
            (Some(first), Some(second)) => Some(Timers {
                count: first.count.saturating_add(second.count),
                span: first.span.saturating_add(second.span),
                shortest: first.shortest.min(second.shortest),
                longest: first.longest.max(second.longest),
                before: first.before,
                between: (first.between.max(second.between))
                    .max(first.after.saturating_add(second.before)),
                after: second.after,
            }),
        };
        Self {
            work: self.work.saturating_add(next.work),
            sleep: self.sleep.saturating_add(next.sleep),
            timers,
        }
    }

    pub(super) fn repeated(self, times: u64) -> Self {
        match times {
            0 => Self::default(),
            _ if times % 2 == 1 => self.then(self.repeated(times - 1)),
            _ => self.then(self).repeated(times / 2),
        }
    }
}
