// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! From standing and one-off tasks to the plan that the kernel takes.
//!
//! The kernel drops one-off reserves by itself, with no tool there to plan again. So a plan that
//! has some is solved twice: with them, and without them for the *resting* clocks and bounds.

use std::collections::BTreeSet;
use std::path::Path;

use multirsv_analysis::{
    Analysis, Clocking, Machine, Options, Plan, Planner, Refusal, Solution, Task,
};
use multirsv_client::{self as kernel, Clock, Cpu, Name, Tuning};

use crate::{Notes, Result, Timing, translate};

/// What to make a kernel plan of.
pub struct Request<'a> {
    /// The tasks that stay, and the settings.
    pub standing: &'a Plan,
    /// The tasks that the module will drop by itself.
    pub one_offs: &'a [Task],
    /// The rest of the plan file.
    pub wishes: &'a Wishes,
    /// The CPUs to use; see [`machine_for`](crate::machine_for).
    pub machine: &'a Machine,
    /// The analysis to pass.
    pub options: Options,
}

/// What a plan says beside its tasks and settings.
#[derive(Default)]
pub struct Wishes {
    /// How the clocks are to move, as the plan states it.
    pub stated: Clocking,
    /// With what the running machine adds.
    pub clocking: Clocking,
    /// The tasks whose members run at `SCHED_IDLE` when out of budget.
    pub idle_on_overrun: BTreeSet<String>,
    /// What [`Self::allow_for`] was given.
    pub timing: Option<Timing>,
}

impl Wishes {
    /// Adds to `stated` what `sysfs` says of the clocks of `machine`.
    pub fn on(
        sysfs: &Path,
        machine: &Machine,
        stated: &Clocking,
        idle_on_overrun: BTreeSet<String>,
    ) -> Result<Self> {
        let mut clocking = stated.clone();
        clocking.read(sysfs, machine)?;
        Ok(Self {
            stated: stated.clone(),
            clocking,
            idle_on_overrun,
            timing: None,
        })
    }

    /// Plans for what the driver was seen to do, where that is worse than the plan states.
    pub fn allow_for(&mut self, timing: Timing) {
        (self.clocking, self.timing) = (timing.applied_to(&self.clocking), Some(timing));
    }
}

/// A plan for the kernel. It is marked as forced if it has a refusal.
#[derive(Debug)]
pub struct Admission {
    /// Its generation is 0.
    pub plan: kernel::Plan,
    /// To be applied with it.
    pub tuning: Tuning,
    /// Why it is not schedulable.
    pub refusal: Option<Refusal>,
    /// The standing tasks fit, whether or not the one-off ones do.
    pub standing_fits: bool,
}

