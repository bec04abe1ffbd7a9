// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! Which CPU each task runs on.
//!
//! The problem is bin packing, so the search is bounded. It starts from an even spread, then tries
//! every placement that could cost less, cheapest choice first. If that does not finish, it goes on
//! from the best so far by moving and swapping tasks, and then does the same from the best of the
//! simple [packings](packing).

mod packing;

use std::cmp::Reverse;

use crate::Task;
use crate::clock::{Clock, clearly_less};
use crate::fuel::{self, EVALUATION, Fuel, OutOfFuel, SET_UP};
use crate::limits::MAX_TASKS_PER_CPU;
use crate::rules::Rules;

/// One CPU and the tasks on it.
#[derive(Clone, Debug)]
pub struct Slot {
    pub cpu: u32,
    pub clock: usize,
    /// Ranks in deadline order, rising.
    pub members: Vec<usize>,
    /// The share of a full-speed CPU that they take.
    pub load: f64,
    /// The lowest safe step, if there is one.
    step: Option<usize>,
}

/// Where the tasks go.
pub struct Placement {
    /// By clock, then by CPU.
    pub slots: Vec<Slot>,
    /// Whether every placement that could be better was tried.
    pub complete: bool,
}

/// What placements are ranked by, in this order. Of equals in power, the one on fewer CPUs leaves
/// the others free to sleep.
#[derive(Clone, Copy, Debug)]
struct Cost {
    failing_cpus: usize,
    watts: f64,
    used_cpus: usize,
}

impl Cost {
    fn beats(self, other: Self) -> bool {
        let key = |a: Self, b: Self| (a.failing_cpus, clearly_less(b.watts, a.watts), a.used_cpus);
        key(self, other) < key(other, self)
    }
}

struct Search<'a> {
    rules: &'a Rules,
    clocks: &'a [Clock],
    /// In deadline order.
    tasks: &'a [&'a Task],
    loads: Vec<f64>,
    /// No work can be done for less, in watts for each full-speed CPU's worth.
    least_extra_watts: f64,
}

/// Places `tasks`, which are in deadline order. `effort` is the allowance for searching from one
/// start; the simple packings have their own.
pub fn place(rules: &Rules, clocks: &[Clock], tasks: &[&Task], effort: u64) -> Placement {
    let search = Search {
        rules,
        clocks,
        tasks,
        loads: tasks.iter().map(|task| task.utilisation()).collect(),
        least_extra_watts: clocks
            .iter()
            .map(Clock::least_extra_watts)
            .fold(f64::INFINITY, f64::min),
    };
    let pinned = search.pinned();
    let mut free: Vec<_> = (0..tasks.len())
        .filter(|&rank| tasks[rank].cpu.is_none())
        .collect();
    // A load is positive, so its bits sort as it does.
    free.sort_by_cached_key(|&rank| Reverse(search.loads[rank].to_bits()));
    let mut best = search.spread(pinned.clone(), &free);
    // However far a search gets, `best` is a whole placement.
    let complete = pinned.len() == 1
        || free.is_empty()
        || search.improve(&mut best, &mut pinned.clone(), &free, effort) == Ok(true);
    if !complete {
        let _ = search.repack(&mut best, &pinned, &free, effort / 2);
    }
    Placement {
        slots: best,
        complete,
    }
}

