// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! `multirsv import`.

use std::path::PathBuf;
use std::process::ExitCode;
use std::str::FromStr;

use anyhow::{Context, bail, ensure};
use clap::builder::{PossibleValuesParser, TypedValueParser};
use multirsv_analysis::{Plan, Settings, Time, Work};
use multirsv_formats::import::{self, Choices, ClusterChoice, ColumnChoice, Format, Options};
use multirsv_formats::plan;
use multirsv_formats::quantity::{self, TimeUnit};
use multirsv_formats::trace::{self, Pattern, Scale};

use crate::exit::Outcome;
use crate::terminal;

/// Print a plan made from CSV task tables, rt-app workloads, frame traces and a power table
///
/// Several files make one plan. Whatever a plan cannot express is named on standard error.
#[derive(clap::Args)]
pub struct Args {
    /// The files to import; - is standard input
    #[arg(required = true)]
    files: Vec<PathBuf>,
    /// What the files are [default: told from their content]
    #[arg(long, ignore_case = true)]
    #[arg(value_parser = PossibleValuesParser::new(Format::NAMES).try_map(|name| Format::from_str(&name)))]
    format: Option<Format>,
    /// The unit of a table's times, where its cells and header name none, as in ms
    #[arg(long)]
    unit: Option<TimeUnit>,
    /// Say what a column holds, as in "budget=Loop time"; the key ignore leaves a column out
    ///
    /// A task table has name, budget, period, rate, deadline, blocking, jitter, levels, cpu,
    /// arrival, user, group and unit. A trace has type, time, size and decode; if it has no header,
    /// give a column's number. A power table has frequency, idle, busy, cluster, cpus and capacity.
    #[arg(long, value_name = "KEY=HEADER")]
    column: Vec<ColumnChoice>,
    /// Use this cluster of a power table, as in big; or give each with its CPUs, as in big=4-7
    #[arg(long, value_name = "NAME[=CPUS]")]
    cluster: Vec<ClusterChoice>,
    /// Add this share to every budget, as in 10%
    #[arg(long, value_name = "SHARE", default_value = "0%", value_parser = quantity::share_ppm)]
    margin: u32,
    #[command(flatten)]
    trace: TraceArgs,
}

#[derive(clap::Args)]
#[command(next_help_heading = "Frame traces")]
struct TraceArgs {
    /// The share of a full-speed CPU that decoding takes on average, as in 10%
    #[arg(long, alias = "utilization", value_name = "SHARE", group = "scale")]
    #[arg(value_parser = quantity::share_ppm)]
    utilisation: Option<u32>,
    /// The mean frame's decode time at full speed, as in 4ms
    #[arg(long, value_name = "TIME", group = "scale", value_parser = quantity::work)]
    mean: Option<Work>,
    /// The largest frame's decode time at full speed, as in 18ms
    #[arg(long, value_name = "TIME", group = "scale", value_parser = quantity::work)]
    peak: Option<Work>,
    /// The frame rate or period, as in 25fps [default: from the display times]
    #[arg(long, value_parser = quantity::period)]
    rate: Option<Time>,
    /// For a trace without frame types, its GOP in display order, as in IBBPBBPBBPBB
    #[arg(long)]
    gop: Option<Pattern>,
    /// The task's name; further traces are NAME-2, NAME-3 and so on
    #[arg(long, default_value = "video")]
    name: String,
}

pub fn run(args: Args) -> Outcome {
    let video = args.trace;
    let mut options = Options {
        format: args.format,
        trace: trace::Options {
            period: video.rate,
            gop: video.gop,
            unit: args.unit,
        },
        scale: (video.utilisation.map(Scale::UtilisationPpm))
            .or(video.mean.map(Scale::Mean))
            .or(video.peak.map(Scale::Peak)),
        name: Some(video.name.clone()),
        margin_ppm: args.margin,
    };
    let mut choices = Choices::default();
    (choices.columns, choices.clusters) = (args.column, args.cluster);
    let mut unused_columns = choices.columns.clone();
    let (mut whole, mut traces) = (Plan::default(), 0);
    for path in &args.files {
        let part = import::read_with(path, &options, &choices)?;
        unused_columns.retain(|choice| part.unused_columns.contains(choice));
        let file = path.display();
        for note in &part.notes {
            let line = note.line.map_or(String::new(), |line| format!(":{line}"));
            terminal::message("warning", format_args!("{file}{line}: {}", note.text));
        }
        if part.format == Format::Trace {
            traces += 1;
            options.name = Some(format!("{}-{}", video.name, traces + 1));
        }
        if part.format == Format::Power {
            ensure!(
                whole.settings == Settings::default(),
                "{file}: a second power table\n  import one, and name others under [[policy]]"
            );
            whole.settings = part.plan.settings;
        }
        whole.tasks.extend(part.plan.tasks);
        whole.validate().with_context(|| file.to_string())?;
    }
    // A deadline that was lost to a typing mistake would make the plan look safer than it is.
    if let Some(choice) = unused_columns.first() {
        bail!(
            "--column {:?} fits no table\n  write the header as the file has it, and a key of that kind of table",
            choice.to_string()
        );
    }
    if !choices.clusters.is_empty() && whole.settings == Settings::default() {
        terminal::message(
            "warning",
            "no file is a power table, so --cluster is not used",
        );
    }
    if traces == 0
        && (options.scale.is_some() || video.rate.is_some() || options.trace.gop.is_some())
    {
        terminal::message(
            "warning",
            "no file is a frame trace, so the options for one are not used",
        );
    }
    terminal::print(plan::to_toml(&whole))?;
    Ok(ExitCode::SUCCESS)
}
