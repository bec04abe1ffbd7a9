// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! From a plan and a machine to CPUs, priorities and frequencies.

use crate::clock::{Clock, ClockStep};
use crate::draft::Draft;
use crate::fuel::{self, Fuel};
use crate::placement::place;
use crate::response::CpuModel;
use crate::rules::Rules;
use crate::{Clocking, CpuSolution, Error, Machine, Options, Plan, PowerSource};
use crate::{Solution, Speed, Task, Time};

/// A checked plan and machine, ready for questions.
///
/// Methods that take a [`Solution`] expect the one that [`Self::solve`] gave.
pub struct Planner<'a> {
    pub(crate) rules: Rules,
    pub(crate) clocks: Vec<Clock>,
    pub(crate) clocking: Clocking,
    pub(crate) power_source: PowerSource,
    /// The tasks by rank: in deadline order, ties in the plan's.
    pub(crate) ranked: Vec<&'a Task>,
    /// By rank, each task's place in the plan.
    pub(crate) places: Vec<usize>,
}

/// One CPU of a solution.
pub(crate) struct Placed<'a> {
    pub cpu: &'a CpuSolution,
    pub clock: &'a Clock,
    /// Most urgent first.
    pub tasks: Vec<&'a Task>,
    /// Each task's place in the plan.
    pub places: Vec<usize>,
    /// The clock's lowest safe step, or its top one.
    pub lowest: usize,
}

impl<'a> Planner<'a> {
    /// Checks the plan, the machine and the assumptions of the analysis.
    pub fn new(plan: &'a Plan, machine: &Machine, options: Options) -> Result<Self, Error> {
        plan.validate()?;
        machine.validate()?;
        let rules = Rules::new(plan, options);
        let (clocks, power_source) = Clock::all(machine, plan.settings.power.as_ref())?;
        let mut cpus: Vec<_> = clocks
            .iter()
            .flat_map(|clock| &clock.cpus)
            .copied()
            .collect();
        cpus.sort_unstable();
        for task in &plan.tasks {
            rules.check_task(task)?;
            if let Some(cpu) = task.cpu.filter(|cpu| !cpus.contains(cpu)) {
                let name = &task.name;
                let problem = format!("task {name:?} has cpu = {cpu}, but the CPUs are {cpus:?}");
                return Err(Error::Setting(problem));
            }
        }
        let mut places: Vec<_> = (0..plan.tasks.len()).collect();
        places.sort_by_cached_key(|&place| plan.tasks[place].deadline());
        Ok(Self {
            rules,
            clocks,
            clocking: Clocking::default(),
            power_source,
            ranked: places.iter().map(|&place| &plan.tasks[place]).collect(),
            places,
        })
    }

    /// Plans for clocks that move, and CPUs that idle, as `clocking` says.
    pub fn with_clocking(mut self, clocking: &Clocking) -> Result<Self, Error> {
        clocking.validate()?;
        for clock in &self.clocks {
            clocking.scaling_of(&clock.cpus)?;
        }
        self.clocking = clocking.clone();
        if self.rules.ideal {
            self.clocking.idle_exits.clear();
        }
        // To poll instead would cost more than any step, so the lightest state must fit.
        let cpus = self.clocks.iter().flat_map(|clock| &clock.cpus);
        let lightest = cpus.filter_map(|&cpu| self.clocking.exits(cpu).first().copied());
        self.rules.idle_exit = lightest.max().unwrap_or(Time::ZERO);
        Ok(self)
    }

    /// Places the tasks and finds the safe frequencies that cost least.
    pub fn solve(&self) -> Result<Solution, Error> {
        self.solve_with(fuel::PLACING)
    }

    /// As [`Self::solve`], with `effort` for each search among placements.
    pub(crate) fn solve_with(&self, effort: u64) -> Result<Solution, Error> {
        let mut draft = Draft::new(self);
        let placement = place(&self.rules, &self.clocks, &self.ranked, effort);
        for sharers in placement.slots.chunk_by(|a, b| a.clock == b.clock) {
            if sharers.iter().any(|slot| !slot.members.is_empty()) {
                draft.add_clock(sharers)?;
            }
        }
        Ok(draft.finish(placement.complete))
    }

    /// Each task's response bound with all of them on one CPU at `speed`; `None` where it misses.
    pub fn bounds_at(&self, speed: Speed) -> Result<Vec<Option<Time>>, Error> {
        let fuel = &mut Fuel::new(fuel::STAGE);
        let model = CpuModel::new(&self.rules, &self.ranked, speed, fuel)?;
        let mut responses = vec![None; self.ranked.len()];
        for (bound, &place) in model
            .bounds(fuel, &mut Fuel::new(0))?
            .iter()
            .zip(&self.places)
        {
            responses[place] = bound.response.filter(|_| bound.met);
        }
        Ok(responses)
    }

    /// The steps that `cpu` can take, slowest first. Empty if the machine has no such CPU.
    pub fn steps(&self, cpu: u32) -> &[ClockStep] {
        let clock = self.clocks.iter().find(|clock| clock.cpus.contains(&cpu));
        clock.map_or(&[], |clock| &clock.steps)
    }

    /// The CPUs of `solution`, in its order.
    pub(crate) fn placed(&'a self, solution: &'a Solution) -> impl Iterator<Item = Placed<'a>> {
        solution.cpus.iter().map(|cpu| {
            let clock = &self.clocks[cpu.policy];
            let ranked = self.ranked.iter().copied().zip(self.places.iter().copied());
            let (tasks, places) = ranked
                .filter(|(_, place)| solution.tasks[*place].cpu == cpu.cpu)
                .unzip();
            let lowest = clock
                .steps
                .iter()
                .position(|step| step.frequency == cpu.lowest_safe);
            Placed {
                cpu,
                clock,
                tasks,
                places,
                lowest: lowest.unwrap_or(clock.top()),
            }
        })
    }
}
