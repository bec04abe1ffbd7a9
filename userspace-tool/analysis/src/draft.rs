// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! A solution, as it grows a clock at a time: the steps, the idle limit and the bounds.

use crate::adaptive::Paced;
use crate::clock::Clock;
use crate::fuel::{self, Fuel};
use crate::gearing::{Gearing, Search};
use crate::placement::Slot;
use crate::response::CpuModel;
use crate::rules::Rules;
use crate::{CpuSolution, Cruise, Error, Planner, PowerEstimate, Scaling, Solution};
use crate::{Task, TaskSolution, Time};

const UNPLACED: TaskSolution = TaskSolution {
    cpu: 0,
    priority: 0,
    schedulable: false,
    response: None,
    interference: None,
};

pub struct Draft<'a> {
    planner: &'a Planner<'a>,
    searching: Fuel,
    gearing: Fuel,
    bounding: Fuel,
    lateness: Fuel,
    /// In the plan's order. Each is filled in with its clock.
    tasks: Vec<TaskSolution>,
    cpus: Vec<CpuSolution>,
    lower_steps_fail: bool,
    power: PowerEstimate,
}

/// What the analysis says of one CPU.
struct Verdict {
    tasks: Vec<Paced>,
    fair_server_counted: bool,
    idle_exit: Time,
}

impl<'a> Draft<'a> {
    pub fn new(planner: &'a Planner<'a>) -> Self {
        Self {
            planner,
            searching: Fuel::new(fuel::STAGE),
            gearing: Fuel::new(fuel::GEARING),
            bounding: Fuel::new(fuel::STAGE),
            lateness: Fuel::new(fuel::ONE_TEST),
            tasks: vec![UNPLACED; planner.ranked.len()],
            cpus: Vec::new(),
            lower_steps_fail: true,
            power: PowerEstimate {
                source: planner.power_source,
                planned: 0.0,
                at_full_speed: 0.0,
                fixed: 0.0,
            },
        }
    }

    pub fn finish(mut self, placement_complete: bool) -> Solution {
        self.cpus.sort_by_key(|cpu| cpu.cpu);
        Solution {
            schedulable: self.tasks.iter().all(|task| task.schedulable),
            cpus: self.cpus,
            tasks: self.tasks,
            lower_steps_fail: self.lower_steps_fail,
            placement_complete,
            power: self.power,
        }
    }

    pub fn add_clock(&mut self, sharers: &[Slot]) -> Result<(), Error> {
        let planner = self.planner;
        let clock = &planner.clocks[sharers[0].clock];
        let tasks_of = |slot: &Slot| {
            slot.members
                .iter()
                .map(|&rank| planner.ranked[rank])
                .collect()
        };
        let cpus: Vec<Vec<_>> = sharers.iter().map(tasks_of).collect();
        let found = self.lowest_safe(clock, sharers, &cpus)?;
        let lowest = found.unwrap_or(clock.top());
        let load = sharers.iter().map(|slot| slot.load).sum();
        let fixed = clock.cheapest(lowest, load);
        let fixed_watts = clock.watts(fixed, load);

        let scaling = planner.clocking.scaling_of(&clock.cpus)?;
        let search = Search {
            rules: &planner.rules,
            clocking: &planner.clocking,
            clock,
            cpus: &cpus,
        };
        let adapts = found.filter(|_| scaling == Scaling::Adaptive);
        let gearing = adapts.and_then(|lowest| search.best(lowest, fixed_watts, &mut self.gearing));
        let (gearing, verdicts) = match gearing {
            Some(gearing) => self.adapt(search, sharers, gearing),
            None => {
                let judge = |(slot, tasks): (&Slot, &Vec<_>)| self.judge(slot, tasks, fixed);
                let verdicts: Result<_, _> = sharers.iter().zip(&cpus).map(judge).collect();
                (None, verdicts?)
            }
        };
        self.power.fixed += fixed_watts;
        self.power.planned += gearing.as_ref().map_or(fixed_watts, |g| g.expected.watts);
        self.power.at_full_speed += clock.watts(clock.top(), load);

        let step = clock.steps[gearing.as_ref().map_or(fixed, |gearing| gearing.sprint)];
        let cruise = gearing.and_then(|gearing| cruise(clock, &gearing, fixed));
        let safe = verdicts
            .iter()
            .flat_map(|cpu| &cpu.tasks)
            .all(|task| task.bound.met);
        for (slot, verdict) in sharers.iter().zip(verdicts) {
            let idles = !planner.clocking.exits(slot.cpu).is_empty() && !slot.members.is_empty();
            self.cpus.push(CpuSolution {
                cpu: slot.cpu,
                policy: slot.clock,
                frequency: step.frequency,
                speed: step.speed,
                lowest_safe: clock.steps[lowest].frequency.filter(|_| safe),
                load: slot.load / step.speed.as_f64(),
                fair_server_counted: verdict.fair_server_counted,
                scaling,
                cruise,
                idle_limit: idles.then_some(verdict.idle_exit),
            });
            for (&rank, paced) in slot.members.iter().zip(verdict.tasks) {
                self.tasks[planner.places[rank]] = TaskSolution {
                    cpu: slot.cpu,
                    priority: planner.rules.priorities.highest - paced.bound.above,
                    schedulable: paced.bound.met,
                    response: paced.bound.response,
                    interference: paced.interference,
                };
            }
        }
        Ok(())
    }

