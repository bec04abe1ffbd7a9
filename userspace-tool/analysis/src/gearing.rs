// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! Chooses an adaptive clock's two steps, for the least expected power.
//!
//! The expectation is rough, and only ranks pairs that have passed the test.

use multirsv_budget::Interference;

use crate::adaptive::{Paced, Pair};
use crate::clock::{Clock, clearly_less};
use crate::demand::job_work;
use crate::fuel::{Fuel, ONE_TEST};
use crate::rules::Rules;
use crate::{Clocking, Task};

/// A clock with more steps is tried at about this many.
const MOST_STEPS: usize = 24;
/// The most of the time that reserves may fill at the cruise speed. Ordinary work and late jobs
/// never make the clock sprint, and need room too.
const FULLEST: f64 = 0.85;
/// Instants at which a job is looked at, to see when it would sprint.
const LOOKS: u32 = 64;
/// Real work comes in lumps, which bring more sprints than are expected, and fewest at the top
/// step. So a slower sprint must be cheaper by this factor.
const SLOWER_SPRINT: f64 = 1.02;
/// A pair that is expected to change more often is taken only if no other saves anything.
const MOST_CHANGES_PER_SECOND: f64 = 20.0;

/// Two steps of a clock at which every CPU on it passes the test.
pub struct Gearing {
    pub cruise: usize,
    pub sprint: usize,
    pub pair: Pair,
    /// For each CPU, its tasks.
    pub paced: Vec<Vec<Paced>>,
    pub expected: Expectation,
}

/// With every budget used in full.
#[derive(Clone, Copy, Debug, Default)]
pub struct Expectation {
    pub watts: f64,
    pub sprint_share: f64,
    pub changes_per_second: f64,
}

/// One clock and the tasks of each of its CPUs, most urgent first.
#[derive(Clone, Copy)]
pub struct Search<'a> {
    pub rules: &'a Rules,
    pub clocking: &'a Clocking,
    pub clock: &'a Clock,
    pub cpus: &'a [Vec<&'a Task>],
}

