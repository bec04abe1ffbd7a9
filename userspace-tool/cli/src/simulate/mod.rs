// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! `multirsv simulate`.

mod json;
mod text;
mod work;

use std::fs::File;
use std::io::BufWriter;
use std::path::{Path, PathBuf};
use std::process::ExitCode;

use anyhow::{Context, ensure};
use clap::builder::PossibleValuesParser;
use multirsv_analysis::{Analysis, Frequency, Options, Task, Time};
use multirsv_formats::quantity;
use multirsv_simulator::engine::MAX_DURATION;
use multirsv_simulator::{Error, Policy, Report, Scenario, perfetto, timeline};

use crate::exit::Outcome;
use crate::plan::analysis_parser;
use crate::terminal;

/// A run of more jobs than this would take about half an hour.
const MOST_JOBS: f64 = 1e10;
/// The default duration is cut to so many jobs, which take about a second.
const DEFAULT_JOBS: f64 = 5e6;

/// Simulate a plan file under one policy or several; needs no module and no root
///
/// The simulator runs the module's own budget state machine on a CPU without overheads. A set that
/// is not admitted runs all the same, at the highest frequency.
#[derive(clap::Args)]
pub struct Args {
    /// The plan file; - is standard input
    file: PathBuf,
    /// The policies to compare, separated by commas [default: adaptive if the plan asks for that
    /// scaling, or else static-multirsv]
    #[arg(long, value_delimiter = ',', ignore_case = true, value_parser = policy_names())]
    policy: Vec<String>,
    /// Run at these steps, separated by commas, in place of the policy's choice
    #[arg(long, value_delimiter = ',', value_parser = quantity::frequency)]
    frequency: Vec<Frequency>,
    /// The test that frequencies are planned with
    #[arg(long, default_value_t, value_parser = analysis_parser())]
    analysis: Analysis,
    /// Plan for the textbook machine: no overhead, margin or fair server
    #[arg(long)]
    ideal: bool,
    /// For how long [default: the longest trace, or else 100 of the longest windows]
    #[arg(long, value_name = "TIME", value_parser = quantity::time)]
    duration: Option<Time>,
    /// Print JSON
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    work: work::Args,
    #[command(flatten)]
    pictures: Pictures,
}

#[derive(clap::Args)]
#[command(next_help_heading = "Pictures")]
#[group(skip)]
#[command(group(clap::ArgGroup::new("picture").multiple(true)))]
struct Pictures {
    /// Draw a timeline of each run
    #[arg(long, value_name = "FILE", group = "picture")]
    svg: Option<PathBuf>,
    /// Write a trace of the one run, for Perfetto
    #[arg(long, value_name = "FILE", group = "picture")]
    perfetto: Option<PathBuf>,
    /// Where they start [default: 0s]
    #[arg(long, value_name = "TIME", requires = "picture", value_parser = quantity::time)]
    from: Option<Time>,
    /// Where they end [default: with --duration, or else after two of the longest windows]
    #[arg(long, value_name = "TIME", requires = "picture", value_parser = quantity::time)]
    to: Option<Time>,
}

fn policy_names() -> PossibleValuesParser {
    let names = Policy::ALL.iter().map(|policy| policy.name());
    PossibleValuesParser::new(names.chain(["all"]))
}

pub fn run(args: Args) -> Outcome {
    let mut scenario = scenario(&args)?;
    let all = (args.policy.iter()).any(|name| name.eq_ignore_ascii_case("all"));
    let adapts = scenario.clocking != scenario.clocking.without_adapting();
    let policies: Vec<Policy> = match all {
        true => Policy::ALL.to_vec(),
        false if args.policy.is_empty() && adapts => vec![Policy::Adaptive],
        false if args.policy.is_empty() => vec![Policy::StaticMultirsv],
        false => (args.policy.iter().map(|name| name.parse())).collect::<Result<_, _>>()?,
    };
    let frequencies = match args.frequency.as_slice() {
        [] => vec![None],
        given => given.iter().copied().map(Some).collect(),
    };
    ensure!(
        args.pictures.perfetto.is_none() || policies.len() * frequencies.len() == 1,
        "a Perfetto trace holds one run; give one policy and at most one frequency"
    );

    let (mut reports, mut left_out) = (Vec::new(), Vec::new());
    for policy in policies {
        for &frequency in &frequencies {
            scenario.frequency = frequency;
            match scenario.run(policy) {
                Err(Error::OutsideAssumptions(why)) if all => {
                    terminal::message("note", format_args!("{policy} is left out: {why}"));
                    left_out.push((policy, why));
                    break;
                }
                report => {
                    reports.push(report.with_context(|| format!("cannot simulate {policy}"))?)
                }
            }
        }
    }
    args.pictures.write(&scenario, &mut reports)?;
    if args.json {
        terminal::print_json(&json::document(&scenario, &reports, &left_out))?;
    } else {
        terminal::print(text::tables(&scenario, &reports))?;
    }
    Ok(ExitCode::SUCCESS)
}

