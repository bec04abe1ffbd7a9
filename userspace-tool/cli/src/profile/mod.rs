// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! `multirsv profile`: from a video file or a command to a plan entry.

mod arrival;
mod beat;
mod charges;
mod choice;
mod clock_check;
mod command;
mod habits;
mod levels;
mod perf;
mod recording;
mod running;
#[cfg(test)]
mod tests;
mod threads;
mod video;

use std::ffi::OsString;
use std::num::NonZeroUsize;
use std::path::{Path, PathBuf};
use std::process::ExitCode;

use anyhow::{Context, ensure};
use multirsv_analysis::{Arrival, Level, Task, Time, Work};
use multirsv_formats::{plan, quantity};
use serde_json::json;

use crate::exit::Outcome;
use crate::terminal;
use threads::Threads;

/// Measure a video's decode times, or a command's CPU demand, and print a plan entry for it.
#[derive(clap::Args)]
#[command(group = clap::ArgGroup::new("subject").required(true))]
#[command(override_usage = "multirsv profile [OPTIONS] <VIDEO>
       multirsv profile [OPTIONS] -- <CMD>...")]
pub struct Args {
    /// A video file. The program multirsv-video decodes it.
    #[arg(group = "subject")]
    video: Option<PathBuf>,
    /// The task's name [default: the file's or the command's]
    #[arg(long)]
    name: Option<String>,
    /// The period, such as 40ms or 25fps [default: the video's, or the command's if it is clear]
    #[arg(long, value_parser = quantity::period)]
    period: Option<Time>,
    /// What to add to every budget, for interrupts and for runs unlike this one.
    #[arg(long, default_value = "10%", value_parser = quantity::share_ppm, value_name = "SHARE")]
    margin: u32,
    /// The plan that the task will join. Levels are added where they lower its frequency.
    #[arg(long, value_name = "PLAN")]
    beside: Option<PathBuf>,
    /// Measure only the first N frames of the video.
    #[arg(long, value_name = "N", conflicts_with = "command")]
    frames: Option<usize>,
    /// How often to decode the video. Each frame's median time counts.
    #[arg(
        long,
        default_value = "3",
        value_name = "N",
        conflicts_with = "command"
    )]
    passes: NonZeroUsize,
    /// Leave out this much of the command's start.
    #[arg(long, default_value = "1s", value_parser = quantity::time, value_name = "TIME")]
    #[arg(conflicts_with = "video")]
    warm_up: Time,
    /// End the command this long after the warm-up [default: wait for its end, or Ctrl-C]
    #[arg(long, value_parser = quantity::time, value_name = "TIME", conflicts_with = "video")]
    duration: Option<Time>,
    /// Size the reserve for all the command's threads, and not only the periodic ones.
    #[arg(long, conflicts_with = "video")]
    all_threads: bool,
    /// Print the entry and each period's demand as JSON.
    #[arg(long)]
    json: bool,
    /// The command to run and measure, with its threads and children. Its output goes to stderr.
    #[arg(last = true, group = "subject", value_name = "CMD")]
    command: Vec<OsString>,
}

/// A measured workload, and the reserve that it needs by itself.
struct Profile {
    task: Task,
    demand: Demand,
    /// The lengths that a further level's window may have.
    windows: Vec<u32>,
    /// What the entry rests on, a line each.
    notes: Vec<String>,
}

/// The work done from the start, at each of `steps` even instants a period.
struct Demand {
    totals: Vec<u64>,
    steps: usize,
}

impl Demand {
    fn periods(&self) -> usize {
        self.totals.len().saturating_sub(1) / self.steps
    }

    fn each_period(&self) -> impl Iterator<Item = u64> {
        let spans = self.totals.windows(self.steps + 1).step_by(self.steps);
        spans.map(|span| span[self.steps] - span[0])
    }

    fn mean(&self) -> Work {
        Work::from_nanos(self.each_period().sum::<u64>() / self.periods().max(1) as u64)
    }

    /// The most work in `periods` on end, wherever they start.
    fn most_in(&self, periods: u32) -> Work {
        let later = self.totals.iter().skip(periods as usize * self.steps);
        let works = later.zip(&self.totals).map(|(end, start)| end - start);
        Work::from_nanos(works.max().unwrap_or(0))
    }

    /// A budget for `periods` on end that the measured run would never have used up.
    fn budget(&self, periods: u32, margin_ppm: u32) -> Work {
        padded(self.most_in(periods), margin_ppm)
    }
}

