// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! Chooses further levels for a task, where they let its plan run at a lower frequency.

use std::path::Path;

use multirsv_analysis::{Error, Level, Machine, Options, Plan, Planner, Solution, Task, limits};

/// A plan whose last task is the one being sized.
struct Trial {
    plan: Plan,
    machine: Machine,
}

/// Less is better. The cost is what a level must lower; the strain guides the search on a plateau.
#[derive(Clone, Copy, PartialEq, PartialOrd)]
struct Score {
    /// Tasks that miss, then the sum of the CPUs' frequencies.
    cost: (usize, u64),
    /// The sum of the responses, each as a share of its deadline.
    strain: f64,
}

impl Trial {
    fn solve(&mut self, levels: &[Level]) -> Result<Solution, Error> {
        let task = self
            .plan
            .tasks
            .last_mut()
            .expect("the plan has the new task");
        task.levels = levels.into();
        task.levels.sort_by_key(|level| level.periods);
        Planner::new(&self.plan, &self.machine, Options::default())?.solve()
    }

    fn score(&mut self, levels: &[Level]) -> Result<Score, Error> {
        let Solution { tasks, cpus, .. } = self.solve(levels)?;
        let missing = tasks.iter().filter(|task| !task.schedulable).count();
        let khz = cpus
            .iter()
            .filter_map(|cpu| cpu.frequency)
            .map(|f| u64::from(f.as_khz()));
        let strains = tasks.iter().zip(&self.plan.tasks).map(|(solved, task)| {
            let response = solved.response.map_or(u64::MAX, |time| time.as_nanos());
            (response as f64 / task.deadline().as_nanos() as f64).min(1e3)
        });
        Ok(Score {
            cost: (missing, khz.sum()),
            strain: strains.sum(),
        })
    }

    /// Adds the best candidate for as long as one helps, then drops those that turn out spare.
    fn choose(&mut self, given: &[Level], candidates: &[Level]) -> Result<Vec<Level>, Error> {
        let (mut levels, mut best) = (given.to_vec(), self.score(given)?);
        while levels.len() + 1 < limits::MAX_LEVELS {
            let mut winner = None;
            for &candidate in candidates.iter().filter(|level| !levels.contains(level)) {
                // A window may be too long for the module; that candidate is just no use.
                match self.score(&[&levels[..], &[candidate]].concat()) {
                    Ok(score) if score < best => (best, winner) = (score, Some(candidate)),
                    _ => {}
                }
            }
            let Some(winner) = winner else { break };
            levels.push(winner);
        }
        for index in (given.len()..levels.len()).rev() {
            let mut fewer = levels.clone();
            fewer.remove(index);
            if self.score(&fewer)?.cost <= best.cost {
                levels = fewer;
            }
        }
        levels.sort_by_key(|level| level.periods);
        Ok(levels)
    }
}

/// Gives `task` those of `candidates` that help `plan`, and says what they gain.
///
/// A task of the same name in `plan` is taken for an older profile of this one.
pub(super) fn propose(
    task: &mut Task,
    candidates: &[Level],
    mut plan: Plan,
) -> Result<String, Error> {
    plan.tasks.retain(|other| other.name != task.name);
    plan.tasks.push(task.clone());
    let machine = Machine::for_plan(&plan, Path::new("/sys"))?;
    let mut trial = Trial { plan, machine };
    let before = outcome(&trial.solve(&task.levels)?);
    let levels = trial.choose(&task.levels, candidates)?;
    let (added, after) = (
        levels.len() - task.levels.len(),
        outcome(&trial.solve(&levels)?),
    );
    task.levels = levels;
    Ok(match added {
        0 => format!("With this task the plan {before}; no further level helps."),
        _ => format!("With {added} further level(s) the plan {after}; without, it {before}."),
    })
}

fn outcome(solution: &Solution) -> String {
    let frequencies = solution.cpus.iter().filter_map(|cpu| cpu.frequency);
    let frequencies: Vec<_> = frequencies.map(|frequency| frequency.to_string()).collect();
    match (solution.schedulable, frequencies.is_empty()) {
        (false, _) => "is not schedulable".into(),
        (true, true) => "is schedulable".into(),
        (true, false) => format!("runs at {}", frequencies.join(", ")),
    }
}