    /// The lowest step that is safe for all the `cpus` of `clock`, if one is.
    fn lowest_safe(
        &mut self,
        clock: &Clock,
        sharers: &[Slot],
        cpus: &[Vec<&Task>],
    ) -> Result<Option<usize>, Error> {
        let (rules, mut lowest) = (&self.planner.rules, Some(0));
        for (slot, tasks) in sharers.iter().zip(cpus) {
            if let Some(crowding) = rules.crowding(tasks) {
                let problem = format!("CPU {} would have {crowding}", slot.cpu);
                return Err(Error::Setting(problem));
            }
            let from = lowest.unwrap_or(clock.top());
            let found = clock.lowest_safe(rules, tasks, from, &mut self.searching);
            lowest = lowest.and(found.step);
            self.lower_steps_fail &= found.decided;
        }
        Ok(lowest)
    }

    /// The rules for each idle state of `cpus` that is deeper than the lightest, deepest first.
    fn deeper_idling(&self, cpus: impl Iterator<Item = u32>) -> Vec<Rules> {
        let Planner {
            rules, clocking, ..
        } = self.planner;
        let mut exits: Vec<_> = cpus.flat_map(|cpu| clocking.exits(cpu)).collect();
        exits.sort_unstable();
        exits.dedup();
        let deeper = exits
            .into_iter()
            .rev()
            .filter(|&exit| exit > rules.idle_exit);
        deeper
            .map(|idle_exit| Rules {
                idle_exit,
                ..*rules
            })
            .collect()
    }

    /// One CPU at one `step`, with the deepest idle state that fits.
    fn judge(&mut self, slot: &Slot, tasks: &[&Task], step: usize) -> Result<Verdict, Error> {
        let speed = self.planner.clocks[slot.clock].steps[step].speed;
        let mut deeper = self.deeper_idling([slot.cpu].into_iter()).into_iter();
        let fitting =
            deeper.find(|rules| rules.fits(tasks, speed, &mut self.searching) == Ok(true));
        let rules = fitting.unwrap_or(self.planner.rules);
        let model = CpuModel::new(&rules, tasks, speed, &mut self.bounding)?;
        let bounds = model.bounds(&mut self.bounding, &mut self.lateness)?;
        let steady = |bound| Paced {
            bound,
            interference: None,
        };
        Ok(Verdict {
            tasks: bounds.into_iter().map(steady).collect(),
            fair_server_counted: model.fair_server_counted,
            idle_exit: rules.idle_exit,
        })
    }

    /// The CPUs of an adaptive clock, with the deepest idle state at which `gearing` still passes.
    fn adapt(
        &mut self,
        search: Search,
        sharers: &[Slot],
        gearing: Gearing,
    ) -> (Option<Gearing>, Vec<Verdict>) {
        let deeper = self.deeper_idling(sharers.iter().map(|slot| slot.cpu));
        let passing = deeper.iter().find_map(|rules| {
            let search = Search { rules, ..search };
            let found = search.test(gearing.cruise, gearing.sprint, &mut self.searching)?;
            Some((found, rules.idle_exit))
        });
        let (mut gearing, idle_exit) = passing.unwrap_or((gearing, search.rules.idle_exit));
        let verdicts = gearing.paced.drain(..).map(|tasks| Verdict {
            tasks,
            fair_server_counted: false,
            idle_exit,
        });
        let verdicts = verdicts.collect();
        (Some(gearing), verdicts)
    }
}

/// A clock with two steps has their frequencies.
fn cruise(clock: &Clock, gearing: &Gearing, fixed: usize) -> Option<Cruise> {
    Some(Cruise {
        frequency: clock.steps[gearing.cruise].frequency?,
        speed: gearing.pair.cruise,
        change: Time::from_nanos(gearing.pair.gears.change()),
        fixed: clock.steps[fixed].frequency?,
        sprint_share: gearing.expected.sprint_share,
        changes_per_second: gearing.expected.changes_per_second,
    })
}
