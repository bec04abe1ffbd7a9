// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! What happened in a run, simulated or live: all that the timeline and the Perfetto trace need.
//!
//! The events mirror the kernel's `struct multirsv_event`. A recording may start in the middle of
//! anything, and may have gaps: a stop without a run is ignored.

use std::ops::Range;

pub use multirsv_budget::MAX_LEVELS;

/// A stretch of a run.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Recording {
    /// Heads the picture.
    pub title: String,
    /// The instant that is labelled zero.
    pub origin_ns: u64,
    /// The instants to show. Earlier events only set the scene.
    pub span_ns: Range<u64>,
    /// One for each task, in the order to draw them.
    pub tracks: Vec<Track>,
    /// One for each CPU whose frequency is worth drawing.
    pub clocks: Vec<ClockTrack>,
    /// Events that happened but are not here.
    pub lost_events: u64,
}

/// One task's part of a recording.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Track {
    /// Any text.
    pub name: String,
    /// Where it runs.
    pub cpu: u32,
    /// A miss is drawn this long after its job's release.
    pub deadline_ns: u64,
    /// Its reserve's levels, the period's own first; none for an ordinary task.
    pub levels: Vec<TrackLevel>,
    /// In order of time.
    pub events: Vec<Event>,
}

/// One level of a reserve.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct TrackLevel {
    /// What a full level holds, in the terms of [`Event::left_ns`].
    pub budget_ns: u64,
    /// The length of its window.
    pub window_ns: u64,
}

/// One CPU's frequency over time.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct ClockTrack {
    /// Which CPU.
    pub cpu: u32,
    /// Instants in order, each with the frequency in kHz from then on.
    pub changes: Vec<(u64, u32)>,
}

/// Something that happened to a task.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Event {
    /// When.
    pub time_ns: u64,
    /// What.
    pub kind: EventKind,
    /// Each level's budget just afterwards.
    pub left_ns: [u64; MAX_LEVELS],
}

/// The kinds of [`Event`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum EventKind {
    /// Nothing but a reading of the budgets, as when a period starts and no job comes with it.
    Reading,
    /// A job arrives, and the task is runnable.
    Release {
        /// It is a key job, such as an I-frame.
        key: bool,
    },
    /// The task is runnable again after a sleep.
    Wake,
    /// The task gets the CPU, or changes class while it has it.
    Run {
        /// At real-time priority.
        promoted: bool,
    },
    /// The task leaves the CPU.
    Stop {
        /// It was preempted.
        runnable: bool,
    },
    /// A job ends.
    JobEnd {
        /// Since its release.
        response_ns: u64,
    },
    /// Budget is back after a demotion.
    Promote,
    /// A level ran out.
    Demote {
        /// Which; 0 is the period's own.
        level: usize,
    },
    /// A job is found to be late.
    Miss {
        /// Since its release.
        response_ns: u64,
    },
}

/// What a task does with the CPU.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum State {
    /// It runs at real-time priority.
    Promoted,
    /// It runs as an ordinary task.
    Ordinary,
    /// It waits for the CPU.
    Ready,
}

impl Track {
    /// What the task did and when, cut to `span`. It slept in the gaps.
    pub fn states(&self, span: &Range<u64>) -> Vec<(State, Range<u64>)> {
        self.stretches(span, |state, kind| match (kind, state) {
            (EventKind::Run { promoted: true }, _) => Some(State::Promoted),
            (EventKind::Run { promoted: false }, _) => Some(State::Ordinary),
            (EventKind::Stop { runnable }, _) => runnable.then_some(State::Ready),
            (EventKind::Release { .. } | EventKind::Wake, None) => Some(State::Ready),
            _ => state,
        })
    }

    /// When the task was demoted, and by which level, cut to `span`.
    pub fn demotions(&self, span: &Range<u64>) -> Vec<(usize, Range<u64>)> {
        self.stretches(span, |empty, kind| match kind {
            EventKind::Demote { level } => Some(level),
            EventKind::Promote => None,
            _ => empty,
        })
    }

    /// The releases within `span`, each with whether it is a key job's.
    pub fn releases<'a>(&'a self, span: &'a Range<u64>) -> impl Iterator<Item = (u64, bool)> + 'a {
        self.events.iter().filter_map(|event| match event.kind {
            EventKind::Release { key } if span.contains(&event.time_ns) => {
                Some((event.time_ns, key))
            }
            _ => None,
        })
    }

    /// The deadlines missed within `span`, its end included.
    pub fn misses<'a>(&'a self, span: &'a Range<u64>) -> impl Iterator<Item = u64> + 'a {
        let deadlines = self.events.iter().filter_map(|event| match event.kind {
            EventKind::Miss { response_ns } => {
                let late = response_ns.saturating_sub(self.deadline_ns);
                Some(event.time_ns.saturating_sub(late))
            }
            _ => None,
        });
        deadlines.filter(|deadline| (span.start..=span.end).contains(deadline))
    }

    /// The corners of one level's budget over time, as instants and what is left.
    pub fn budget_curve(&self, level: usize) -> Vec<(u64, u64)> {
        let mut corners: Vec<(u64, u64)> = Vec::new();
        let mut draining = false;
        for event in &self.events {
            let left = event.left_ns.get(level).copied().unwrap_or(0);
            if let Some(&(since, before)) = corners.last() {
                let ran = event.time_ns.saturating_sub(since);
                match (draining, left <= before) {
                    (true, true) => {}
                    (true, false) => corners.push((event.time_ns, before.saturating_sub(ran))),
                    (false, _) => corners.push((event.time_ns, before)),
                }
            }
            corners.push((event.time_ns, left));
            match event.kind {
                EventKind::Run { promoted } => draining = promoted,
                EventKind::Stop { .. } | EventKind::Demote { .. } => draining = false,
                _ => {}
            }
        }
        corners.dedup();
        corners
    }

    /// Folds the events through `next`, and returns the stretches in which it gave some value.
    fn stretches<T: Copy + PartialEq>(
        &self,
        span: &Range<u64>,
        next: impl Fn(Option<T>, EventKind) -> Option<T>,
    ) -> Vec<(T, Range<u64>)> {
        let mut stretches: Vec<(T, Range<u64>)> = Vec::new();
        let mut close = |value: Option<T>, start: u64, end: u64| {
            let (start, end) = (start.max(span.start), end.min(span.end));
            let Some(value) = value.filter(|_| start < end) else {
                return;
            };
            match stretches.last_mut() {
                Some((last, range)) if *last == value && range.end == start => range.end = end,
                _ => stretches.push((value, start..end)),
            }
        };
        let (mut value, mut since) = (None, 0);
        for event in &self.events {
            close(value, since, event.time_ns);
            (value, since) = (next(value, event.kind), event.time_ns.max(since));
        }
        close(value, since, span.end);
        stretches
    }
}
