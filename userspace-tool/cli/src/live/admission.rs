// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! From standing and one-off tasks to the plan that the kernel takes.
//!
//! The kernel drops one-off reserves by itself, with no tool there to plan again. So a plan that
//! has some is solved twice: with them, and without them for the *resting* clocks and bounds.

use std::collections::BTreeSet;

use multirsv_analysis::{
    Analysis, Clocking, Machine, Options, Plan, Planner, Refusal, Solution, Task,
};
use multirsv_client::{self as kernel, Clock, Cpu, Name, Tuning};

use super::notes::Notes;
use super::translate;

/// What to make a kernel plan of.
pub struct Request<'a> {
    pub standing: &'a Plan,
    pub one_offs: &'a [Task],
    pub wishes: &'a Wishes,
    pub machine: &'a Machine,
    pub options: Options,
}

/// What a plan says beside its tasks and settings.
#[derive(Default)]
pub struct Wishes {
    pub stated: Clocking,
    /// With what the running machine adds.
    pub clocking: Clocking,
    pub idle_on_overrun: BTreeSet<String>,
}

impl Wishes {
    pub fn on(
        machine: &Machine,
        stated: &Clocking,
        idle_on_overrun: BTreeSet<String>,
    ) -> anyhow::Result<Self> {
        let mut clocking = stated.clone();
        clocking.read(super::machine::SYSFS.as_ref(), machine)?;
        Ok(Self {
            stated: stated.clone(),
            clocking,
            idle_on_overrun,
        })
    }
}

/// A plan for the kernel. It is marked as forced if it has a refusal.
pub struct Admission {
    pub plan: kernel::Plan,
    pub tuning: Tuning,
    pub refusal: Option<Refusal>,
    /// The standing tasks fit, whether or not the one-off ones do.
    pub standing_fits: bool,
}

impl Request<'_> {
    pub fn admit(&self) -> anyhow::Result<Admission> {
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
    ) -> anyhow::Result<(Solution, Option<Refusal>)> {
        let planner = Planner::new(plan, self.machine, options)?.with_clocking(clocking)?;
        let solution = planner.solve()?;
        let refusal = planner.refusal(&solution);
        Ok((solution, refusal))
    }

    fn tuning(&self, solution: &Solution) -> anyhow::Result<Tuning> {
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

    fn kernel_plan(&self, tasks: &[Task], solution: &Solution) -> anyhow::Result<kernel::Plan> {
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
        };
        Ok(kernel::Plan {
            generation: 0,
            forced: !solution.schedulable,
            cpus: cpus.map(|c| Cpu::new(c.cpu, translate::clock(c))).collect(),
            reserves: reserves.collect::<anyhow::Result<_>>()?,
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
pub fn live_tasks(live: &kernel::Plan, one_off: bool) -> Vec<Task> {
    let chosen = live.reserves.iter().filter(|r| r.transient == one_off);
    chosen.map(translate::task).collect()
}

#[cfg(test)]
mod tests {
    use multirsv_analysis::{Frequency, PriorityBand};
    use multirsv_formats::reserve::parse;

    use super::*;

    fn admit(standing: &[&str], one_offs: &[&str], priorities: PriorityBand) -> Admission {
        let tasks = |texts: &[&str]| -> Vec<_> {
            texts
                .iter()
                .map(|text| parse(text, text).unwrap())
                .collect()
        };
        let mut standing = Plan::new(tasks(standing));
        standing.settings.priorities = priorities;
        let request = Request {
            standing: &standing,
            one_offs: &tasks(one_offs),
            wishes: &Wishes::default(),
            machine: &Machine::single([1000, 2000].map(Frequency::from_mhz).into()),
            options: Options {
                ideal: true,
                ..Options::default()
            },
        };
        request.admit().unwrap()
    }

    #[test]
    fn a_one_off_raises_the_clock_only_while_it_lasts() {
        let plan = admit(&["8ms/20ms"], &["4ms/10ms"], PriorityBand::default()).plan;
        assert_eq!(plan.cpus[0].clock.frequency_khz, 2_000_000);
        assert_eq!(plan.cpus[0].resting.unwrap().frequency_khz, 1_000_000);
        let [standing, one_off] = &plan.reserves[..] else {
            panic!("{plan:?}");
        };
        assert!(one_off.transient && !standing.transient);
        assert_eq!(standing.bound_ns, Some(16_000_000));
        assert_eq!(standing.resting_bound_ns, Some(16_000_000));
    }

    #[test]
    fn a_cpu_of_one_offs_alone_is_released() {
        let plan = admit(&[], &["4ms/10ms"], PriorityBand::default()).plan;
        assert_eq!(plan.cpus[0].resting, Some(Clock::UNMANAGED));
    }

    #[test]
    fn an_overload_says_whose_it_is() {
        let admission = admit(&["8ms/20ms"], &["9ms/10ms"], PriorityBand::default());
        assert!(admission.refusal.is_some() && admission.plan.forced);
        assert!(admission.standing_fits);
    }

    #[test]
    fn the_clock_stays_if_a_one_off_made_priorities_share() {
        let narrow = PriorityBand {
            lowest: 90,
            highest: 91,
        };
        let plan = admit(&["4ms/40ms", "4ms/50ms"], &["0.6ms/1ms"], narrow).plan;
        assert_eq!(plan.reserves[0].priority, plan.reserves[1].priority);
        assert_eq!(plan.cpus[0].resting, None);
    }
}
