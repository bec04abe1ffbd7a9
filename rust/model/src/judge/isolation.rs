// SPDX-License-Identifier: GPL-2.0

//! The second guarantee: whatever runs at a reserve's priority comes out of its budget.
//!
//! The kernel says what ran. The module says only where its periods and windows start, and the
//! judge checks that they are as long as they must be.

use super::ensure;
use crate::linux::cpufreq::{LOWEST_KHZ, TOP_KHZ};
use crate::linux::task::TaskRef;
use crate::linux::{kernel, now, trace, Cost, US, WAKE_UP_PRICE};
use crate::plan::levels_of;
use multirsv_analysis::Overheads;
use multirsv_client::sys::*;
use std::ops::Range;

/// The work that the plan allows a reserve beyond its budget in each period. On a cheaper kernel it is
/// less, down to the pause that the module leaves between two of its interrupts.
fn overhead() -> u64 {
    (21 * US).max(
        kernel()
            .config
            .scaled(Overheads::default().per_period.as_nanos()),
    )
}

/// Instants, each with the work that had been done by then. It grows evenly between them.
#[derive(Default)]
struct History(Vec<(u64, u64)>);

impl History {
    fn add(&mut self, time: &Range<u64>, cycles: u64) {
        let (last, total) = self.0.last().copied().unwrap_or_default();
        if last == time.end {
            self.0.pop();
        } else if last < time.start {
            self.0.push((time.start, total));
        }
        self.0.push((time.end, total + cycles));
    }

    fn cycles_by(&self, instant: u64) -> u64 {
        let (before, after) = self
            .0
            .split_at(self.0.partition_point(|point| point.0 <= instant));
        match (before.last(), after.first()) {
            (Some(from), Some(to)) => {
                from.1 + (to.1 - from.1) / (to.0 - from.0) * (instant - from.0)
            }
            (last, _) => last.map_or(0, |last| last.1),
        }
    }

    fn work_in(&self, time: Range<u64>) -> u64 {
        self.cycles_by(time.end)
            .saturating_sub(self.cycles_by(time.start))
            / TOP_KHZ
    }
}

struct Level {
    /// With the overhead.
    per_window: u64,
    /// What jobs with a late deadline may bring into a window.
    backlog: u64,
    /// When the window started, if that is known.
    start: Option<u64>,
    /// The work that it could do at once, wherever its windows start, and when that was.
    credit: (f64, u64),
}

#[derive(Default)]
pub struct Account {
    number: usize,
    id: u64,
    spec: multirsv_reserve,
    /// None while it is not in the plan, or is changing its shape.
    levels: Vec<Level>,
    /// While a plan is being applied, these are the more lenient of the two plans'.
    priority: u32,
    slowest_khz: u64,
    fastest_khz: u64,
    history: History,
    /// How long it has had a priority that the plan does not give it.
    trespass: u64,
    /// Cycles that are not counted, as a preemption has taken them.
    spared: u64,
}

impl Account {
    pub fn new(number: usize) -> Self {
        Self {
            number,
            slowest_khz: TOP_KHZ,
            ..Self::default()
        }
    }

    pub fn begin_change(&mut self, new: Option<(&multirsv_reserve, u64)>, keeps_shape: bool) {
        if !keeps_shape {
            self.levels.clear();
        }
        if let Some((spec, khz)) = new {
            self.priority = self.priority.max(spec.priority);
            self.slowest_khz = self.slowest_khz.min(khz);
            self.fastest_khz = self.fastest_khz.max(khz);
        }
    }