impl Request<'_> {
    /// Places the tasks and chooses their priorities and clocks, whether or not they fit.
    pub fn admit(&self) -> Result<Admission> {
        let (alone, refusal) = self.solve(self.standing, self.options, &self.wishes.clocking)?;
        if self.one_offs.is_empty() {
            return Ok(Admission {
                plan: self.kernel_plan(&self.standing.tasks, &alone)?,
                tuning: self.tuning(&alone)?,
                refusal,
                standing_fits: alone.schedulable,
            });
        }

        let mut all = self.standing.clone();
        for (task, placed) in all.tasks.iter_mut().zip(&alone.tasks) {
            task.cpu = Some(placed.cpu);
        }
        all.tasks.extend_from_slice(self.one_offs);
        let mut options = self.options;
        // The paper's analysis does not cover the arrivals of an unmodified program.
        if options.analysis == Analysis::Paper {
            options.analysis = Analysis::Safe;
        }
        // The kernel holds one table for each reserve, which is for when the one-off ones have gone.
        let clocking = self.wishes.clocking.without_adapting();
        let (together, refusal_together) = self.solve(&all, options, &clocking)?;

        let mut plan = self.kernel_plan(&all.tasks, &together)?;
        for reserve in &mut plan.reserves[self.standing.tasks.len()..] {
            reserve.transient = true;
        }
        let mut tuning = self.tuning(&together)?;
        if ranks_alike(&alone, &together) {
            rest_at(&mut plan, &alone);
            tuning = tighter(self.tuning(&alone)?, tuning);
        }
        Ok(Admission {
            plan,
            tuning,
            refusal: refusal.or(refusal_together),
            standing_fits: alone.schedulable,
        })
    }

    fn solve(
        &self,
        plan: &Plan,
        options: Options,
        clocking: &Clocking,
    ) -> Result<(Solution, Option<Refusal>)> {
        let planner = Planner::new(plan, self.machine, options)?.with_clocking(clocking)?;
        let solution = planner.solve()?;
        let refusal = planner.refusal(&solution);
        Ok((solution, refusal))
    }

    fn tuning(&self, solution: &Solution) -> Result<Tuning> {
        let mut tuning = Tuning::default();
        (tuning.cpus).extend(
            solution
                .cpus
                .iter()
                .map(|cpu| (cpu.cpu, translate::cpu_tuning(cpu))),
        );
        for (task, placed) in self.standing.tasks.iter().zip(&solution.tasks) {
            let idles = self.wishes.idle_on_overrun.contains(&task.name);
            (tuning.reserves).insert(
                Name::new(&task.name)?,
                translate::reserve_tuning(placed, idles),
            );
        }
        Ok(tuning)
    }

    fn kernel_plan(&self, tasks: &[Task], solution: &Solution) -> Result<kernel::Plan> {
        let reserves = tasks.iter().zip(&solution.tasks).map(|(task, placed)| {
            Ok(kernel::Reserve {
                priority: placed.priority,
                bound_ns: translate::bound_ns(placed),
                ..translate::reserve(task, placed.cpu)?
            })
        });
        let cpus = solution.cpus.iter();
        let notes = Notes {
            options: self.options,
            settings: self.standing.settings.clone(),
            clocking: self.wishes.stated.clone(),
            timing: self.wishes.timing,
        };
        Ok(kernel::Plan {
            generation: 0,
            forced: !solution.schedulable,
            cpus: cpus.map(|c| Cpu::new(c.cpu, translate::clock(c))).collect(),
            reserves: reserves.collect::<Result<_>>()?,
            notes: notes.to_bytes(),
        })
    }
}

/// Whether the standing tasks of each CPU outrank and tie with one another in the same way.
///
/// Priorities stay when the one-off reserves go. If they made a narrow band share differently, the
/// first solution says nothing of those priorities, and the faster clock has to stay too.
fn ranks_alike(alone: &Solution, together: &Solution) -> bool {
    let both = alone.tasks.iter().zip(&together.tasks);
    let ranks: BTreeSet<_> = both.map(|(a, b)| (a.cpu, a.priority, b.priority)).collect();
    let mut neighbours = ranks.iter().zip(ranks.iter().skip(1));
    neighbours.all(|(low, high)| low.0 != high.0 || (low.1 < high.1 && low.2 < high.2))
}

/// `resting`, with idle limits that hold `meanwhile` too.
fn tighter(mut resting: Tuning, meanwhile: Tuning) -> Tuning {
    for (number, other) in meanwhile.cpus {
        let cpu = resting.cpus.entry(number).or_insert(other);
        cpu.idle_limit_us = cpu
            .idle_limit_us
            .into_iter()
            .chain(other.idle_limit_us)
            .min();
    }
    resting
}

fn rest_at(plan: &mut kernel::Plan, alone: &Solution) {
    for cpu in &mut plan.cpus {
        let used = alone.cpus.iter().find(|used| used.cpu == cpu.cpu);
        cpu.resting = Some(used.map_or(Clock::UNMANAGED, translate::clock));
    }
    for (reserve, placed) in plan.reserves.iter_mut().zip(&alone.tasks) {
        reserve.resting_bound_ns = translate::bound_ns(placed);
    }
}

/// The tasks of the live plan's one-off reserves, or of its standing ones.
pub(crate) fn live_tasks(live: &kernel::Plan, one_off: bool) -> Vec<Task> {
    let chosen = live.reserves.iter().filter(|r| r.transient == one_off);
    chosen.map(translate::task).collect()
}