impl Search<'_> {
    fn pinned(&self) -> Vec<Slot> {
        let mut slots = Vec::new();
        for (clock, Clock { cpus, .. }) in self.clocks.iter().enumerate() {
            for &cpu in cpus {
                let members =
                    (0..self.tasks.len()).filter(|&rank| self.tasks[rank].cpu == Some(cpu));
                let members: Vec<_> = members.collect();
                slots.push(Slot {
                    cpu,
                    clock,
                    load: self.load_of(&members),
                    members,
                    step: None,
                });
            }
        }
        slots
    }

    /// Puts each task where the CPU ends up least full, without testing anything.
    fn spread(&self, mut slots: Vec<Slot>, free: &[usize]) -> Vec<Slot> {
        for &rank in free {
            let fullness = |slot: &Slot| {
                let clock = &self.clocks[slot.clock];
                let share =
                    (slot.load + self.loads[rank]) / clock.steps[clock.top()].speed.as_f64();
                (slot.members.len() >= MAX_TASKS_PER_CPU, share.to_bits())
            };
            let emptiest = slots.iter_mut().min_by_key(|slot| fullness(slot));
            let emptiest = emptiest.expect("a machine has a CPU");
            emptiest.members.push(rank);
            emptiest.load += self.loads[rank];
        }
        for slot in &mut slots {
            slot.members.sort_unstable();
        }
        slots
    }

    fn load_of(&self, ranks: &[usize]) -> f64 {
        // `sum` would give -0.0 for no task, and reports would show the sign.
        ranks.iter().fold(0.0, |sum, &rank| sum + self.loads[rank])
    }

    fn add(&self, slot: &mut Slot, rank: usize) {
        let place = slot.members.partition_point(|&member| member < rank);
        slot.members.insert(place, rank);
        slot.load += self.loads[rank];
    }

    /// Finds the slot's lowest safe step, which is known to be `from` or above.
    fn test(&self, slot: &mut Slot, from: usize, fuel: &mut Fuel) -> Result<(), OutOfFuel> {
        fuel.burn(slot.members.len(), SET_UP)?;
        let tasks: Vec<_> = slot.members.iter().map(|&rank| self.tasks[rank]).collect();
        slot.step = match self.rules.crowding(&tasks) {
            Some(_) => None,
            None => {
                self.clocks[slot.clock]
                    .lowest_safe(self.rules, &tasks, from, fuel)
                    .step
            }
        };
        fuel.check()
    }

    fn cost(&self, slots: &[Slot], fuel: &mut Fuel) -> Result<Cost, OutOfFuel> {
        let mut watts = 0.0;
        for sharers in slots.chunk_by(|a, b| a.clock == b.clock) {
            let clock = &self.clocks[sharers[0].clock];
            fuel.burn(sharers.len().max(clock.steps.len()), EVALUATION)?;
            let steps = sharers.iter().map(|slot| slot.step.unwrap_or(clock.top()));
            let load = sharers.iter().map(|slot| slot.load).sum();
            watts += clock.watts(clock.cheapest(steps.fold(0, usize::max), load), load);
        }
        Ok(Cost {
            failing_cpus: slots.iter().filter(|slot| slot.step.is_none()).count(),
            watts,
            used_cpus: slots.iter().filter(|slot| !slot.members.is_empty()).count(),
        })
    }

    /// Finds each slot's lowest safe step, and then the cost.
    fn test_all(&self, slots: &mut [Slot], fuel: &mut Fuel) -> Result<Cost, OutOfFuel> {
        for slot in slots.iter_mut() {
            self.test(slot, 0, fuel)?;
        }
        self.cost(slots, fuel)
    }

    /// Searches from `best`, and says whether it tried every placement that could beat that.
    fn improve(
        &self,
        best: &mut Vec<Slot>,
        pinned: &mut [Slot],
        free: &[usize],
        effort: u64,
    ) -> Result<bool, OutOfFuel> {
        let fuel = &mut Fuel::new(effort);
        let mut least = self.test_all(best, fuel)?;
        self.test_all(pinned, fuel)?;
        let finished = fuel.lend(effort / 2, |fuel| {
            self.branch(pinned, free, best, &mut least, fuel)
        });
        if finished.is_err() {
            self.exchange(best, &mut least, free, fuel)?;
        }
        Ok(finished.is_ok())
    }

    /// Replaces `best` with the best simple packing, improved by exchanges, if that beats it.
    fn repack(
        &self,
        best: &mut Vec<Slot>,
        pinned: &[Slot],
        free: &[usize],
        effort: u64,
    ) -> Result<(), OutOfFuel> {
        let fuel = &mut Fuel::new(fuel::PACKING);
        let to_beat = self.test_all(&mut best.clone(), fuel)?;
        if let Some((mut cost, mut slots)) = self.best_packing(pinned, free, fuel) {
            let _ = self.exchange(&mut slots, &mut cost, free, &mut Fuel::new(effort));
            if cost.beats(to_beat) {
                *best = slots;
            }
        }
        Ok(())
    }

    /// Tries each way to add `free` to `slots` that could beat `best`, which costs `least`.
    fn branch(
        &self,
        slots: &mut [Slot],
        free: &[usize],
        best: &mut Vec<Slot>,
        least: &mut Cost,
        fuel: &mut Fuel,
    ) -> Result<(), OutOfFuel> {
        let Some((&rank, rest)) = free.split_first() else {
            (*least, *best) = (self.cost(slots, fuel)?, slots.to_vec());
            return Ok(());
        };
        fuel.burn(rest.len(), EVALUATION)?;
        let to_come = self.least_extra_watts * self.load_of(rest);
        let mut choices = Vec::new();
        for index in self.distinct_slots(slots, fuel)? {
            let mut slot = slots[index].clone();
            let Some(from) = slot.step else { continue };
            self.add(&mut slot, rank);
            self.test(&mut slot, from, fuel)?;
            if slot.step.is_some() {
                std::mem::swap(&mut slots[index], &mut slot);
                let mut cost = self.cost(slots, fuel)?;
                std::mem::swap(&mut slots[index], &mut slot);
                cost.watts += to_come;
                let place = choices.partition_point(|(other, _, _)| !cost.beats(*other));
                choices.insert(place, (cost, index, slot));
            }
        }
        for (cost, index, slot) in choices {
            if cost.beats(*least) {
                let before = std::mem::replace(&mut slots[index], slot);
                self.branch(slots, rest, best, least, fuel)?;
                slots[index] = before;
            }
        }
        Ok(())
    }

    /// Every slot but the empty ones that are just like an earlier one.
    fn distinct_slots(&self, slots: &[Slot], fuel: &mut Fuel) -> Result<Vec<usize>, OutOfFuel> {
        fuel.burn(slots.len(), SET_UP)?;
        let (mut distinct, mut idle_clocks) = (Vec::new(), Vec::<&Clock>::new());
        let indexed: Vec<_> = slots.iter().enumerate().collect();
        for sharers in indexed.chunk_by(|a, b| a.1.clock == b.1.clock) {
            let clock = &self.clocks[sharers[0].1.clock];
            let (empty, used): (Vec<_>, Vec<_>) = sharers
                .iter()
                .partition(|(_, slot)| slot.members.is_empty());
            if used.is_empty() {
                let twin = |other: &&Clock| {
                    other.steps == clock.steps && other.cpus.len() == clock.cpus.len()
                };
                if idle_clocks.iter().any(twin) {
                    continue;
                }
                idle_clocks.push(clock);
            }
            distinct.extend(
                used.into_iter()
                    .chain(empty.first().copied())
                    .map(|(index, _): (usize, &Slot)| index),
            );
        }
        Ok(distinct)
    }

    /// Moves and swaps free tasks for as long as that lowers the cost.
    fn exchange(
        &self,
        slots: &mut Vec<Slot>,
        least: &mut Cost,
        free: &[usize],
        fuel: &mut Fuel,
    ) -> Result<(), OutOfFuel> {
        loop {
            let before = *least;
            for swap in [false, true] {
                for &rank in free {
                    for to in 0..slots.len() {
                        let partners = slots[to]
                            .members
                            .iter()
                            .filter(|&&other| self.tasks[other].cpu.is_none());
                        let partners = if swap {
                            partners.copied().map(Some).collect()
                        } else {
                            vec![None]
                        };
                        for partner in partners {
                            if self.try_exchange(slots, least, rank, to, partner, fuel)? {
                                break;
                            }
                        }
                    }
                }
            }
            if !least.beats(before) {
                return Ok(());
            }
        }
    }

    /// Moves task `rank` to slot `to`, and `partner` the other way, if that beats `least`.
    fn try_exchange(
        &self,
        slots: &mut Vec<Slot>,
        least: &mut Cost,
        rank: usize,
        to: usize,
        partner: Option<usize>,
        fuel: &mut Fuel,
    ) -> Result<bool, OutOfFuel> {
        fuel.burn(slots.len(), SET_UP)?;
        let holds = |slot: &Slot| slot.members.binary_search(&rank).is_ok();
        let Some(from) = slots.iter().position(holds).filter(|&from| from != to) else {
            return Ok(false);
        };
        let mut changed = slots.clone();
        for (index, leaves, comes) in [(from, Some(rank), partner), (to, partner, Some(rank))] {
            let slot = &mut changed[index];
            slot.members.retain(|&member| Some(member) != leaves);
            slot.load = self.load_of(&slot.members);
            if let Some(comes) = comes {
                self.add(slot, comes);
            }
            self.test(slot, 0, fuel)?;
        }
        let cost = self.cost(&changed, fuel)?;
        let better = cost.beats(*least);
        if better {
            (*slots, *least) = (changed, cost);
        }
        Ok(better)
    }
}
