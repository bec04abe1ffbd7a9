// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! Why a set does not fit, and what change would.

use std::cmp::Reverse;
use std::fmt;

use crate::fuel::{self, Fuel, OutOfFuel};
use crate::headroom::BudgetSearch;
use crate::planner::Placed;
use crate::response::CpuModel;
use crate::ticks::Ticks;
use crate::{Frequency, Planner, Solution, Speed, Task, Time, Work};

/// Why a set does not fit, and what would. Its text is a message for the user.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Refusal {
    /// The most urgent task that misses, on the first CPU that has one.
    pub task: String,
    /// Its deadline.
    pub deadline: Time,
    /// How late it would be. `None` if no end to its job was found.
    pub late_by: Option<Time>,
    /// Its CPU, if the solution has several.
    pub cpu: Option<u32>,
    /// The CPU's top frequency. `None` without cpufreq.
    pub frequency: Option<Frequency>,
    /// The other task that delays it most, and by how much.
    pub largest_delay: Option<(String, Time)>,
    /// A change with which its CPU fits.
    pub remedy: Option<Remedy>,
    /// How many tasks have its priority, with itself.
    pub sharing_its_priority: usize,
    /// Whether its bound counts the fair server.
    pub fair_server_counted: bool,
    /// How many other tasks miss.
    pub other_misses: usize,
    /// Whether the search for a placement stopped before it had tried all that might fit.
    pub placement_cut_short: bool,
}

/// A change to the plan.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Remedy {
    /// Lower one task's budget.
    Budget {
        /// Its name.
        task: String,
        /// The largest budget that fits, to four digits.
        budget: Work,
    },
    /// Scale every budget on the CPU, those of longer levels too.
    AllBudgets {
        /// The largest whole percentage that fits.
        percent: u64,
    },
}

impl Planner<'_> {
    /// Says why `solution` is not schedulable, and what change would fit. `None` if it is.
    pub fn refusal(&self, solution: &Solution) -> Option<Refusal> {
        let misses = |&place: &usize| !solution.tasks[place].schedulable;
        let mut cpus = self.placed(solution);
        let (late, cpu) = cpus.find_map(|cpu| Some((cpu.places.iter().position(misses)?, cpu)))?;
        let (task, found) = (cpu.tasks[late], &solution.tasks[cpu.places[late]]);
        let priorities: Vec<_> = cpu
            .places
            .iter()
            .map(|&place| solution.tasks[place].priority)
            .collect();
        let reach = priorities.partition_point(|&priority| priority >= found.priority);

        let fuel = &mut Fuel::new(fuel::STAGE);
        let span = found.response.unwrap_or(task.deadline());
        let mut delays = self.delays(&cpu, span, fuel).unwrap_or_default();
        delays.retain(|&(other, _)| other < reach && other != late);
        // A smaller budget helps most where the most time goes; the task's own comes second.
        let mut suspects: Vec<_> = delays.iter().map(|&(other, _)| other).collect();
        suspects.insert(suspects.len().min(1), late);
        let late_by = |response: Time| {
            let end = response.as_nanos() + task.jitter.as_nanos();
            match end.checked_sub(task.deadline().as_nanos()) {
                Some(late @ 1..) => late,
                // It is late only when a fast clock brings its next job forward.
                _ => end.saturating_sub(Ticks::enforced(Speed::FULL).of_period(task)),
            }
        };
        Some(Refusal {
            task: task.name.clone(),
            deadline: task.deadline(),
            late_by: found.response.map(late_by).map(Time::from_nanos),
            cpu: (solution.cpus.len() > 1).then_some(cpu.cpu.cpu),
            frequency: cpu.cpu.frequency,
            largest_delay: delays
                .first()
                .map(|&(other, delay)| (cpu.tasks[other].name.clone(), delay)),
            remedy: self.remedy(&cpu, &suspects, fuel),
            sharing_its_priority: priorities
                .iter()
                .filter(|&&priority| priority == found.priority)
                .count(),
            fair_server_counted: cpu.cpu.fair_server_counted,
            other_misses: solution
                .tasks
                .iter()
                .filter(|task| !task.schedulable)
                .count()
                - 1,
            placement_cut_short: !solution.placement_complete,
        })
    }

    /// What each task can take of `span`, largest first.
    fn delays(
        &self,
        cpu: &Placed,
        span: Time,
        fuel: &mut Fuel,
    ) -> Result<Vec<(usize, Time)>, OutOfFuel> {
        let model = CpuModel::new(&self.rules, &cpu.tasks, cpu.cpu.speed, fuel)?;
        let span = model.ticks.of_time(span);
        let taken = model
            .running()
            .map(|demand| demand.with_partial_job(span).min(span));
        let mut delays: Vec<_> = taken
            .map(|ticks| model.ticks.to_time(ticks))
            .enumerate()
            .collect();
        delays.sort_by_key(|&(_, delay)| Reverse(delay));
        Ok(delays)
    }

    fn remedy(&self, cpu: &Placed, suspects: &[usize], fuel: &mut Fuel) -> Option<Remedy> {
        let one_budget = fuel.lend(fuel::STAGE / 2, |fuel| {
            suspects.iter().find_map(|&suspect| {
                let mut search = BudgetSearch::new(&cpu.tasks, suspect, cpu.cpu.speed, false);
                while search.narrow(&self.rules, fuel) == Ok(true) {}
                let task = cpu.tasks[suspect].name.clone();
                search.fits.map(|budget| Remedy::Budget { task, budget })
            })
        });
        one_budget.or_else(|| {
            let percentages: Vec<u64> = (1..100).collect();
            let fitting = percentages.partition_point(|&percent| {
                let scaled: Vec<_> = cpu.tasks.iter().map(|task| scaled(task, percent)).collect();
                let tasks: Vec<_> = scaled.iter().collect();
                self.rules.fits(&tasks, cpu.cpu.speed, fuel) == Ok(true)
            });
            let percent = *percentages[..fitting].last()?;
            Some(Remedy::AllBudgets { percent })
        })
    }
}

