// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! The options that say what the tasks do.

use std::path::Path;

use anyhow::{Context, Result, bail, ensure};
use multirsv_analysis::{Task, Time, Work};
use multirsv_formats::trace::{self, Measure, Pattern, Scale};
use multirsv_formats::video::FrameKind;
use multirsv_formats::{quantity, reserve};
use multirsv_simulator::{Background, Jobs, Late, Load, Scenario};

use crate::terminal;

const KINDS: &str = "the kinds are worst, endless, an amount such as 5ms or 80%, uniform:LOW:HIGH, \
                     normal:MEAN:DEVIATION and exponential:MEAN";

#[derive(clap::Args)]
#[command(next_help_heading = "Work")]
#[group(skip)]
pub struct Args {
    /// What a task's jobs need, or without a name every task's [default: worst]
    ///
    /// worst: all that the reserve allows, in double bursts; endless: one job that never ends;
    /// AMOUNT; uniform:LOW:HIGH; normal:MEAN:DEVIATION; exponential:MEAN. An amount is a time at
    /// full speed, as in 5ms, or a share of the task's budget, as in 80%.
    #[arg(long, value_name = "[TASK=]KIND")]
    work: Vec<String>,
    /// Take a task's jobs from a frame trace, starting at its first whole GOP
    #[arg(long, value_name = "[TASK=]FILE")]
    trace: Vec<String>,
    /// Scale traces so that decoding takes this share of a full-speed CPU, as in 10%
    ///
    /// By default decode times are taken as they are, and sizes are scaled so that the largest
    /// frame takes the task's budget.
    #[arg(
        long,
        alias = "utilization",
        value_name = "SHARE",
        group = "scale",
        requires = "trace"
    )]
    #[arg(value_parser = quantity::share_ppm)]
    utilisation: Option<u32>,
    /// Scale traces so that the mean frame takes this
    #[arg(long, value_name = "TIME", group = "scale", requires = "trace")]
    #[arg(value_parser = quantity::work)]
    mean: Option<Work>,
    /// Scale traces so that the largest frame takes this
    #[arg(long, value_name = "TIME", group = "scale", requires = "trace")]
    #[arg(value_parser = quantity::work)]
    peak: Option<Work>,
    /// For a trace without frame types, its GOP in display order, as in IBBPBBPBBPBB
    #[arg(long, requires = "trace")]
    gop: Option<Pattern>,
    /// What becomes of a job at its deadline [default: abandon for a trace, else finish]
    #[arg(long, value_name = "[TASK=]finish|abandon")]
    late: Vec<String>,
    /// When a task's first period starts [default: 0s]
    #[arg(long, value_name = "[TASK=]TIME")]
    phase: Vec<String>,
    /// Add an ordinary task to each CPU, as in 4ms/10ms
    #[arg(long, value_name = "WORK/PERIOD")]
    background: Vec<String>,
    /// Seeds all that is random
    #[arg(long, default_value_t = 0)]
    seed: u64,
}

impl Args {
    /// Gives `scenario` its work. Returns how long the longest trace lasts.
    pub fn apply(&self, scenario: &mut Scenario) -> Result<Option<Time>> {
        let mut longest = None;
        assign("--work", &self.work, scenario, |task, load, kind| {
            *load = load_of_kind(task, kind)?;
            Ok(())
        })?;
        assign("--trace", &self.trace, scenario, |task, load, file| {
            let frames = self.frames(task, Path::new(file))?;
            let length = task.period.as_nanos().saturating_mul(frames.len() as u64);
            longest = longest.max(Some(Time::from_nanos(length)));
            *load = Load::frames(task, frames);
            Ok(())
        })?;
        assign("--late", &self.late, scenario, |_, load, late| {
            load.late = match late.to_ascii_lowercase().as_str() {
                "finish" => Late::Finish,
                "abandon" => Late::Abandon,
                _ => bail!("a late job may finish or abandon"),
            };
            Ok(())
        })?;
        assign("--phase", &self.phase, scenario, |_, load, phase| {
            load.phase = quantity::time(phase)?;
            Ok(())
        })?;
        for (number, text) in (1..).zip(&self.background) {
            let task = reserve::parse(&format!("background {number}"), text);
            let task = task.with_context(|| format!("--background {text:?}"))?;
            ensure!(
                task.levels.is_empty(),
                "--background {text:?}: give each task a --background of its own"
            );
            scenario.background.push(Background {
                name: task.name,
                period: task.period,
                work: task.budget,
            });
        }
        scenario.seed = self.seed;
        Ok(longest)
    }

