// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! The test of one CPU whose clock cruises, and sprints when a job needs it.
//!
//! A task that fits at the cruise speed needs nothing. Any other gets a table of
//! [`Interference`], by which the module decides; `docs/adaptive.md` has the proof.

use multirsv_budget::{Gears, Interference, KNOTS, Sprinter};

use crate::demand::{Demand, job_work};
use crate::fuel::{EVALUATION, Fuel, GLANCE, OutOfFuel};
use crate::priorities::Bound;
use crate::response::CpuModel;
use crate::rules::{Changes, Rules};
use crate::sweep::MILLION;
use crate::{Clocking, Speed, Task, Time, Work};

/// The most that the module takes.
const LONGEST_CHANGE_NS: u64 = 1_000_000_000;

/// The module rounds a few products to the nanosecond, some in a job's favour.
const ROUNDING_NS: u64 = 4;

/// A cruise speed and a sprint speed.
#[derive(Clone, Copy, Debug)]
pub struct Pair {
    pub cruise: Speed,
    pub sprint: Speed,
    pub gears: Gears,
}

/// One task's part of a test that has passed.
#[derive(Clone, Debug)]
pub struct Paced {
    pub bound: Bound,
    /// Unless it fits at the cruise speed.
    pub interference: Option<Interference>,
}

impl Pair {
    pub fn new(rules: &Rules, clocking: &Clocking, cruise: Speed, sprint: Speed) -> Option<Self> {
        // The module may wait for the enforcer before it asks, and needs a moment to learn that the change is made.
        let costs = [
            rules.overheads.latency,
            rules.overheads.per_period,
            per_change(rules, clocking),
        ];
        let handling = costs.iter().map(|cost| cost.as_nanos()).sum();
        let handling = cruise.time_for(Work::from_nanos(handling)).as_nanos();
        let change = clocking.change_time().as_nanos() + handling + rules.idle_exit.as_nanos();
        (change <= LONGEST_CHANGE_NS).then_some(Self {
            cruise,
            sprint,
            gears: Gears::new(cruise.into(), sprint.into(), change)?,
        })
    }

    /// Each of `tasks`, most urgent first, if they all meet their deadlines.
    pub fn test(
        self,
        rules: &Rules,
        clocking: &Clocking,
        tasks: &[&Task],
        fuel: &mut Fuel,
    ) -> Result<Option<Vec<Paced>>, OutOfFuel> {
        let change = self.gears.change();
        let changes = Changes {
            cost: per_change(rules, clocking),
            length: Time::from_nanos(change),
            cycle: Time::from_nanos(self.gears.shortest_sprint() + change),
        };
        let rules = Rules {
            changes: Some(changes).filter(|changes| changes.cost > Work::ZERO),
            ..*rules
        };
        let slow = CpuModel::new(&rules, tasks, self.cruise, fuel)?;
        // No job would ask for a sprint on behalf of ordinary tasks.
        if slow.starves {
            return Ok(None);
        }
        let fast = CpuModel::new(&rules, tasks, self.sprint, fuel)?;
        let mut paced = Vec::new();
        for (rank, mut bound) in (0..).zip(slow.bounds(fuel, &mut Fuel::new(0))?) {
            let mut interference = None;
            if !bound.met {
                // Their bounds count more than one job, and the module follows only one.
                if bound.group.len() > 1 || slow.jobs[rank].open || slow.jobs[rank].queues {
                    return Ok(None);
                }
                let task = tasks[rank];
                interference = self.interference(task, rank, [&slow, &fast], fuel)?;
                let budget = self.sprint.time_for(job_work(task, rules.analysis));
                let jitter = task.jitter.as_nanos();
                let sprinter = |table| Sprinter::new(self.gears, table, budget.as_nanos(), jitter);
                let Some(table) = interference.filter(|&table| sprinter(table).is_in_time()) else {
                    return Ok(None);
                };
                bound.met = true;
                bound.response = Some(Time::from_nanos(table.horizon.saturating_sub(jitter)));
            }
            paced.push(Paced {
                bound,
                interference,
            });
        }
        Ok(Some(paced))
    }