fn scenario(args: &Args) -> anyhow::Result<Scenario> {
    let document = crate::plan::read(&args.file)?;
    let (machine, clocking) = crate::plan::machine(&document)?;
    let plan = document.plan;
    let file = args.file.display();
    let window = plan.tasks.iter().map(longest_window).max();
    let window = window.with_context(|| format!("{file} has no task to simulate"))?;
    for task in plan.tasks.iter().filter(|t| t.blocking.as_nanos() > 0) {
        let note = format!(
            "the blocking of task {:?} is planned for but not simulated",
            task.name
        );
        terminal::message("note", note);
    }
    let mut scenario = Scenario::new(plan, machine, Time::ZERO);
    scenario.clocking = clocking;
    scenario.options = Options {
        analysis: args.analysis,
        ideal: args.ideal,
    };
    let longest_trace = args.work.apply(&mut scenario)?;

    let periods = scenario.plan.tasks.iter().map(|task| task.period);
    let periods = periods.chain(scenario.background.iter().map(|task| task.period));
    let jobs_per_ns: f64 = periods.map(|period| 1.0 / period.as_nanos() as f64).sum();
    let lasting = |jobs: f64| Time::from_nanos((jobs / jobs_per_ns) as u64).rounded_down();
    let windows = |count: u64| Time::from_nanos(window.as_nanos() * count).min(MAX_DURATION);
    let Pictures { from, to, .. } = args.pictures;
    let from = from.unwrap_or_default();
    let later = Time::from_nanos(from.as_nanos().saturating_add(windows(2).as_nanos()));
    scenario.duration = args.duration.unwrap_or_else(|| {
        let default = longest_trace.unwrap_or(windows(100).min(lasting(DEFAULT_JOBS)));
        let to_be_drawn = to.or(args.pictures.from.map(|_| later));
        default.max(to_be_drawn.unwrap_or_default())
    });
    let (duration, longest) = (scenario.duration, lasting(MOST_JOBS));
    ensure!(
        duration <= longest,
        "{duration} of these periods is over the limit of {MOST_JOBS} jobs; \
         give a --duration of at most {longest}"
    );

    if args.pictures.svg.is_some() || args.pictures.perfetto.is_some() {
        let to = to.or(args.duration).unwrap_or(later.min(duration));
        ensure!(
            from < to && to <= duration,
            "cannot draw from {from} to {to} of a run that lasts {duration}"
        );
        scenario.record = Some(from..to);
    }
    Ok(scenario)
}

fn longest_window(task: &Task) -> Time {
    let periods = task.levels.last().map_or(1, |level| level.periods);
    Time::from_nanos(task.period.as_nanos() * u64::from(periods))
}

impl Pictures {
    fn write(&self, scenario: &Scenario, reports: &mut [Report]) -> anyhow::Result<()> {
        let recordings = reports.iter_mut().filter_map(|r| r.recording.take());
        let recordings: Vec<_> = recordings.collect();
        let reached = recordings.iter().map(|r| r.span_ns.end).min();
        let reached = reached.map(Time::from_nanos);
        if let Some(end) = reached.filter(|_| reached < scenario.record.as_ref().map(|s| s.end)) {
            let note = format!("the recording is full at {end}; use --from to see what follows");
            terminal::message("warning", note);
        }
        let cannot_write = |path: &Path| format!("cannot write {}", path.display());
        if let Some(path) = &self.svg {
            let written = std::fs::write(path, timeline::stacked(&recordings));
            written.with_context(|| cannot_write(path))?;
        }
        if let Some((path, recording)) = self.perfetto.as_ref().zip(recordings.first()) {
            let write = |file| perfetto::write(recording, BufWriter::new(file));
            let written = File::create(path).and_then(write);
            written.with_context(|| cannot_write(path))?;
        }
        Ok(())
    }
}
