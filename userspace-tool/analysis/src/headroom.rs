// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! How much a plan can grow, and what keeps its frequency up.

use crate::fuel::{self, Fuel, OutOfFuel};
use crate::limits::MIN_BUDGET;
use crate::planner::Placed;
use crate::response::CpuModel;
use crate::rules::Rules;
use crate::{Frequency, Planner, Solution, Speed, Task, Time, Work};

/// The room left in a [`Solution`].
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Headroom {
    /// In the plan's order.
    pub tasks: Vec<TaskHeadroom>,
    /// For each of the solution's CPUs, why it cannot take the step below its lowest safe one.
    /// `None` if it can, or if there is no such step.
    pub bottlenecks: Vec<Option<Bottleneck>>,
    /// Whether every search finished. If not, larger budgets than those given may fit.
    pub complete: bool,
}

/// The room that one task has while all else stays as it is.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct TaskHeadroom {
    /// How early its latest job ends. `None` if it misses.
    pub slack: Option<Time>,
    /// The largest budget, to four digits, with which its CPU fits at the planned frequency. It is
    /// never above the budget of a longer level.
    pub largest_budget: Option<Work>,
    /// The same at the top frequency.
    pub largest_budget_at_top: Option<Work>,
}

/// The task that holds a frequency up.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Bottleneck {
    /// Its place in the plan.
    pub task: usize,
    /// The step at which it is the most urgent task to miss.
    pub frequency: Frequency,
    /// Whether reserves would wake the fair server there.
    pub fair_server_counted: bool,
}

/// A bisection for one task's largest budget that can be stopped at any point.
pub(crate) struct BudgetSearch<'a> {
    tasks: &'a [&'a Task],
    task: usize,
    speed: Speed,
    /// The largest that was shown to fit.
    pub fits: Option<Work>,
    /// The least that is known not to, in nanoseconds.
    fails: u64,
}

impl<'a> BudgetSearch<'a> {
    /// `fits_now` says on which side of the answer the task's present budget is.
    pub fn new(tasks: &'a [&'a Task], task: usize, speed: Speed, fits_now: bool) -> Self {
        let Task { budget, levels, .. } = tasks[task];
        let room = levels
            .iter()
            .map(|level| level.budget.as_nanos() / u64::from(level.key_jobs.max(1)));
        let most = room.fold(tasks[task].deadline().as_nanos(), u64::min);
        Self {
            tasks,
            task,
            speed,
            fits: fits_now.then_some(*budget),
            fails: if fits_now {
                most + 1
            } else {
                budget.as_nanos()
            },
        }
    }

    /// Tries one more budget. `false` if none was left to try.
    pub fn narrow(&mut self, rules: &Rules, fuel: &mut Fuel) -> Result<bool, OutOfFuel> {
        let budget = match self.fits {
            None if rules.ideal => Work::from_nanos(1),
            None => MIN_BUDGET,
            Some(fits) => {
                let middle = (u128::from(fits.as_nanos()) * u128::from(self.fails)).isqrt();
                let next = Work::from_nanos(fits.as_nanos() + 1).rounded_up();
                Work::from_nanos(middle as u64).rounded_down().max(next)
            }
        };
        if budget.as_nanos() >= self.fails {
            return Ok(false);
        }
        let changed = Task {
            budget,
            ..self.tasks[self.task].clone()
        };
        let mut tasks = self.tasks.to_vec();
        tasks[self.task] = &changed;
        if rules.fits(&tasks, self.speed, fuel)? {
            self.fits = Some(budget);
        } else {
            self.fails = budget.as_nanos();
        }
        Ok(true)
    }
}

impl Planner<'_> {
    /// The room left in `solution`.
    pub fn headroom(&self, solution: &Solution) -> Headroom {
        let fuel = &mut Fuel::new(fuel::STAGE);
        let cpus: Vec<_> = self.placed(solution).collect();
        let bottlenecks: Vec<_> = cpus.iter().map(|cpu| self.bottleneck(cpu, fuel)).collect();
        let mut complete = bottlenecks.iter().all(Result::is_ok);

        let mut searches = Vec::new();
        for cpu in &cpus {
            let fits = cpu
                .places
                .iter()
                .all(|&place| solution.tasks[place].schedulable);
            let speeds = [cpu.cpu.speed, cpu.clock.steps[cpu.clock.top()].speed];
            for (task, &place) in cpu.places.iter().enumerate() {
                searches.push((
                    place,
                    speeds.map(|speed| BudgetSearch::new(&cpu.tasks, task, speed, fits)),
                ));
            }
        }
        // In turns, so that a large plan gets a rough figure for every task.
        let mut open: Vec<_> = searches.iter_mut().flat_map(|(_, pair)| pair).collect();
        while !open.is_empty() {
            open.retain_mut(|search| {
                let narrowed = search.narrow(&self.rules, fuel);
                complete &= narrowed.is_ok();
                narrowed == Ok(true)
            });
        }

        let mut tasks = vec![TaskHeadroom::default(); solution.tasks.len()];
        for (place, [planned, top]) in searches {
            let task = planned.tasks[planned.task];
            let ends = solution.tasks[place]
                .response
                .filter(|_| solution.tasks[place].schedulable)
                .map(|response| response.as_nanos() + task.jitter.as_nanos());
            let slack = ends.and_then(|ends| task.deadline().as_nanos().checked_sub(ends));
            tasks[place] = TaskHeadroom {
                slack: slack.map(Time::from_nanos),
                largest_budget: planned.fits,
                largest_budget_at_top: top.fits.max(planned.fits),
            };
        }
        Headroom {
            tasks,
            bottlenecks: bottlenecks
                .into_iter()
                .map(|found| found.unwrap_or(None))
                .collect(),
            complete,
        }
    }

    fn bottleneck(&self, cpu: &Placed, fuel: &mut Fuel) -> Result<Option<Bottleneck>, OutOfFuel> {
        let below = cpu.clock.steps[..cpu.lowest].last();
        let Some(step) = below.filter(|_| cpu.cpu.lowest_safe.is_some()) else {
            return Ok(None);
        };
        fuel.lend(fuel::ONE_TEST, |fuel| {
            let model = CpuModel::new(&self.rules, &cpu.tasks, step.speed, fuel)?;
            let late = model
                .bounds(fuel, &mut Fuel::new(0))?
                .iter()
                .position(|bound| !bound.met);
            Ok(late
                .zip(step.frequency)
                .map(|(task, frequency)| Bottleneck {
                    task: cpu.places[task],
                    frequency,
                    fair_server_counted: model.fair_server_counted,
                }))
        })
    }
}