    /// `None` if the tasks above can keep the CPU busy for ever at the cruise speed.
    fn interference(
        self,
        task: &Task,
        rank: usize,
        [slow, fast]: [&CpuModel; 2],
        fuel: &mut Fuel,
    ) -> Result<Option<Interference>, OutOfFuel> {
        let mut above = slow.sweep();
        slow.include_above(&mut above, rank, fuel);
        let Some(busy) = above.settle(slow.jobs[rank].blocking, slow.ticks.horizon(), fuel)? else {
            return Ok(None);
        };
        let ticks = fast.ticks;
        let horizon = ticks.of_deadline(task);
        let mut table = Interference {
            horizon: horizon / ticks.of_time(Time::from_nanos(1)),
            ..Interference::default()
        };
        let spans: [u64; KNOTS] = std::array::from_fn(|knot| table.span(knot));
        let spans = spans.map(|span| ticks.of_time(Time::from_nanos(span)));
        let last = spans[KNOTS - 1] + ticks.of_time(slow.ticks.to_time(busy));
        let supply = Supply {
            above: fast.above(rank),
            fixed: fast.withheld.burst + fast.jobs[rank].blocking,
            ppm: fast.withheld.ppm,
            gears: self.gears,
        };
        let least = supply.least_from(spans, last, fuel)?;
        for ((entry, span), least) in table.within.iter_mut().zip(spans).zip(least) {
            let taken = i128::from(self.gears.pace().work_in(span)) - least;
            *entry = ticks.to_time(taken.max(0) as u64).as_nanos() + ROUNDING_NS;
        }
        Ok(Some(table))
    }
}

fn per_change(rules: &Rules, clocking: &Clocking) -> Work {
    match rules.ideal {
        true => Work::ZERO,
        false => clocking.per_change,
    }
}

/// What is left to one task, in ticks at the sprint speed.
struct Supply<'a> {
    above: &'a [Demand],
    fixed: u64,
    ppm: u32,
    gears: Gears,
}

impl Supply<'_> {
    /// For each of `spans`, the least over all longer ones, up to `last`, of what a sprint would
    /// leave by then less what cruising throughout would lose.
    fn least_from(
        &self,
        spans: [u64; KNOTS],
        last: u64,
        fuel: &mut Fuel,
    ) -> Result<[i128; KNOTS], OutOfFuel> {
        let lost = |span| i128::from(self.gears.gain().work_in(span));
        let (ppm, million) = (u128::from(self.ppm), u128::from(MILLION));
        let given =
            |span: u64| i128::from(span) - (u128::from(span) * ppm).div_ceil(million) as i128;
        let mut steps: Vec<_> = self.above.iter().map(|demand| demand.at(1)).collect();
        let (mut least, mut from, mut best) = ([i128::MAX; KNOTS], 0, i128::MIN / 2);
        while from < last {
            fuel.burn(steps.len(), GLANCE + EVALUATION / 2)?;
            fuel.burn(KNOTS, GLANCE)?;
            // The demand is level from `from` to `to`, which no span of the table lies between.
            let next_span = spans.into_iter().find(|&span| span > from).unwrap_or(last);
            let to = steps
                .iter()
                .map(|step| step.until)
                .fold(next_span, u64::min);
            let taken: i128 = steps.iter().map(|step| i128::from(step.amount)).sum();
            let left = |span| given(span) - taken - i128::from(self.fixed);
            // Until the new demand is made good, the best so far stands while the loss grows.
            let even = (best - left(0)).max(0) as u128 * million;
            let even = u64::try_from(even.div_ceil((million - ppm).max(1))).unwrap_or(u64::MAX);
            let value = |span| best.max(left(span)) - lost(span);
            let lowest = (value(even.clamp(from, to)) - 1).min(value(to));
            for (least, span) in least.iter_mut().zip(spans) {
                match span {
                    _ if span <= from => *least = lowest.min(*least),
                    _ if span == to => *least = value(to),
                    _ => break,
                }
            }
            (from, best) = (to, best.max(left(to)));
            for (step, demand) in steps.iter_mut().zip(self.above) {
                if step.until <= from {
                    *step = demand.at(from + 1);
                }
            }
        }
        Ok(least)
    }
}
