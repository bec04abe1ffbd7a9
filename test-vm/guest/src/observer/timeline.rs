// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! A finished recording, and the questions that tests ask of it.

use std::collections::BTreeMap;
use std::ops::Range;

/// A task's effective priority, with any that it inherits. Later ranks run first.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Rank {
    /// Not real-time.
    Ordinary,
    /// `SCHED_FIFO` or `SCHED_RR`, at this priority.
    RealTime(u32),
    /// `SCHED_DEADLINE`.
    Deadline,
}

impl Rank {
    pub(super) fn from_kernel(prio: i32) -> Self {
        match prio {
            ..0 => Self::Deadline,
            0..100 => Self::RealTime((99 - prio) as u32),
            _ => Self::Ordinary,
        }
    }
}

/// One task's stay on a CPU, from a switch to the next. Thread 0 is the idle task.
#[derive(Clone, Copy, Debug)]
pub struct Slice {
    /// The CPU.
    pub cpu: u32,
    /// The thread.
    pub tid: i32,
    /// When it was switched in.
    pub start: u64,
    /// When it was switched out.
    pub end: u64,
    /// Its rank at `start`.
    pub rank: Rank,
    /// Its rank at `end`.
    ///
    /// A patched kernel changes ranks without a switch, so the instant shows only if some other
    /// task takes the CPU then, as a `SCHED_FIFO` 1 hog would, or if the recording is
    /// [exact](super::Observer::start_exact).
    pub last_rank: Rank,
    /// Whether it was still runnable at `end`.
    pub preempted: bool,
}

impl Slice {
    /// Whether it began or ended above ordinary tasks.
    pub fn is_real_time(&self) -> bool {
        self.rank.max(self.last_rank) > Rank::Ordinary
    }

    /// How much of it lies in `span`.
    pub fn time_in(&self, span: &Range<u64>) -> u64 {
        self.end
            .min(span.end)
            .saturating_sub(self.start.max(span.start))
    }
}

/// An event of one of the further tracepoints that were asked for.
#[derive(Clone, Copy, Debug)]
pub struct Mark {
    /// The CPU.
    pub cpu: u32,
    /// When.
    pub time: u64,
    /// The tracepoint.
    pub name: &'static str,
    /// The field that was asked for.
    pub value: u64,
}

/// The task on `cpu` was `seen` to have had a new rank `since` some earlier instant.
pub(super) struct RankChange {
    pub cpu: u32,
    pub seen: u64,
    pub since: u64,
    pub rank: Rank,
}

/// All that was recorded, in order of time.
#[derive(Clone, Debug, Default)]
pub struct Timeline {
    /// Every stay on a CPU.
    pub slices: Vec<Slice>,
    /// Every other event.
    pub marks: Vec<Mark>,
}

impl Timeline {
    /// Cuts the slices so that each has a single rank.
    pub(super) fn split_at(&mut self, mut changes: Vec<RankChange>) {
        changes.sort_by_key(|change| (change.cpu, change.seen));
        for mut slice in std::mem::take(&mut self.slices) {
            let seen_by =
                |time| changes.partition_point(|it| (it.cpu, it.seen) <= (slice.cpu, time));
            for change in &changes[seen_by(slice.start)..seen_by(slice.end)] {
                let end = change.since.max(slice.start);
                self.slices.push(Slice {
                    end,
                    last_rank: slice.rank,
                    preempted: true,
                    ..slice
                });
                (slice.start, slice.rank) = (end, change.rank);
            }
            slice.last_rank = slice.rank;
            self.slices.push(slice);
        }
    }

    /// The slices of thread `tid`.
    pub fn of(&self, tid: i32) -> impl Iterator<Item = &Slice> {
        self.slices.iter().filter(move |slice| slice.tid == tid)
    }

    /// How long `tid` ran in `span`, at any rank.
    pub fn time(&self, tid: i32, span: Range<u64>) -> u64 {
        self.time_where(span, |slice| slice.tid == tid)
    }

    /// How long `tid` ran in `span` above ordinary tasks.
    pub fn real_time(&self, tid: i32, span: Range<u64>) -> u64 {
        self.time_where(span, |slice| slice.tid == tid && slice.is_real_time())
    }

    /// How long `tid` ran in `span` at real-time `priority`.
    pub fn time_at(&self, priority: u32, tid: i32, span: Range<u64>) -> u64 {
        let rank = Rank::RealTime(priority);
        self.time_where(span, |slice| slice.tid == tid && slice.rank == rank)
    }

    /// How much of `span` the chosen slices fill.
    pub fn time_where(&self, span: Range<u64>, choose: impl Fn(&Slice) -> bool) -> u64 {
        let chosen = self.slices.iter().filter(|slice| choose(slice));
        chosen.map(|slice| slice.time_in(&span)).sum()
    }

    /// The slices in which an ordinary task took `cpu` from a runnable real-time one.
    ///
    /// Only the fair server does that.
    pub fn inversions(&self, cpu: u32) -> Vec<Slice> {
        let slices = || self.slices.iter().filter(|slice| slice.cpu == cpu);
        let pairs = slices().zip(slices().skip(1));
        let inverted = pairs.filter(|(before, after)| {
            before.preempted && before.last_rank > Rank::Ordinary && after.rank == Rank::Ordinary
        });
        inverted.map(|(_, after)| *after).collect()
    }

    /// The first slices that touch `span`, and each thread's total, for a failure's report.
    pub fn describe(&self, span: Range<u64>) -> String {
        let line = |slice: &Slice| {
            let Slice {
                cpu,
                tid,
                rank,
                last_rank,
                ..
            } = slice;
            let (at, time) = (
                slice.start as i64 - span.start as i64,
                slice.end - slice.start,
            );
            format!(
                "{at:>12} ns  CPU {cpu}  thread {tid:<6} {time:>10} ns  {rank:?} to {last_rank:?}\n"
            )
        };
        let slices = self.slices.iter().filter(|slice| slice.time_in(&span) > 0);
        let mut totals = BTreeMap::<_, (u64, u32)>::new();
        for slice in slices.clone() {
            let total = totals.entry((slice.rank, slice.tid)).or_default();
            *total = (total.0 + slice.time_in(&span), total.1 + 1);
        }
        let total = |((rank, tid), (time, stays))| {
            format!("in all, thread {tid} as {rank:?}: {time} ns in {stays} stays\n")
        };
        slices
            .take(40)
            .map(line)
            .chain(totals.into_iter().map(total))
            .collect()
    }
}
