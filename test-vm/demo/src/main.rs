// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! Real video beside real-time load, in the test VM. `test-vm/demo/run` starts it there.

mod admission;
mod demo;
mod meter;
mod picture;
mod race;
mod scheme;
mod simulated;
mod stage;
mod table;
mod trial;

use std::path::PathBuf;
use std::process::ExitCode;

use anyhow::{Context, Result, ensure};
use clap::{Parser, ValueEnum};
use multirsv_guest::cpufreq;

use stage::Stage;

/// Decodes a clip beside periodic tasks, background load and a task that overruns.
#[derive(Parser)]
#[command(after_help = "Exit status: 0 done, 1 a guarantee was broken, 2 it could not run.")]
struct Options {
    experiment: Experiment,
    /// The video [default: one from test-vm/demo/clips]
    #[arg(long, value_name = "FILE")]
    clip: Option<PathBuf>,
    /// Play only the first N frames
    #[arg(long, value_name = "N")]
    frames: Option<usize>,
    /// A table of power by frequency [default: the guest kernel's energy model]
    #[arg(long, value_name = "CSV")]
    power: Option<PathBuf>,
    /// Draw the demo's calm trials in this file
    #[arg(long, value_name = "FILE")]
    svg: Option<PathBuf>,
    /// Print the results as JSON
    #[arg(long)]
    json: bool,
}

#[derive(Clone, Copy, PartialEq, ValueEnum)]
enum Experiment {
    /// Reserves at full speed, with fixed and with adaptive scaling, beside SCHED_DEADLINE
    Demo,
    /// A clip with irregular GOPs under overload, with and without key jobs
    KeyJobs,
    /// Reserves against SCHED_DEADLINE and SCHED_FIFO
    Race,
}

fn clip(options: &Options) -> Result<PathBuf> {
    if let Some(clip) = &options.clip {
        return Ok(clip.clone());
    }
    let folder = std::env::var_os("MULTIRSV_CLIPS");
    let folder = folder.context("no clip: set MULTIRSV_CLIPS=$(test-vm/demo/clips) on the host")?;
    Ok(PathBuf::from(folder).join(match options.experiment {
        Experiment::KeyJobs => "irregular.mp4",
        Experiment::Demo | Experiment::Race => "bursty.mp4",
    }))
}

/// Whether every guarantee held.
fn run(options: &Options) -> Result<bool> {
    // It changes governors and starves the CPU, which no real machine should suffer by mistake.
    ensure!(
        cpufreq::file(0, meter::BUSY_TIME).exists(),
        "this is not the test VM; start it with test-vm/demo/run"
    );
    let limit = options.frames.unwrap_or(usize::MAX);
    let mut stage = Stage::set(&clip(options)?, limit, options.power.as_deref())?;
    match options.experiment {
        Experiment::Demo => demo::side_by_side(&mut stage, options.json, options.svg.as_deref()),
        Experiment::KeyJobs => demo::key_jobs(&mut stage, options.json),
        Experiment::Race => race::run(&mut stage, options.json),
    }
}

fn main() -> ExitCode {
    match run(&Options::parse()) {
        Ok(held) => ExitCode::from(u8::from(!held)),
        Err(error) => {
            eprintln!("error: {error:#}");
            ExitCode::from(2)
        }
    }
}
