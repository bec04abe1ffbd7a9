// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! The simulator's part: whole traces, on the textbook machine.

use std::collections::HashMap;
use std::num::NonZero;
use std::sync::Mutex;
use std::thread;

use anyhow::Result;
use multirsv_analysis::{Analysis, Options, Solution, Speed, Task, Time, Work};
use multirsv_experiment::sets::{SCENARIOS, Set, least_work};
use multirsv_experiment::streams::Video;
use multirsv_simulator::engine::{Clock, Cpu, Member, Usage};
use multirsv_simulator::{Background, Jobs, Load};

use crate::platform::Platform;
use crate::results::{Cell, Part, Run, SetResult};

const TESTS: [(&str, Analysis, bool); 4] = [
    ("safe", Analysis::Safe, true),
    ("paper", Analysis::Paper, true),
    ("classic", Analysis::Classic, true),
    ("safe with overheads", Analysis::Safe, false),
];

pub fn run(videos: &[Video], platforms: &[Platform], sets: u64) -> Result<Part> {
    let mut cells = Vec::new();
    for scenario in &SCENARIOS {
        for video in videos {
            eprintln!("simulating {sets} sets: {}, {}", scenario.name, video.label);
            let (reserve, frames) = (video.stream.reserve("video", 0), video.frames());
            let run = |seed| run_set(&reserve, &frames, &scenario.draw(seed), seed, platforms);
            cells.push(Cell {
                scenario: scenario.name.into(),
                stream: video.label.clone(),
                drawn: sets,
                sets: in_parallel(sets, run)?,
            });
        }
    }
    Ok(Part {
        title: "Simulated, whole traces".into(),
        platforms: platforms.iter().map(|p| p.label.clone()).collect(),
        analyses: TESTS.map(|(name, ..)| name.into()).into(),
        extra: "Sets that the paper's test admits, at its speed".into(),
        cells,
    })
}

/// What `run` makes of each seed, in order.
pub fn in_parallel<T: Send>(sets: u64, run: impl Fn(u64) -> Result<T> + Sync) -> Result<Vec<T>> {
    let seeds = Mutex::new(0..sets);
    let next = || seeds.lock().expect("no panic holds the lock").next();
    let work = || {
        std::iter::from_fn(next)
            .map(|seed| Ok((seed, run(seed)?)))
            .collect::<Vec<_>>()
    };
    let threads = thread::available_parallelism().map_or(1, NonZero::get);
    let mut results = thread::scope(|scope| {
        let workers: Vec<_> = (0..threads).map(|_| scope.spawn(work)).collect();
        let results = workers
            .into_iter()
            .flat_map(|w| w.join().expect("a worker panicked"));
        results.collect::<Result<Vec<_>>>()
    })?;
    results.sort_by_key(|(seed, _)| *seed);
    Ok(results.into_iter().map(|(_, result)| result).collect())
}