    pub fn end_change(&mut self, new: Option<(&multirsv_reserve, u64)>, id: u64) {
        (self.id, self.trespass, self.priority) = (id, 0, 0);
        let Some((&spec, khz)) = new else {
            return;
        };
        (self.spec, self.priority, self.slowest_khz, self.fastest_khz) =
            (spec, spec.priority, khz, khz);
        let backlog = (spec.deadline_ns.div_ceil(spec.period_ns) - 1) * spec.levels[0].budget_ns;
        let level = |level: &multirsv_level| Level {
            per_window: level.budget_ns + u64::from(level.periods) * overhead(),
            backlog,
            start: self.history.0.is_empty().then(now),
            credit: (0.0, 0),
        };
        if self.levels.is_empty() {
            self.levels = levels_of(&spec).iter().map(level).collect();
        }
    }

    /// A preemption is the other side's doing. A reserve pays up to one and a half wake-ups for one.
    pub fn note_preemption(&mut self, by_reserve: bool) {
        let cost = if by_reserve {
            WAKE_UP_PRICE * 3 / 2
        } else {
            2 * Cost::HalfSwitch as u64
        };
        self.spared += kernel().config.scaled(cost) * TOP_KHZ;
    }

    /// `task` has had the reserve's priority for `time`, on a CPU that was sure to be at `khz`.
    pub fn add(&mut self, task: TaskRef, time: Range<u64>, khz: u64) {
        let (number, cycles) = (
            self.number,
            (time.end - time.start) * khz.min(self.slowest_khz),
        );
        let spared = self.spared.min(cycles);
        let cycles = cycles - spared;
        self.spared -= spared;
        self.history.add(&time, cycles);
        if 99 - task.priority.get() > self.priority as i32 {
            self.trespass += time.end - time.start;
            ensure!(
                self.trespass <= overhead(),
                "{task} has a priority that r{number} does not"
            );
        }
        for (rank, (level, planned)) in self.levels.iter_mut().zip(&self.spec.levels).enumerate() {
            // A program's clock may be 0.1% fast, and a span can touch a window at either end.
            let window = 0.999 * (self.spec.period_ns * u64::from(planned.periods)) as f64;
            let earned = (time.end - level.credit.1) as f64 * level.per_window as f64 / window;
            let credit =
                (level.credit.0 + earned).min((2 * level.per_window + level.backlog) as f64);
            level.credit = (credit - cycles as f64 / TOP_KHZ as f64, time.end);
            ensure!(
                level.credit.0 >= 0.0,
                "r{number} takes more than level {rank} allows in any span, in {task}"
            );
        }
    }

    pub fn hear(&mut self, event: &multirsv_event) {
        if event.reserve != self.id || self.levels.is_empty() {
            return;
        }
        let (number, start, spec) = (self.number, event.value, &self.spec);
        trace!(
            "r{number}: event {} at {}: {start}, left {:?}",
            event.kind,
            event.time_ns,
            &event.left_ns[..self.levels.len()]
        );
        if event.kind != MULTIRSV_EVENT_PERIOD {
            return;
        }
        // The module may come to a period late, and have charged it for the time since.
        let since = (event.time_ns + overhead()).saturating_sub(start) * kernel().cpus.len() as u64;
        for (rank, level) in self.levels.iter_mut().enumerate() {
            let full = spec.levels[rank].budget_ns * TOP_KHZ / self.fastest_khz;
            if rank > 0 && event.left_ns[rank] + since < full {
                continue;
            }
            let Some(last) = level.start.replace(start) else {
                continue;
            };
            let (used, most) = (
                self.history.work_in(last..start),
                level.per_window + level.backlog,
            );
            ensure!(used <= most, "r{number} has had {used} ns from {last} to {start}, and level {rank} allows {most}");
            // A period ends early only by the drift allowance and what its job has left.
            let unspent = (most - used) * TOP_KHZ / LOWEST_KHZ;
            let is_long_enough =
                start + spec.period_ns.div_ceil(1000) + unspent >= last + spec.period_ns;
            let is_first = self.history.cycles_by(last) == 0;
            ensure!(
                is_long_enough || is_first,
                "a period of r{number} lasts only from {last} to {start}"
            );
        }
    }
}
