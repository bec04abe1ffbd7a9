// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! An adaptive clock. The module's own [`Sprinter`] and [`Wish`] decide, and this obeys.

use multirsv_analysis::{Interference, Speed, Time};
use multirsv_budget::{Gears, Sprinter, Wish};

use super::runner::Runner;
use super::scheduler::Scheduler;
use super::timers::Timers;
use super::{Member, cost};

const NEVER: u64 = u64::MAX;

/// The two speeds of an adaptive clock, and how long it takes between them.
#[derive(Clone, Copy, Debug)]
pub struct Gearbox {
    pub(super) sprint: Speed,
    pub(super) gears: Gears,
    takes: Time,
}

impl Gearbox {
    /// The plan allows `change` for a change, which really `takes` as long or less.
    ///
    /// `None` unless `cruise` is the slower.
    pub fn new(cruise: Speed, sprint: Speed, change: Time, takes: Time) -> Option<Self> {
        Some(Self {
            sprint,
            gears: Gears::new(cruise.into(), sprint.into(), change.as_nanos())?,
            takes,
        })
    }
}

/// What one CPU's reserves ask of the clock.
pub(super) struct Needs {
    sprinters: Vec<Option<Sprinter>>,
    /// When each asks for a sprint.
    requests: Timers,
    wish: Wish,
}

impl Needs {
    pub(super) fn new(
        gearbox: Gearbox,
        members: &[Member],
        tables: &[Option<Interference>],
    ) -> Self {
        let sprinter = |(Member { task, .. }, table): (&Member, &Option<Interference>)| {
            let budgets = task.levels.iter().map(|level| level.budget);
            let budget = cost(budgets.fold(task.budget, Ord::min), gearbox.sprint);
            Some(Sprinter::new(
                gearbox.gears,
                (*table)?,
                budget,
                task.jitter.as_nanos(),
            ))
        };
        Self {
            sprinters: members.iter().zip(tables).map(sprinter).collect(),
            requests: Timers::new(members.len()),
            wish: Wish::new(gearbox.gears, 0),
        }
    }

    /// Takes in what has just become of a runner.
    pub(super) fn update(&mut self, now: u64, id: usize, runner: &Runner, cruises: bool) {
        if let Some(sprinter) = &mut self.sprinters[id] {
            let need = sprinter.update(now, runner.progress(cruises));
            self.requests.set(id, need.from);
            self.wish.note(now, need);
        }
    }

    fn first(&self) -> u64 {
        self.requests.first().0
    }
}

/// The clock itself, which its CPUs share.
///
/// The speed rises at the end of a change and falls at its start, as the voltage must cover it.
pub(super) struct Driver {
    takes: u64,
    /// What it was last asked for, and when that change is over.
    sprints: bool,
    busy_until: u64,
    pub(super) changes: u64,
}

impl Driver {
    pub(super) fn new(gearbox: Gearbox) -> Self {
        Self {
            takes: gearbox.takes.as_nanos(),
            sprints: true,
            busy_until: 0,
            changes: 0,
        }
    }

    /// Sets the speed of `cpus` from `now`, and returns when to do so again.
    pub(super) fn drive(&mut self, now: u64, cpus: &mut [Scheduler]) -> u64 {
        // A change that has just ended comes first, as the reserves learn of it.
        self.set_steps(now, cpus);
        let mut wanted = false;
        for needs in cpus.iter_mut().flat_map(|cpu| &mut cpu.needs) {
            let _ = needs.wish.review(now, needs.first());
            wanted |= needs.wish.sprints();
        }
        if now >= self.busy_until && wanted != self.sprints {
            let mut all = cpus.iter_mut().flat_map(|cpu| &mut cpu.needs);
            if wanted || !all.any(|needs| needs.wish.objects(now, needs.first())) {
                (self.sprints, self.busy_until) = (wanted, now + self.takes);
                self.changes += 1;
            }
        }
        self.set_steps(now, cpus);
        let needs = cpus.iter().flat_map(|cpu| &cpu.needs);
        let timers = needs.map(|needs| needs.wish.timer(now, needs.first()));
        let change_ends = Some(self.busy_until).filter(|&end| end > now);
        timers.chain(change_ends).min().unwrap_or(NEVER).max(now)
    }

    fn set_steps(&self, now: u64, cpus: &mut [Scheduler]) {
        let step = usize::from(self.sprints && now >= self.busy_until);
        cpus.iter_mut().for_each(|cpu| cpu.set_step(step));
    }
}