impl Search<'_> {
    /// The best pair, if one is expected to draw less than `fixed` watts. No step below `lowest`
    /// is safe by itself.
    pub fn best(&self, lowest: usize, fixed: f64, fuel: &mut Fuel) -> Option<Gearing> {
        let steps = &self.clock.steps;
        let stride = steps.len().div_ceil(MOST_STEPS);
        let heaviest = self
            .cpus
            .iter()
            .map(|tasks| load(tasks))
            .fold(0.0, f64::max);
        let slowest = steps.partition_point(|step| step.speed.as_f64() * FULLEST < heaviest);
        let is_restless = |e: Expectation| e.changes_per_second > MOST_CHANGES_PER_SECOND;
        let mut best: Option<Gearing> = None;
        for cruise in (slowest..lowest).rev().step_by(stride) {
            for sprint in (lowest..steps.len()).rev().step_by(stride) {
                // What the fastest sprint cannot make up for, a slower one seldom can.
                let Some(found) = self.test(cruise, sprint, fuel) else {
                    break;
                };
                let rank = |gearing: &Gearing| {
                    let doubt = if gearing.sprint < self.clock.top() {
                        SLOWER_SPRINT
                    } else {
                        1.0
                    };
                    (
                        is_restless(gearing.expected),
                        gearing.expected.watts * doubt,
                    )
                };
                let is_best = best.as_ref().is_none_or(|best| rank(&found) < rank(best));
                if is_best && clearly_less(found.expected.watts, fixed) {
                    best = Some(found);
                }
            }
        }
        best
    }

    /// `None` if some task misses, or the test takes too long.
    pub fn test(&self, cruise: usize, sprint: usize, fuel: &mut Fuel) -> Option<Gearing> {
        let speed = |step: usize| self.clock.steps[step].speed;
        let pair = Pair::new(self.rules, self.clocking, speed(cruise), speed(sprint))?;
        let test = |tasks: &Vec<&Task>| {
            let test = |fuel: &mut Fuel| pair.test(self.rules, self.clocking, tasks, fuel);
            fuel.lend(ONE_TEST, test).ok().flatten()
        };
        let paced: Vec<_> = self.cpus.iter().map(test).collect::<Option<_>>()?;
        let mut expected = self.sprints(pair, &paced);
        expected.watts = self.watts([cruise, sprint], expected.sprint_share);
        Some(Gearing {
            cruise,
            sprint,
            pair,
            paced,
            expected,
        })
    }

    /// Each job runs beside an even flow of the work above it.
    fn sprints(&self, pair: Pair, paced: &[Vec<Paced>]) -> Expectation {
        let mut expected = Expectation::default();
        let (cruise, sprint) = (pair.cruise.as_f64(), pair.sprint.as_f64());
        for (tasks, paced) in self.cpus.iter().zip(paced) {
            for (rank, (task, paced)) in tasks.iter().zip(paced).enumerate() {
                let Some(table) = &paced.interference else {
                    continue;
                };
                let above = load(&tasks[..rank]);
                let job = Job {
                    pair,
                    table,
                    budget: job_work(task, self.rules.analysis).as_nanos() as f64 / sprint,
                    cruising: (cruise + expected.sprint_share * (sprint - cruise) - above) / sprint,
                    sprinting: (sprint - above) / sprint,
                };
                let per_second = 1e9 / task.period.as_nanos() as f64;
                for (size, share) in sizes(task, job.budget * sprint) {
                    let Some(length) = job.sprint_length(size / sprint) else {
                        continue;
                    };
                    let alone = 1.0 - expected.sprint_share;
                    let sprints = alone * share * per_second;
                    expected.changes_per_second += 2.0 * sprints;
                    expected.sprint_share += (sprints * length / 1e9).min(alone);
                }
            }
        }
        expected
    }

    fn watts(&self, steps: [usize; 2], sprint_share: f64) -> f64 {
        let [cruise, sprint] = steps.map(|step| self.clock.steps[step]);
        let (mut cruising, mut sprinting) = (0.0, 0.0);
        for load in self.cpus.iter().map(|tasks| load(tasks)) {
            let busy = sprint_share.min(load / sprint.speed.as_f64());
            sprinting += busy;
            cruising += (load - busy * sprint.speed.as_f64()) / cruise.speed.as_f64();
        }
        let draw = |power: crate::PowerPoint, share: f64, busy: f64| {
            share * power.idle_watts + busy * (power.busy_watts - power.idle_watts)
        };
        draw(cruise.power, 1.0 - sprint_share, cruising)
            + draw(sprint.power, sprint_share, sprinting)
    }
}

fn load(tasks: &[&Task]) -> f64 {
    tasks.iter().map(|task| task.utilisation()).sum()
}

/// The work of a task's jobs, each with its share of them: one of `peak` in each window of its
/// tightest level, and the others alike.
fn sizes(task: &Task, peak: f64) -> Vec<(f64, f64)> {
    let mean = task.utilisation() * task.period.as_nanos() as f64;
    let periods = task
        .levels
        .first()
        .map_or(1.0, |level| f64::from(level.periods));
    if !clearly_less(mean, peak) {
        return vec![(peak, 1.0)];
    }
    let others = ((mean * periods - peak) / (periods - 1.0)).max(0.0);
    vec![(peak, 1.0 / periods), (others, 1.0 - 1.0 / periods)]
}

/// In nanoseconds at the sprint speed.
struct Job<'a> {
    pair: Pair,
    table: &'a Interference,
    budget: f64,
    /// How fast it gets on.
    cruising: f64,
    sprinting: f64,
}

impl Job<'_> {
    /// How long the clock is fast for a job of `size`, if it is at all.
    fn sprint_length(&self, size: f64) -> Option<f64> {
        let (gears, horizon) = (self.pair.gears, self.table.horizon as f64);
        let done = |time: f64| time * self.cruising.max(0.0);
        let is_due = |&time: &f64| {
            let (left, span) = (self.budget - done(time), horizon - time);
            let notice = self.table.notice(gears, left as u64, span as u64);
            notice.is_some_and(|notice| notice as f64 >= span)
        };
        let looks = (0..LOOKS).map(|look| horizon * f64::from(look) / f64::from(LOOKS));
        let asked = looks.take_while(|&time| done(time) < size).find(is_due)?;
        let change = gears.change() as f64;
        let rest = (size - done(asked + change)) / self.sprinting;
        Some(rest.max(gears.shortest_sprint() as f64 - change))
    }
}