fn run_set(
    video: &Task,
    frames: &[(Work, bool)],
    set: &Set,
    seed: u64,
    platforms: &[Platform],
) -> Result<SetResult> {
    let tasks = [std::slice::from_ref(video), &set.real_time].concat();
    let solve = |platform: &Platform, (_, analysis, ideal): (_, Analysis, bool)| {
        platform.solve(&tasks, Options { analysis, ideal })
    };
    let solutions = TESTS.into_iter().map(|test| solve(&platforms[0], test));
    let solutions = solutions.collect::<Result<Vec<_>>>()?;
    let (safe, paper) = (&solutions[0], &solutions[1]);

    let varied = |task: &Task| Load::new(Jobs::Uniform(least_work(task.budget), task.budget));
    let mut loads = vec![Load::frames(video, frames.iter().copied())];
    loads.extend(set.real_time.iter().map(varied));
    let duration = Time::from_nanos(video.period.as_nanos() * frames.len() as u64);
    let workload = Workload {
        tasks: &tasks,
        solution: safe,
        loads: &loads,
        background: &set.ordinary,
        duration,
        seed,
    };
    // Platforms and tests often agree on the speed, and a run takes most of a second.
    let mut runs = HashMap::new();
    let mut run_at = |speed| -> Result<(Run, Usage)> {
        let known = runs.get(&speed).copied();
        let run = known.map_or_else(|| workload.simulate(speed), Ok)?;
        runs.insert(speed, run);
        Ok(run)
    };

    let (mut full_speed, mut planned) = (Vec::new(), Vec::new());
    for platform in platforms {
        let lowered = solve(platform, TESTS[0])?.cpus[0].speed;
        for (results, speed) in [(&mut full_speed, Speed::FULL), (&mut planned, lowered)] {
            let (run, usage) = run_at(speed)?;
            results.push((run, platform.power(speed, usage)));
        }
    }
    let extra = paper.schedulable.then(|| run_at(paper.cpus[0].speed));
    Ok(SetResult {
        seed,
        admitted_by: solutions.iter().map(|s| s.schedulable).collect(),
        full_speed,
        planned,
        extra: extra.transpose()?.map(|(run, _)| run),
    })
}

/// A set with its work. The stream is the first task.
pub struct Workload<'a> {
    pub tasks: &'a [Task],
    /// For its priorities.
    pub solution: &'a Solution,
    pub loads: &'a [Load],
    pub background: &'a [Background],
    pub duration: Time,
    pub seed: u64,
}

impl Workload<'_> {
    pub fn simulate(&self, speed: Speed) -> Result<(Run, Usage)> {
        let member = |index: usize| Member {
            task: &self.tasks[index],
            priority: self.solution.tasks[index].priority,
            load: &self.loads[index],
            seed: self.seed * 100 + index as u64,
        };
        let cpu = Cpu {
            members: &(0..self.tasks.len()).map(member).collect::<Vec<_>>(),
            background: self.background,
            clock: Clock::Fixed(speed),
            duration: self.duration,
            record: None,
        };
        let outcome = cpu.simulate()?;
        let [done, asked] = [outcome.background_done, outcome.background_asked];
        let run = Run {
            speed: speed.as_f64(),
            frames: outcome.tasks[0].frames.unwrap_or_default(),
            jobs: outcome.tasks[1..].iter().map(|task| task.jobs).sum(),
            missed_jobs: outcome.tasks[1..].iter().map(|task| task.missed).sum(),
            background_done: done.as_nanos() as f64 / asked.as_nanos() as f64,
        };
        Ok((run, outcome.usage[0]))
    }
}

#[cfg(test)]
mod tests {
    use multirsv_experiment::streams;
    use multirsv_formats::video::Stream;

    use super::*;
    use crate::{charts, tables};

    #[test]
    fn a_small_experiment_keeps_its_guarantees_and_saves_power() {
        let mut videos = streams::read(None).unwrap();
        for video in &mut videos {
            let frames = video.stream.frames()[..600].to_vec();
            video.stream = Stream::new(video.stream.period(), frames).unwrap();
        }
        let mut part = run(&videos, &[Platform::guest()], 8).unwrap();
        assert!(part.guarantees_held());
        let light = &part.cells[0];
        let saved = light.mean(|set| set.full_speed[0].1.mean - set.planned[0].1.mean);
        assert!(saved.unwrap() > 0.0);
        let mut sets = part.cells.iter().flat_map(|cell| &cell.sets);
        assert!(sets.any(|set| !set.admitted() && !set.planned[0].0.kept_its_guarantees()));
        assert!(tables::of(&part).contains("| heavy | Lambs (synthetic) | 8 |"));
        assert!(charts::power(&part).contains("(synthetic)"));

        let admitted = part.cells[0].sets.iter_mut().find(|set| set.admitted());
        admitted.unwrap().planned[0].0.frames.missed_i = 1;
        assert!(!part.guarantees_held());
    }
}