fn scaled(task: &Task, percent: u64) -> Task {
    let mut task = task.clone();
    let levels = task.levels.iter_mut().map(|level| &mut level.budget);
    for budget in levels.chain([&mut task.budget]) {
        *budget = Work::from_nanos((budget.as_nanos() * percent).div_ceil(100));
    }
    task
}

impl fmt::Display for Refusal {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        write!(
            f,
            "task {:?} would miss its {} deadline",
            self.task, self.deadline
        )?;
        if let Some(cpu) = self.cpu {
            write!(f, " on CPU {cpu}")?;
        }
        match self.late_by {
            Some(late) => write!(f, " by {}", late.rounded_up())?,
            None => write!(f, " and might never finish")?,
        }
        match self.frequency {
            Some(frequency) => write!(f, ", even at {frequency}\n  ")?,
            None => write!(f, ", even at full speed\n  ")?,
        }
        if let Some((task, delay)) = &self.largest_delay {
            let of = if self.late_by.is_some() {
                "that time"
            } else {
                "the time to that deadline"
            };
            write!(f, "{task:?} takes {} of {of}; ", delay.rounded_up())?;
        }
        match &self.remedy {
            Some(Remedy::Budget { task, budget }) => {
                write!(f, "it fits if {task:?} has a budget of at most {budget}")?;
            }
            Some(Remedy::AllBudgets { percent }) => {
                write!(f, "it fits if every budget on its CPU is cut to {percent}%")?;
            }
            None => write!(
                f,
                "no smaller budget was found to fit: lengthen the deadline, \
                 or lower blocking, jitter, overheads or the number of tasks on its CPU"
            )?,
        }
        if self.sharing_its_priority > 1 {
            let count = self.sharing_its_priority;
            write!(
                f,
                "\n  it is one of {count} tasks at one priority; a wider band would part them"
            )?;
        }
        if self.fair_server_counted {
            write!(
                f,
                "\n  reserves leave ordinary tasks too little, so the kernel's fair server is counted"
            )?;
        }
        match self.other_misses {
            0 => {}
            1 => write!(f, "\n  1 other task would miss too")?,
            count => write!(f, "\n  {count} other tasks would miss too")?,
        }
        if self.placement_cut_short {
            write!(
                f,
                "\n  the search for a placement was cut short, so another may fit; \
                 pin tasks with `cpu =`, and keep those with short deadlines apart from the rest"
            )?;
        }
        Ok(())
    }
}

impl std::error::Error for Refusal {}
