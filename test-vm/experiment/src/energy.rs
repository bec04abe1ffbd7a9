// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! Adaptive scaling against fixed scaling and a pinned `SCHED_DEADLINE`, in the light scenario.

use std::path::Path;

use anyhow::{Context, Result};
use multirsv_analysis::{Machine, Options, Plan, PowerTable, Scaling, Speed, Task, Time};
use multirsv_experiment::sets::{SCENARIOS, Set, least_work};
use multirsv_experiment::streams::Video;
use multirsv_formats::plan::{Document, document_to_toml};
use multirsv_simulator::{Jobs, Load, Policy, Report, Scenario};
use multirsv_table::Table;

use crate::guest::{Measured, Trial};
use crate::kernel::{self, MARGIN_PPM};
use crate::platform::Platform;
use crate::results::{Run, mean, total};
use crate::simulated::in_parallel;

/// The share of the CPU that `SCHED_DEADLINE` tasks may take beside the fair server.
const DEADLINE_SHARE: f64 = 0.95;

/// One admitted set. Powers are means, in the table's unit.
struct Compared {
    fixed: (Run, f64),
    adaptive: (Run, f64),
    least: f64,
    /// If EDF admits the peak budgets.
    pinned: Option<f64>,
    changes_per_second: f64,
}

/// A table, and whether every guarantee held.
pub type Findings = (String, bool);

/// Whole traces, planned with or without overheads.
pub fn simulate(videos: &[Video], platform: &Platform, sets: u64, ideal: bool) -> Result<Findings> {
    let mut rows = Vec::new();
    for video in videos {
        eprintln!(
            "simulating {sets} sets with adaptive scaling: {}",
            video.label
        );
        let compare = |seed| simulate_set(video, platform, &SCENARIOS[0].draw(seed), ideal);
        rows.push(in_parallel(sets, compare)?.into_iter().flatten().collect());
    }
    let planned = if ideal {
        "without overheads"
    } else {
        "with the default overheads"
    };
    Ok(table(
        &format!("Simulated, whole traces, planned {planned}"),
        videos,
        &rows,
    ))
}

fn simulate_set(
    video: &Video,
    platform: &Platform,
    set: &Set,
    ideal: bool,
) -> Result<Option<Compared>> {
    let (reserve, frames) = (video.stream.reserve("video", 0), video.frames());
    let tasks = [std::slice::from_ref(&reserve), &set.real_time].concat();
    let options = Options {
        ideal,
        ..Options::default()
    };
    if !platform.solve(&tasks, options)?.schedulable {
        return Ok(None);
    }
    let span_ns = reserve.period.as_nanos() * frames.len() as u64;
    let (plan, machine) = platform.setting(&tasks);
    let mut scenario = Scenario::new(plan, machine, Time::from_nanos(span_ns));
    let varied = |task: &Task| Load::new(Jobs::Uniform(least_work(task.budget), task.budget));
    scenario.loads = vec![Load::frames(&reserve, frames)];
    scenario.loads.extend(set.real_time.iter().map(varied));
    (scenario.options, scenario.background) = (options, set.ordinary.clone());
    let (fixed, adaptive) = (
        scenario.run(Policy::StaticMultirsv)?,
        scenario.run(Policy::Adaptive)?,
    );
    let seconds = span_ns as f64 / 1e9;
    let summary = |report: &Report| (run_of(report), report.energy.used / seconds);
    let cpu = &fixed.cpus[0];
    Ok(Some(Compared {
        fixed: summary(&fixed),
        adaptive: summary(&adaptive),
        least: adaptive.energy.least / seconds,
        pinned: pinned(platform.table(), &tasks, cpu.busy * cpu.mean_speed),
        changes_per_second: adaptive.cpus[0].changes as f64 / seconds,
    }))
}

fn run_of(report: &Report) -> Run {
    let others = || report.tasks[1..].iter().map(|task| &task.outcome);
    Run {
        speed: report.cpus[0].mean_speed,
        frames: report.tasks[0].outcome.frames.unwrap_or_default(),
        jobs: others().map(|task| task.jobs).sum(),
        missed_jobs: others().map(|task| task.missed).sum(),
        background_done: report.background_done.as_nanos() as f64
            / report.background_asked.as_nanos() as f64,
    }
}

/// The least power at which one step does `load`, of those that pass EDF's test for the peak budgets.
fn pinned(table: &PowerTable, tasks: &[Task], load: f64) -> Option<f64> {
    let share = |task: &Task| task.budget.as_nanos() as f64 / task.period.as_nanos() as f64;
    let (peak, top) = (
        tasks.iter().map(share).sum::<f64>(),
        table.points().last()?.frequency,
    );
    let powers = table.points().iter().filter_map(|point| {
        let speed = Speed::new(point.frequency.as_khz().into(), top.as_khz().into())?.as_f64();
        (peak <= DEADLINE_SHARE * speed).then(|| point.watts(load / speed))
    });
    powers.reduce(f64::min)
}

