// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! The packings that one would try by hand: tasks sorted by deadline, rate or load, and dealt out.
//!
//! Every reserve on a CPU delays even the most urgent one, so a set with many rates may fit only
//! when its fast tasks are apart from its many slow ones. No single move leads there from a spread.

use super::{Cost, Search, Slot};
use crate::Speed;
use crate::clock::clearly_less;
use crate::fuel::{EVALUATION, Fuel, OutOfFuel, SET_UP};

/// How each task in turn gets its CPU.
#[derive(Clone, Copy)]
enum Rule {
    /// The first CPU in this order on which it fits, with no clock above the speed.
    Fit(Fit, Speed),
    /// One of the first so many CPUs, with no test.
    Deal(Deal, usize),
}

#[derive(Clone, Copy)]
enum Fit {
    /// From the CPU of the task before, and never back.
    Next,
    First,
    Fullest,
    Emptiest,
}

#[derive(Clone, Copy)]
enum Deal {
    /// Runs of tasks, with as many in each.
    ByCount,
    /// Runs of tasks, with as much load in each.
    ByLoad,
    InTurn,
}

impl Search<'_> {
    /// The best way to add `free` to `pinned` among the packings that `fuel` lasts for.
    pub(super) fn best_packing(
        &self,
        pinned: &[Slot],
        free: &[usize],
        fuel: &mut Fuel,
    ) -> Option<(Cost, Vec<Slot>)> {
        let (task_orders, cpu_orders) = (self.task_orders(free), self.cpu_orders(pinned));
        let mut best: Option<(Cost, Vec<Slot>)> = None;
        for rule in self.packing_rules(pinned.len()) {
            for (tasks, cpus) in pairs(&task_orders, &cpu_orders) {
                match self.pack(rule, pinned, tasks, cpus, fuel) {
                    Err(OutOfFuel) => return best,
                    Ok(Some(found)) if best.as_ref().is_none_or(|b| found.0.beats(b.0)) => {
                        best = Some(found);
                    }
                    Ok(_) => {}
                }
            }
        }
        best
    }

    /// Those that are likeliest to fit at all come first, as the fuel may not last.
    fn packing_rules(&self, cpus: usize) -> impl Iterator<Item = Rule> {
        let steps = self.clocks.iter().flat_map(|clock| &clock.steps);
        let mut speeds: Vec<_> = steps.map(|step| step.speed).collect();
        speeds.sort_unstable();
        speeds.dedup();
        let mean_load = self.loads.iter().sum::<f64>() / cpus as f64;
        let top = speeds.pop();
        speeds.retain(|speed| !clearly_less(speed.as_f64(), mean_load));
        let fits = |speed| {
            [Fit::Next, Fit::First, Fit::Fullest, Fit::Emptiest].map(|fit| Rule::Fit(fit, speed))
        };
        let deals =
            |count| [Deal::ByCount, Deal::ByLoad, Deal::InTurn].map(|deal| Rule::Deal(deal, count));
        (top.into_iter().flat_map(fits))
            .chain(deals(cpus))
            .chain(speeds.into_iter().flat_map(fits))
            .chain((1..cpus).rev().flat_map(deals))
    }

    /// By deadline and by period, each way, and heaviest first, which is how `free` comes.
    fn task_orders(&self, free: &[usize]) -> Vec<Vec<usize>> {
        let mut by_deadline = free.to_vec();
        by_deadline.sort_unstable();
        let mut by_period = by_deadline.clone();
        by_period.sort_by_key(|&rank| self.tasks[rank].period);
        let mut orders = vec![by_deadline, by_period];
        orders.dedup();
        let reversed: Vec<_> = orders.iter().map(|order| reversed(order)).collect();
        orders.push(free.to_vec());
        orders.extend(reversed);
        orders
    }

    /// As they come, and from the other end too unless the clocks are all alike.
    fn cpu_orders(&self, slots: &[Slot]) -> Vec<Vec<usize>> {
        let forward: Vec<_> = (0..slots.len()).collect();
        let alike = self.clocks.iter().all(|clock| {
            clock.steps == self.clocks[0].steps && clock.cpus.len() == self.clocks[0].cpus.len()
        });
        let backward = (!alike).then(|| reversed(&forward));
        [forward].into_iter().chain(backward).collect()
    }

    /// `None` if some task fits nowhere.
    fn pack(
        &self,
        rule: Rule,
        pinned: &[Slot],
        tasks: &[usize],
        cpus: &[usize],
        fuel: &mut Fuel,
    ) -> Result<Option<(Cost, Vec<Slot>)>, OutOfFuel> {
        fuel.burn(pinned.len() + tasks.len(), SET_UP)?;
        let mut slots = pinned.to_vec();
        match rule {
            Rule::Deal(deal, count) => self.deal(deal, &mut slots, tasks, &cpus[..count]),
            Rule::Fit(fit, most) => {
                if !self.fit(fit, most, &mut slots, tasks, cpus, fuel)? {
                    return Ok(None);
                }
            }
        }
        Ok(Some((self.test_all(&mut slots, fuel)?, slots)))
    }

    fn deal(&self, deal: Deal, slots: &mut [Slot], tasks: &[usize], cpus: &[usize]) {
        let (total, mut dealt) = (self.load_of(tasks), 0.0);
        for (number, &rank) in tasks.iter().enumerate() {
            let place = match deal {
                Deal::ByCount => number * cpus.len() / tasks.len(),
                Deal::ByLoad => (dealt / total * cpus.len() as f64) as usize,
                Deal::InTurn => number % cpus.len(),
            };
            self.add(&mut slots[cpus[place.min(cpus.len() - 1)]], rank);
            dealt += self.loads[rank];
        }
    }

    /// Says whether every task found a CPU.
    fn fit(
        &self,
        fit: Fit,
        most: Speed,
        slots: &mut [Slot],
        tasks: &[usize],
        cpus: &[usize],
        fuel: &mut Fuel,
    ) -> Result<bool, OutOfFuel> {
        let mut open = cpus.to_vec();
        'tasks: for &rank in tasks {
            fuel.burn(open.len(), EVALUATION)?;
            let by_load = |&a: &usize, &b: &usize| slots[a].load.total_cmp(&slots[b].load);
            match fit {
                Fit::Fullest => open.sort_by(|a, b| by_load(b, a)),
                Fit::Emptiest => open.sort_by(by_load),
                Fit::Next | Fit::First => {}
            }
            for (passed, &index) in open.iter().enumerate() {
                let mut slot = slots[index].clone();
                self.add(&mut slot, rank);
                if self.fits_within(&slot, most, fuel)? {
                    slots[index] = slot;
                    if let Fit::Next = fit {
                        open.drain(..passed);
                    }
                    continue 'tasks;
                }
            }
            return Ok(false);
        }
        Ok(true)
    }

    /// Whether the slot fits at its clock's fastest step up to `most`, or else at its slowest.
    fn fits_within(&self, slot: &Slot, most: Speed, fuel: &mut Fuel) -> Result<bool, OutOfFuel> {
        fuel.burn(slot.members.len(), EVALUATION)?;
        let steps = &self.clocks[slot.clock].steps;
        let slower = steps.partition_point(|step| step.speed <= most);
        let speed = steps[slower.saturating_sub(1)].speed;
        let tasks: Vec<_> = slot.members.iter().map(|&rank| self.tasks[rank]).collect();
        let fits = !clearly_less(speed.as_f64(), slot.load)
            && self.rules.crowding(&tasks).is_none()
            && self.rules.fits(&tasks, speed, fuel) == Ok(true);
        fuel.check().map(|()| fits)
    }
}

fn reversed(order: &[usize]) -> Vec<usize> {
    order.iter().rev().copied().collect()
}

fn pairs<'a, T>(first: &'a [T], second: &'a [T]) -> impl Iterator<Item = (&'a T, &'a T)> {
    first
        .iter()
        .flat_map(|a| second.iter().map(move |b| (a, b)))
}
