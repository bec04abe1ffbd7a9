// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! What one thread did in a replay.

use std::collections::BTreeSet;

/// An instant or a span. It is wide enough for any sum of a workload's times.
pub(super) type Nanos = i128;

/// Work that a thread does without a break.
#[derive(Clone, Copy, Debug)]
struct Burst {
    start: Nanos,
    work: Nanos,
}

#[derive(Debug, Default)]
pub(super) struct History {
    bursts: Vec<Burst>,
    /// When the thread last woke or passed a timer.
    ready_at: Nanos,
    /// The work before its first job. Start-up has its own timing, so only its amount counts.
    start_up: Nanos,
    /// When the jobs started that no timer started. Only the last may be without work.
    starts: Vec<Nanos>,
    has_worked_since_start: bool,
    /// When its last job of any kind started.
    pub last_job: Option<Nanos>,
    pub last_work: Option<Nanos>,
    /// The times from one of its turns at a timer to the next.
    pub timer_gaps: BTreeSet<Nanos>,
    /// The threads that started its jobs.
    pub wakers: BTreeSet<usize>,
}

impl History {
    pub(super) fn wake(&mut self, at: Nanos) {
        self.ready_at = at;
    }

    pub(super) fn work(&mut self, now: Nanos, work: Nanos) {
        (self.last_work, self.has_worked_since_start) = (Some(now), true);
        let start = self.ready_at;
        match self.bursts.last_mut() {
            _ if self.last_job.is_none() => self.start_up += work,
            Some(burst) if burst.start == start => burst.work += work,
            _ => self.bursts.push(Burst { start, work }),
        }
    }

    pub(super) fn start_timed_job(&mut self, at: Nanos, gap: Option<Nanos>) {
        (self.ready_at, self.last_job) = (at, Some(at));
        self.timer_gaps.extend(gap);
    }

    pub(super) fn start_job(&mut self, at: Nanos) {
        (self.ready_at, self.last_job) = (at, Some(at));
        if !std::mem::take(&mut self.has_worked_since_start) {
            self.starts.pop();
        }
        self.starts.push(at);
    }

    /// The times between the jobs that no timer started.
    pub(super) fn job_gaps(&self) -> impl Iterator<Item = Nanos> {
        // The last job may yet turn out to have no work.
        let count = self
            .starts
            .len()
            .saturating_sub(usize::from(!self.has_worked_since_start));
        self.starts[..count]
            .windows(2)
            .map(|pair| pair[1] - pair[0])
    }

    /// The times between bursts of work.
    pub(super) fn burst_gaps(&self) -> impl Iterator<Item = Nanos> {
        self.bursts
            .windows(2)
            .map(|pair| pair[1].start - pair[0].start)
    }

    /// The most work that starts within any `span`, which is above zero.
    pub(super) fn most_work_in(&self, span: Nanos) -> Nanos {
        let (mut first, mut sum, mut most) = (0, 0, self.start_up);
        for burst in &self.bursts {
            sum += burst.work;
            while self.bursts[first].start + span <= burst.start {
                sum -= self.bursts[first].work;
                first += 1;
            }
            most = most.max(sum);
        }
        most
    }
}