fn padded(work: Work, margin_ppm: u32) -> Work {
    let scaled = u128::from(work.as_nanos()) * (1_000_000 + u128::from(margin_ppm));
    Work::from_nanos(scaled.div_ceil(1_000_000).try_into().unwrap_or(u64::MAX)).rounded_up()
}

pub fn run(args: Args) -> Outcome {
    let name = args.name.clone().unwrap_or_else(|| default_name(&args));
    // Find fault with the arguments before a long measurement, not after it.
    let period = args.period.unwrap_or(Time::from_millis(40));
    let outline = Task::new(&name, period, Work::from_millis(1));
    outline.validate()?;
    let shortest = multirsv_analysis::limits::MIN_PERIOD;
    ensure!(
        period >= shortest,
        "the period is {period}; the module's shortest is {shortest}"
    );
    let beside = args.beside.as_deref().map(plan::read).transpose()?;

    let (mut profile, threads) = match &args.video {
        Some(file) => (video::profile(file, &name, &args)?, Threads::default()),
        None => command::profile(&name, &args)?,
    };
    profile.task.validate()?;
    let margin = f64::from(args.margin) / 1e4;
    profile
        .notes
        .push(format!("Budgets include a margin of {margin}%."));
    if let Some(plan) = beside {
        let level =
            |&periods: &u32| Level::new(profile.demand.budget(periods, args.margin), periods);
        let candidates: Vec<_> = profile.windows.iter().map(level).collect();
        let note = levels::propose(&mut profile.task, &candidates, plan);
        profile
            .notes
            .push(note.context("cannot plan with --beside")?);
    }
    clock_check::warn(Path::new("/sys/devices/system/cpu"));
    let Task { budget, period, .. } = profile.task;
    if budget.as_nanos() > period.as_nanos() {
        let text = format!("it needs {budget} in a period of {period}, which one CPU cannot give");
        terminal::message("warning", text);
    }
    if args.json {
        print_json(&profile, &threads, args.margin)
    } else {
        print_entry(&profile, &threads)
    }?;
    Ok(ExitCode::SUCCESS)
}

fn default_name(args: &Args) -> String {
    let path = args
        .video
        .as_deref()
        .or(args.command.first().map(Path::new));
    let stem = path
        .and_then(Path::file_stem)
        .unwrap_or_default()
        .to_string_lossy();
    let mut name = stem.replace(char::is_control, "_");
    while name.len() > multirsv_analysis::limits::MAX_NAME_BYTES {
        name.pop();
    }
    if name.is_empty() { "task".into() } else { name }
}

/// The leading empty line lets `>>` append it to a file that lacks its last newline.
fn print_entry(profile: &Profile, threads: &Threads) -> anyhow::Result<()> {
    let comment = |note: &String| format!("# {}\n", terminal::safe(note));
    let table = threads.table();
    let comments: String = profile.notes.iter().chain(&table).map(comment).collect();
    terminal::print(format_args!(
        "\n{comments}{}{}",
        plan::task_to_toml(&profile.task).trim_start(),
        plan::selector_to_toml(&threads.selector())
    ))
}

fn print_json(
    Profile {
        task,
        demand,
        notes,
        ..
    }: &Profile,
    threads: &Threads,
    margin_ppm: u32,
) -> anyhow::Result<()> {
    let level = |level: &Level| {
        json!({
            "budget_ns": level.budget.as_nanos(),
            "periods": level.periods,
            "key_jobs": level.key_jobs,
        })
    };
    let selector = threads.selector();
    terminal::print_json(&json!({
        "name": task.name,
        "period_ns": task.period.as_nanos(),
        "budget_ns": task.budget.as_nanos(),
        "levels": task.levels.iter().map(level).collect::<Vec<_>>(),
        "arrival": if task.arrival == Arrival::Any { "any" } else { "periodic" },
        "jitter_ns": task.jitter.as_nanos(),
        "max_members": task.max_members,
        "threads": selector.threads,
        "real_time_threads": selector.real_time_threads,
        "measured_threads": threads.each,
        "margin": f64::from(margin_ppm) / 1e6,
        "notes": notes,
        "demand_ns": demand.each_period().collect::<Vec<_>>(),
    }))
}

/// Window lengths from 2 to `longest`, each about half as long again as the one before.
fn window_ladder(longest: usize) -> Vec<u32> {
    let rungs = (0..18).flat_map(|power| [2 << power, 3 << power]);
    rungs
        .take_while(|&periods| periods as usize <= longest)
        .collect()
}
