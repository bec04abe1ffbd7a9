// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! The kernel's part, as the host sees it: draws admitted sets, and has the test VM run them.

use std::path::Path;
use std::process::{Command, Stdio};

use anyhow::{Context, Result, ensure};
use multirsv_analysis::{Options, Speed, Task, Time, Work};
use multirsv_experiment::sets::{SCENARIOS, Set, least_work};
use multirsv_experiment::streams::Video;
use multirsv_simulator::engine::Usage;
use multirsv_simulator::{Job, Jobs, Load};
use rand::{Rng, SeedableRng};
use rand_pcg::Pcg64Mcg;

use crate::guest::{Measured, RESULT_PREFIX, Trial, TrialTask};
use crate::platform::Platform;
use crate::results::{Cell, Part, Run, SetResult};
use crate::simulated::Workload;
use crate::{TRIALS_FILE, write};

/// A real job is charged for the interrupts that hit it and for its calls to the module, so each
/// budget is this much above the worst case.
pub const MARGIN_PPM: u32 = 40_000;
/// 40 µs of those charges, and 25 by which the emulated clock's 100 µs slices can slow one job.
const ALLOWANCE: Work = Work::from_micros(65);
/// A cell with fewer admitted sets among so many makes do with those.
pub const MOST_DRAWS: u64 = 100_000;

/// Of the host's time, before the test VM counts as hung.
const SECONDS_PER_TRIAL: usize = 120;

/// An admitted set, ready for the guest.
pub struct Chosen {
    pub tasks: Vec<Task>,
    seed: u64,
    speed: Speed,
    pub trial: Trial,
    /// What the simulator makes of the same work at `speed`.
    simulated: Run,
}

pub fn run(videos: &[Video], platforms: &[Platform], sets: u64, out: &Path) -> Result<Part> {
    let (mut cells, mut chosen) = (Vec::new(), Vec::new());
    for scenario in &SCENARIOS {
        for video in videos {
            let (reserve, frames) = (video.stream.reserve("video", MARGIN_PPM), video.excerpt());
            let (mut drawn, mut found) = (0, 0);
            while found < sets && drawn < MOST_DRAWS {
                if let Some(set) = admit(&reserve, &frames, &scenario.draw(drawn), drawn)? {
                    chosen.push((cells.len(), set));
                    found += 1;
                }
                drawn += 1;
            }
            cells.push(Cell {
                scenario: scenario.name.into(),
                stream: video.label.clone(),
                drawn,
                sets: Vec::new(),
            });
        }
    }

    let both = |(_, set): &(_, Chosen)| [set.trial.at_full_speed(), set.trial.clone()];
    let trials: Vec<_> = chosen.iter().flat_map(both).collect();
    let measured = run_in_guest(&trials, out)?;
    for ((cell, set), pair) in chosen.iter().zip(measured.chunks(2)) {
        let on_each_platform = |speed, measured: &Measured| {
            let (run, busy_ns) = (measured.run, measured.busy_ns());
            let idle_ns = measured.span_ns.saturating_sub(busy_ns);
            let power = |platform: &Platform| platform.power(speed, Usage { busy_ns, idle_ns });
            platforms.iter().map(|p| (run, power(p))).collect()
        };
        cells[*cell].sets.push(SetResult {
            seed: set.seed,
            admitted_by: vec![true],
            full_speed: on_each_platform(Speed::FULL, &pair[0]),
            planned: on_each_platform(set.speed, &pair[1]),
            extra: Some(set.simulated),
        });
    }
    Ok(Part {
        title: "In the emulated kernel, worst excerpts".into(),
        platforms: platforms.iter().map(|p| p.label.clone()).collect(),
        analyses: vec!["safe with overheads and margins".into()],
        extra: "The same STATIC-MULTIRSV runs in the simulator".into(),
        cells,
    })
}

