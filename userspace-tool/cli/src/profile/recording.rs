// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! When each thread of a command ran, and when it was awake.

use std::collections::HashMap;
use std::ops::Range;

use super::habits::Habits;
use super::perf::{Kind, Record};

/// A stretch of time, in nanoseconds from the start of the measurement.
pub(super) type Span = Range<u64>;

pub(super) struct Thread {
    pub tid: u32,
    /// The last that it had.
    pub name: Vec<u8>,
    pub habits: Habits,
    /// When it had a CPU.
    pub runs: Vec<Span>,
    /// From each first run after a sleep until the next sleep.
    pub awake: Vec<Span>,
    pub life: Span,
}

impl Thread {
    pub fn work(&self) -> u64 {
        self.runs.iter().map(|run| run.end - run.start).sum()
    }
}

pub(super) struct Recording {
    /// Those that lived during it, oldest first.
    pub threads: Vec<Thread>,
    pub length: u64,
}

/// The end of a span that is still open.
const OPEN: u64 = u64::MAX;

fn open(spans: &mut Vec<Span>, at: u64) {
    if spans.last().is_none_or(|last| last.end != OPEN) {
        spans.push(at..OPEN);
    }
}

fn close(spans: &mut [Span], at: u64) {
    if let Some(last) = spans.last_mut().filter(|last| last.end == OPEN) {
        last.end = at;
    }
}

impl Recording {
    /// The part of `records` that lies `within` two instants of their clock.
    pub fn new(
        mut records: Vec<Record>,
        within: Range<u64>,
        habits: &HashMap<u32, Habits>,
    ) -> Self {
        records.sort_by_key(|record| record.time);
        let (mut threads, mut places) = (Vec::<Thread>::new(), HashMap::<u32, usize>::new());
        for record in records.iter().take_while(|record| record.time < within.end) {
            let (tid, at) = (record.tid, record.time.saturating_sub(within.start));
            let mut name = Vec::new();
            if let Kind::Born { parent } = record.kind {
                name.extend(places.get(&parent).iter().flat_map(|&&p| &threads[p].name));
                // The id may have been another thread's.
                places.remove(&tid);
            }
            let place = *places.entry(tid).or_insert(threads.len());
            if place == threads.len() {
                threads.push(Thread {
                    tid,
                    name,
                    habits: habits.get(&tid).copied().unwrap_or(Habits::UNKNOWN),
                    runs: Vec::new(),
                    awake: Vec::new(),
                    life: at..OPEN,
                });
            }
            threads[place].follow(&record.kind, at);
        }
        let mut recording = Self {
            threads,
            length: OPEN,
        };
        recording.cut(within.end.saturating_sub(within.start));
        recording
    }

    /// Forgets what came after `length`.
    pub fn cut(&mut self, length: u64) {
        self.length = length;
        self.threads.retain_mut(|thread| {
            let keep = |span: &mut Span| {
                span.end = span.end.min(length);
                span.start < span.end
            };
            thread.runs.retain_mut(keep);
            thread.awake.retain_mut(keep);
            keep(&mut thread.life)
        });
    }
}

impl Thread {
    fn follow(&mut self, kind: &Kind, at: u64) {
        if let Kind::Named { name, .. } = kind {
            self.name = name.iter().copied().take_while(|&byte| byte != 0).collect();
        }
        match kind {
            // Recording begins at an `exec`, with the thread on its CPU already.
            Kind::Runs | Kind::Named { by_exec: true, .. } => {
                open(&mut self.runs, at);
                open(&mut self.awake, at);
                self.life.end = OPEN;
            }
            Kind::Preempted => close(&mut self.runs, at),
            Kind::Sleeps | Kind::Exits => {
                close(&mut self.runs, at);
                close(&mut self.awake, at);
            }
            Kind::Born { .. } | Kind::Named { .. } => {}
        }
        if matches!(kind, Kind::Exits) {
            self.life.end = at;
        }
    }
}

/// The time that any of `spans` covers, as spans that are apart and in order.
pub(super) fn union<'a>(spans: impl Iterator<Item = &'a Span>) -> Vec<Span> {
    let mut spans: Vec<_> = spans.cloned().collect();
    spans.sort_by_key(|span| span.start);
    spans.dedup_by(|next, last| {
        let joins = next.start <= last.end;
        if joins {
            last.end = last.end.max(next.end);
        }
        joins
    });
    spans
}

/// Whether `instant` is in one of `spans`, a [`union`], or so soon after as a switch of threads is.
pub(super) fn follows(spans: &[Span], instant: u64) -> bool {
    const SWITCH_NS: u64 = 50_000;
    let earlier = &spans[..spans.partition_point(|span| span.start < instant)];
    earlier
        .last()
        .is_some_and(|span| instant <= span.end + SWITCH_NS)
}