/// The worst excerpts in the test VM, planned and applied by the tool.
pub fn emulate(videos: &[Video], platform: &Platform, sets: u64, out: &Path) -> Result<Findings> {
    let (mut trials, mut places) = (Vec::new(), Vec::new());
    for (place, video) in videos.iter().enumerate() {
        let (reserve, frames) = (video.stream.reserve("video", MARGIN_PPM), video.excerpt());
        let admit =
            |seed| kernel::admit(&reserve, &frames, &SCENARIOS[0].draw(seed), seed).transpose();
        for chosen in (0..kernel::MOST_DRAWS)
            .filter_map(admit)
            .take(sets as usize)
        {
            let chosen = chosen?;
            trials.extend([Scaling::Fixed, Scaling::Adaptive].map(|scaling| Trial {
                plan: Some(plan_file(platform, &chosen.tasks, scaling)),
                ..chosen.trial.clone()
            }));
            places.push((place, chosen.tasks));
        }
    }
    let mut rows: Vec<Vec<_>> = videos.iter().map(|_| Vec::new()).collect();
    for (pair, (place, tasks)) in kernel::run_in_guest(&trials, out)?.chunks(2).zip(places) {
        let power = |measured: &Measured| platform.power_by_step(&measured.steps);
        let (fixed, adaptive) = (&pair[0], &pair[1]);
        let load = fixed.busy_ns() as f64 / fixed.span_ns as f64 * fixed.run.speed;
        let adaptive_power =
            power(adaptive).context("the power table lacks the test VM's steps")?;
        rows[place].push(Compared {
            fixed: (fixed.run, power(fixed).map_or(f64::NAN, |power| power.mean)),
            adaptive: (adaptive.run, adaptive_power.mean),
            least: adaptive_power.least,
            pinned: pinned(platform.table(), &tasks, load),
            changes_per_second: adaptive.changes as f64 * 1e9 / adaptive.span_ns as f64,
        });
    }
    Ok(table(
        "In the emulated kernel, worst excerpts",
        videos,
        &rows,
    ))
}

fn plan_file(platform: &Platform, tasks: &[Task], scaling: Scaling) -> String {
    let (plan, _): (Plan, Machine) = platform.setting(tasks);
    let mut document = Document::default();
    (document.plan, document.clocking.scaling) = (plan, scaling);
    document_to_toml(&document)
}

fn table(title: &str, videos: &[Video], rows: &[Vec<Compared>]) -> Findings {
    let mut table = Table::new(&[
        "Stream",
        ">Sets",
        ">Broken",
        ">Over fixed",
        ">Over DEADLINE (sets)",
        ">Over the least",
        ">Changes a second (most)",
        ">Missed B/P (fixed)",
        ">Background done (fixed)",
    ]);
    let mut held = true;
    for (video, sets) in videos.iter().zip(rows) {
        let of =
            |value: &dyn Fn(&Compared) -> f64| mean(sets.iter().map(value)).unwrap_or(f64::NAN);
        let runs = || sets.iter().flat_map(|set| [&set.fixed.0, &set.adaptive.0]);
        let frames = total(runs());
        let broken = frames.missed_i
            + frames.dynamic_failures
            + runs().map(|run| run.missed_jobs).sum::<u64>();
        held &= broken == 0;
        let over_pinned = || {
            sets.iter()
                .filter_map(|set| Some(set.adaptive.1 / set.pinned?))
        };
        let most = sets
            .iter()
            .map(|set| set.changes_per_second)
            .fold(0.0, f64::max);
        let both = |value: fn(&Run) -> f64| {
            let (adaptive, fixed) = (
                of(&|set| value(&set.adaptive.0)),
                of(&|set| value(&set.fixed.0)),
            );
            format!("{:.1}% ({:.1}%)", 100.0 * adaptive, 100.0 * fixed)
        };
        table.row([
            video.label.clone(),
            sets.len().to_string(),
            broken.to_string(),
            format!("{:.2}", of(&|set| set.adaptive.1 / set.fixed.1)),
            mean(over_pinned()).map_or("-".into(), |ratio| {
                format!("{ratio:.2} ({})", over_pinned().count())
            }),
            format!("{:.2}", of(&|set| set.adaptive.1 / set.least)),
            format!("{:.1} ({most:.1})", of(&|set| set.changes_per_second)),
            both(|run| run.frames.missed_bp_share()),
            both(|run| run.background_done),
        ]);
    }
    (
        format!("## {title}\n\n{}\n", table.compact_markdown()),
        held,
    )
}

#[cfg(test)]
mod tests {
    use multirsv_experiment::streams;
    use multirsv_formats::video::Stream;

    use super::*;

    #[test]
    fn adaptive_scaling_beats_both_and_keeps_every_promise() {
        let mut video = streams::read(None).unwrap().swap_remove(0);
        video.stream = Stream::new(
            video.stream.period(),
            video.stream.frames()[..1200].to_vec(),
        )
        .unwrap();
        let compare = |seed| {
            simulate_set(&video, &Platform::guest(), &SCENARIOS[0].draw(seed), true).unwrap()
        };
        let sets: Vec<_> = (0..8).filter_map(compare).collect();
        let over = |other: fn(&Compared) -> f64| {
            mean(sets.iter().map(|set| set.adaptive.1 / other(set))).unwrap()
        };
        assert!(over(|set| set.fixed.1) < 0.9 && over(|set| set.pinned.unwrap()) < 0.8);
        assert!(table("", &[video], &[sets]).1);
    }
}