pub fn admit(
    video: &Task,
    frames: &[(Work, bool)],
    set: &Set,
    seed: u64,
) -> Result<Option<Chosen>> {
    let padded = |task: &Task| {
        let worst = task.budget.as_nanos();
        let budget = worst + worst * u64::from(MARGIN_PPM) / 1_000_000 + ALLOWANCE.as_nanos();
        Task::new(&task.name, task.period, Work::from_nanos(budget))
    };
    let mut tasks = vec![video.clone()];
    tasks.extend(set.real_time.iter().map(padded));
    let solution = Platform::guest().solve(&tasks, Options::default())?;
    if !solution.schedulable {
        return Ok(None);
    }

    let mut random = Pcg64Mcg::seed_from_u64(seed);
    let mut jobs = vec![frames.to_vec()];
    for task in &set.real_time {
        let range = least_work(task.budget).as_nanos()..=task.budget.as_nanos();
        let draw = |_| (Work::from_nanos(random.random_range(range.clone())), false);
        jobs.push((0..17).map(draw).collect());
    }
    let listed = |jobs: &Vec<(Work, bool)>| {
        Load::new(Jobs::Listed(
            jobs.iter().map(|job| Job::new(job.0)).collect(),
        ))
    };
    let mut loads = vec![Load::frames(video, frames.iter().copied())];
    loads.extend(jobs[1..].iter().map(listed));
    let workload = Workload {
        tasks: &tasks,
        solution: &solution,
        loads: &loads,
        background: &set.ordinary,
        duration: Time::from_nanos(video.period.as_nanos() * frames.len() as u64),
        seed,
    };

    let reserved = |index: usize| TrialTask {
        name: tasks[index].name.clone(),
        priority: solution.tasks[index].priority,
        period: tasks[index].period.as_nanos(),
        budget: tasks[index].budget.as_nanos(),
        longer: (tasks[index]
            .levels
            .iter()
            .map(|l| (l.budget.as_nanos(), l.periods)))
        .collect(),
        jobs: jobs[index]
            .iter()
            .map(|&(work, key)| (work.as_nanos(), key))
            .collect(),
    };
    let cpu = &solution.cpus[0];
    let ordinary = set.ordinary.iter();
    let trial = Trial {
        khz: cpu.frequency.context("the test VM has steps")?.as_khz(),
        plan: None,
        video: reserved(0),
        firmness: loads[0].firmness.context("a stream has a constraint")?,
        real_time: (1..tasks.len()).map(reserved).collect(),
        ordinary: ordinary
            .map(|t| (t.work.as_nanos(), t.period.as_nanos()))
            .collect(),
    };
    Ok(Some(Chosen {
        seed,
        speed: cpu.speed,
        trial,
        simulated: workload.simulate(cpu.speed)?.0,
        tasks,
    }))
}

pub fn run_in_guest(trials: &[Trial], out: &Path) -> Result<Vec<Measured>> {
    write(&out.join(TRIALS_FILE), &serde_json::to_string(trials)?)?;
    let timeout = (SECONDS_PER_TRIAL * (trials.len() + 1)).to_string();
    let mut command = Command::new("test-vm/run");
    command
        .args(["--no-cargo", "--timeout", &timeout, "--"])
        .arg(std::env::current_exe()?);
    command
        .args(["guest", "--out"])
        .arg(out)
        .stderr(Stdio::inherit());
    let output = command.output();
    let output =
        output.context("cannot start test-vm/run; run this from the top of the source tree")?;
    ensure!(
        output.status.success(),
        "the test VM failed: {}",
        output.status
    );
    let text = String::from_utf8_lossy(&output.stdout);
    let lines = text
        .lines()
        .filter_map(|line| line.strip_prefix(RESULT_PREFIX));
    let measured: Vec<_> = lines.map(serde_json::from_str).collect::<Result<_, _>>()?;
    let (got, wanted) = (measured.len(), trials.len());
    ensure!(got == wanted, "the test VM reported {got} of {wanted} runs");
    Ok(measured)
}
