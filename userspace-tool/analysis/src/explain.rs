// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! The iteration as one would do it by hand, to show why a step was taken or passed over.

use crate::clock::ClockStep;
use crate::fuel::{self, Fuel, OutOfFuel, SET_UP};
use crate::planner::Placed;
use crate::priorities::Bound;
use crate::response::CpuModel;
use crate::{Frequency, Planner, Solution, Speed, Time};

/// Values shown for one task.
const MOST_ITERATIONS: usize = 40;
/// Failing steps shown for one CPU.
const MOST_FAILING_STEPS: usize = 32;

/// The test of one CPU at one step.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Explanation {
    /// The CPU.
    pub cpu: u32,
    /// The step. `None` without cpufreq.
    pub frequency: Option<Frequency>,
    /// The speed there.
    pub speed: Speed,
    /// At the planned step every task, most urgent first. At a lower one, the first that misses.
    pub tasks: Vec<Iterations>,
}

/// One task's response-time iteration.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Iterations {
    /// Its place in the plan.
    pub task: usize,
    /// From the job's own time to the first value that repeats or passes the deadline.
    pub values: Vec<Time>,
    /// Whether there are more values than are listed.
    pub cut_short: bool,
    /// Its bound if it meets its deadline. For open arrival that is above the last value.
    pub response: Option<Time>,
}

impl Planner<'_> {
    /// For each CPU with tasks, the steps at which it fails, slowest first, then the planned step.
    ///
    /// A step that takes too long to settle is left out.
    pub fn explain(&self, solution: &Solution) -> Vec<Explanation> {
        let (fuel, mut explanations) = (&mut Fuel::new(fuel::STAGE), Vec::new());
        for cpu in self.placed(solution).filter(|cpu| !cpu.tasks.is_empty()) {
            let planned = cpu
                .clock
                .steps
                .iter()
                .filter(|step| step.frequency == cpu.cpu.frequency);
            let lower = cpu.clock.steps[..cpu.lowest]
                .iter()
                .rev()
                .take(MOST_FAILING_STEPS);
            let start = explanations.len();
            for step in planned.chain(lower) {
                let found = fuel.lend(fuel::ONE_TEST, |fuel| self.explain_step(&cpu, step, fuel));
                explanations.extend(found.ok().filter(|found| !found.tasks.is_empty()));
            }
            explanations[start..].reverse();
        }
        explanations
    }

    fn explain_step(
        &self,
        cpu: &Placed,
        step: &ClockStep,
        fuel: &mut Fuel,
    ) -> Result<Explanation, OutOfFuel> {
        let model = CpuModel::new(&self.rules, &cpu.tasks, step.speed, fuel)?;
        let bounds = model.bounds(fuel, &mut Fuel::new(0))?;
        let planned = step.frequency == cpu.cpu.frequency;
        let mut tasks = Vec::new();
        for (task, bound) in bounds.iter().enumerate() {
            if planned || (!bound.met && tasks.is_empty()) {
                let (values, cut_short) = iterate(&model, task, bound, fuel);
                tasks.push(Iterations {
                    task: cpu.places[task],
                    values: values
                        .into_iter()
                        .map(|ticks| model.ticks.to_time(ticks))
                        .collect(),
                    cut_short,
                    response: bound.response.filter(|_| bound.met),
                });
            }
        }
        Ok(Explanation {
            cpu: cpu.cpu.cpu,
            frequency: step.frequency,
            speed: step.speed,
            tasks,
        })
    }
}

/// Equation 2 with every term that the model has, and whether it was cut short.
fn iterate(model: &CpuModel, task: usize, bound: &Bound, fuel: &mut Fuel) -> (Vec<u64>, bool) {
    let (job, end) = (model.jobs[task], bound.group.end);
    let own = job.work.saturating_add(job.blocking);
    let others = model
        .running()
        .take(task)
        .chain(model.running().take(end).skip(task + 1));
    let (mut values, mut span) = (vec![own], own);
    while span <= job.allowed {
        if values.len() == MOST_ITERATIONS || fuel.burn(model.jobs.len(), SET_UP).is_err() {
            return (values, true);
        }
        let costs = model.enforcing(end).map(|demand| demand.at(span).amount);
        let taken = others.clone().map(|demand| demand.with_partial_job(span));
        let next = model
            .withheld
            .span_for(costs.chain(taken).chain([own]).map(u128::from).sum());
        if next == span {
            break;
        }
        span = next;
        values.push(span);
    }
    (values, false)
}
