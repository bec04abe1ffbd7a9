// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! From a plan and a machine to CPUs, priorities and frequencies.

use crate::clock::{Clock, ClockStep};
use crate::fuel::{self, Fuel};
use crate::placement::{Slot, place};
use crate::priorities::Bound;
use crate::response::CpuModel;
use crate::rules::Rules;
use crate::{CpuSolution, Error, Machine, Options, Plan, PowerEstimate, PowerSource};
use crate::{Solution, Speed, Task, TaskSolution, Time};

/// A checked plan and machine, ready for questions.
///
/// Methods that take a [`Solution`] expect the one that [`Self::solve`] gave.
pub struct Planner<'a> {
    pub(crate) rules: Rules,
    clocks: Vec<Clock>,
    power_source: PowerSource,
    /// The tasks by rank: in deadline order, ties in the plan's.
    ranked: Vec<&'a Task>,
    /// By rank, each task's place in the plan.
    places: Vec<usize>,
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
        places.sort_by_key(|&place| plan.tasks[place].deadline());
        Ok(Self {
            rules,
            clocks,
            power_source,
            ranked: places.iter().map(|&place| &plan.tasks[place]).collect(),
            places,
        })
    }

    /// Places the tasks and finds the safe frequencies that cost least.
    pub fn solve(&self) -> Result<Solution, Error> {
        self.solve_with(fuel::PLACING)
    }

    /// As [`Self::solve`], with `effort` for each search among placements.
    pub(crate) fn solve_with(&self, effort: u64) -> Result<Solution, Error> {
        let mut draft = Draft {
            planner: self,
            searching: Fuel::new(fuel::STAGE),
            bounding: Fuel::new(fuel::STAGE),
            lateness: Fuel::new(fuel::ONE_TEST),
            tasks: Vec::with_capacity(self.ranked.len()),
            cpus: Vec::new(),
            lower_steps_fail: true,
            power: PowerEstimate {
                source: self.power_source,
                planned: 0.0,
                at_full_speed: 0.0,
            },
        };
        let placement = place(&self.rules, &self.clocks, &self.ranked, effort);
        for sharers in placement.slots.chunk_by(|a, b| a.clock == b.clock) {
            if sharers.iter().any(|slot| !slot.members.is_empty()) {
                draft.add_clock(sharers)?;
            }
        }
        draft.cpus.sort_by_key(|cpu| cpu.cpu);
        draft.tasks.sort_by_key(|(place, _)| *place);
        Ok(Solution {
            schedulable: draft.tasks.iter().all(|(_, task)| task.schedulable),
            cpus: draft.cpus,
            tasks: draft.tasks.into_iter().map(|(_, task)| task).collect(),
            lower_steps_fail: draft.lower_steps_fail,
            placement_complete: placement.complete,
            power: draft.power,
        })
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

/// A solution, as it grows a clock at a time.
struct Draft<'a> {
    planner: &'a Planner<'a>,
    searching: Fuel,
    bounding: Fuel,
    lateness: Fuel,
    /// With each one's place in the plan.
    tasks: Vec<(usize, TaskSolution)>,
    cpus: Vec<CpuSolution>,
    lower_steps_fail: bool,
    power: PowerEstimate,
}

impl Draft<'_> {
    fn add_clock(&mut self, sharers: &[Slot]) -> Result<(), Error> {
        let Planner {
            rules,
            ranked,
            places,
            ..
        } = self.planner;
        let clock = &self.planner.clocks[sharers[0].clock];
        let tasks_of =
            |slot: &Slot| -> Vec<_> { slot.members.iter().map(|&rank| ranked[rank]).collect() };
        let mut lowest = 0;
        for slot in sharers {
            let tasks = tasks_of(slot);
            if let Some(crowding) = rules.crowding(&tasks) {
                return Err(Error::Setting(format!(
                    "CPU {} would have {crowding}",
                    slot.cpu
                )));
            }
            let found = clock.lowest_safe(rules, &tasks, lowest, &mut self.searching);
            lowest = found.step.unwrap_or(clock.top());
            self.lower_steps_fail &= found.decided;
        }
        let load = sharers.iter().map(|slot| slot.load).sum();
        let chosen = clock.cheapest(lowest, load);
        self.power.planned += clock.watts(chosen, load);
        self.power.at_full_speed += clock.watts(clock.top(), load);

        let (step, mut safe) = (clock.steps[chosen], true);
        let mut models = Vec::new();
        for slot in sharers {
            let model = CpuModel::new(rules, &tasks_of(slot), step.speed, &mut self.bounding)?;
            let bounds = model.bounds(&mut self.bounding, &mut self.lateness)?;
            for (
                &rank,
                Bound {
                    above,
                    met,
                    response,
                    ..
                },
            ) in slot.members.iter().zip(bounds)
            {
                safe &= met;
                let task = TaskSolution {
                    cpu: slot.cpu,
                    priority: rules.priorities.highest - above,
                    schedulable: met,
                    response,
                };
                self.tasks.push((places[rank], task));
            }
            models.push(model);
        }
        self.cpus
            .extend(sharers.iter().zip(models).map(|(slot, model)| CpuSolution {
                cpu: slot.cpu,
                policy: slot.clock,
                frequency: step.frequency,
                speed: step.speed,
                lowest_safe: clock.steps[lowest].frequency.filter(|_| safe),
                load: slot.load / step.speed.as_f64(),
                fair_server_counted: model.fair_server_counted,
            }));
        Ok(())
    }
}