    fn frames(&self, task: &Task, path: &Path) -> Result<Vec<(Work, bool)>> {
        let options = trace::Options {
            period: Some(task.period),
            gop: self.gop.clone(),
            ..trace::Options::default()
        };
        let trace = trace::read(path, &options)?;
        for note in &trace.notes {
            let line = note.line.map_or(String::new(), |line| format!(":{line}"));
            let file = path.display();
            terminal::message("warning", format_args!("{file}{line}: {}", note.text));
        }
        let scale = (self.utilisation.map(Scale::UtilisationPpm))
            .or(self.mean.map(Scale::Mean))
            .or(self.peak.map(Scale::Peak));
        let stream = trace.stream(scale.unwrap_or(match trace.measure {
            Measure::Nanoseconds => Scale::AsMeasured,
            Measure::Bytes => Scale::Peak(task.budget),
        }))?;
        // Whole GOPs, so that windows still start at I-frames when the trace repeats.
        let gop = stream.gop();
        let frames = &stream.frames()[gop.start..];
        let whole = frames.len() - frames.len() % gop.length as usize;
        let frames = frames[..whole].iter();
        Ok(frames.map(|f| (f.work, f.kind == FrameKind::I)).collect())
    }
}

/// Calls `set` for each of `values`: first with every task for those that name none, and then
/// with the task that each of the others names.
fn assign(
    option: &str,
    values: &[String],
    scenario: &mut Scenario,
    mut set: impl FnMut(&Task, &mut Load, &str) -> Result<()>,
) -> Result<()> {
    let tasks = &scenario.plan.tasks;
    let mut assignments = Vec::new();
    for text in values {
        // A name may hold a `=`, so the longest that matches is the one meant.
        let named = tasks.iter().enumerate().filter_map(|(index, task)| {
            Some((index, text.strip_prefix(&task.name)?.strip_prefix('=')?))
        });
        let named = named.min_by_key(|(_, value)| value.len());
        if let (None, Some((name, _))) = (named, text.split_once('=')) {
            let names: Vec<_> = tasks.iter().take(20).map(|task| &task.name).collect();
            bail!("{option} {text:?}: no task is named {name:?}; the plan has {names:?}");
        }
        let value = named.map_or(text.as_str(), |(_, value)| value);
        assignments.push((named.map(|(index, _)| index), value, text));
    }
    assignments.sort_by_key(|(index, ..)| index.is_some());
    for (index, value, text) in assignments {
        for index in index.map_or(0..tasks.len(), |index| index..index + 1) {
            let done = set(&tasks[index], &mut scenario.loads[index], value);
            done.with_context(|| format!("{option} {text:?}"))?;
        }
    }
    Ok(())
}

fn load_of_kind(task: &Task, text: &str) -> Result<Load> {
    let amount = |text: &str| -> Result<Work> {
        let Some(percent) = text.trim().strip_suffix('%') else {
            return Ok(quantity::work(text)?);
        };
        let percent = percent.trim().parse::<f64>().ok();
        let percent = percent.filter(|percent| percent.is_finite() && *percent >= 0.0);
        let share = percent.with_context(|| format!("{text:?} is not a share, as 80% is"))? / 100.0;
        let nanos = share * task.budget.as_nanos() as f64;
        Ok(Work::from_nanos(nanos.round() as u64))
    };
    let parts: Vec<_> = text.split(':').collect();
    let jobs = match (parts[0].to_ascii_lowercase().as_str(), &parts[1..]) {
        ("worst", []) => return Ok(Load::worst(task)),
        ("endless", []) => return Ok(Load::endless()),
        ("uniform", [low, high]) => {
            let (low, high) = (amount(low)?, amount(high)?);
            ensure!(
                low <= high,
                "its low end, {low}, is above its high end, {high}"
            );
            Jobs::Uniform(low, high)
        }
        ("normal", [mean, deviation]) => Jobs::Normal {
            mean: amount(mean)?,
            deviation: amount(deviation)?,
        },
        ("exponential", [mean]) => Jobs::Exponential(amount(mean)?),
        (first, []) if !first.starts_with(char::is_alphabetic) => Jobs::Constant(amount(text)?),
        _ => bail!(KINDS),
    };
    Ok(Load::new(jobs))
}
