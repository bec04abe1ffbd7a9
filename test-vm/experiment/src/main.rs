// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! The experiment of Sun and Cho: three scenarios by four streams, MULTIRSV against
//! STATIC-MULTIRSV. `make experiment` runs it; docs/paper.md has the method and the results.

mod buffering;
mod charts;
mod energy;
mod guest;
mod kernel;
mod platform;
mod results;
mod simulated;
mod tables;

use std::fs;
use std::path::{Path, PathBuf};
use std::process::ExitCode;

use anyhow::{Context, Result};
use clap::{Parser, ValueEnum};
use multirsv_experiment::streams::{self, Video};

use platform::Platform;
use results::Part;

/// Run the experiment of Sun and Cho. Exits with 1 if an admitted set breaks a guarantee.
#[derive(Parser)]
struct Args {
    /// What to do. A stage keeps its results in the output folder, for `report`
    #[arg(value_enum, default_values = ["simulator", "kernel", "report", "buffering", "adaptive", "adaptive-kernel"])]
    stages: Vec<Stage>,
    /// A folder of frame traces with jurassic, lambs, news and lecture (or office) in their names
    /// [default: synthetic traces]
    #[arg(long, value_name = "FOLDER")]
    traces: Option<PathBuf>,
    /// Tables of measured power [default: the analytic model]
    #[arg(long, value_name = "FILE")]
    power: Vec<PathBuf>,
    /// Task sets in each cell of the simulator's part
    #[arg(long, default_value_t = 100, value_parser = clap::value_parser!(u64).range(1..=100_000))]
    sets: u64,
    /// Admitted task sets in each cell of the kernel's part
    #[arg(long, default_value_t = 3, value_parser = clap::value_parser!(u64).range(1..=1000))]
    kernel_sets: u64,
    /// Where results, tables and charts go
    #[arg(long, value_name = "FOLDER", default_value = "target/experiment")]
    out: PathBuf,
}

#[derive(Clone, Copy, ValueEnum)]
enum Stage {
    /// Whole traces in the simulator
    Simulator,
    /// Excerpts in the test VM
    Kernel,
    /// Tables and charts
    Report,
    /// Planned speeds for later deadlines, on the first power table's steps
    Buffering,
    /// Adaptive scaling on whole traces in the simulator, with the first power table
    Adaptive,
    /// The same on excerpts in the test VM
    AdaptiveKernel,
    /// What `kernel` starts in the test VM
    #[value(hide = true)]
    Guest,
}

const SIMULATOR_FILE: &str = "simulator.json";
const KERNEL_FILE: &str = "kernel.json";
const TRIALS_FILE: &str = "trials.json";

fn main() -> ExitCode {
    match run(&Args::parse()) {
        Ok(true) => ExitCode::SUCCESS,
        Ok(false) => {
            eprintln!("error: an admitted set broke a guarantee");
            ExitCode::from(1)
        }
        Err(error) => {
            eprintln!("error: {error:#}");
            ExitCode::from(2)
        }
    }
}

/// Returns whether every guarantee held.
fn run(args: &Args) -> Result<bool> {
    let mut held = true;
    for stage in &args.stages {
        let inputs = || -> Result<_> {
            let platforms = platform::read(&args.power)?;
            let streams = streams::read(args.traces.as_deref())?;
            let made = fs::create_dir_all(&args.out);
            made.with_context(|| format!("cannot create {:?}", args.out))?;
            Ok((streams, platforms))
        };
        let (file, part) = match stage {
            Stage::Simulator => {
                let (streams, platforms) = inputs()?;
                (
                    SIMULATOR_FILE,
                    simulated::run(&streams, &platforms, args.sets)?,
                )
            }
            Stage::Kernel => {
                let (streams, platforms) = inputs()?;
                (
                    KERNEL_FILE,
                    kernel::run(&streams, &platforms, args.kernel_sets, &args.out)?,
                )
            }
            Stage::Report => {
                held &= report(&args.out)?;
                continue;
            }
            Stage::Buffering | Stage::Adaptive | Stage::AdaptiveKernel => {
                let (streams, platforms) = inputs()?;
                held &= tabulate(args, *stage, &streams, &platforms[0])?;
                continue;
            }
            Stage::Guest => return guest::run(&args.out.join(TRIALS_FILE)).map(|()| true),
        };
        held &= part.guarantees_held();
        write(&args.out.join(file), &serde_json::to_string(&part)?)?;
    }
    Ok(held)
}

/// Runs a stage whose only result is tables.
fn tabulate(args: &Args, stage: Stage, videos: &[Video], platform: &Platform) -> Result<bool> {
    let simulate = |ideal| energy::simulate(videos, platform, args.sets, ideal);
    let (file, findings) = match stage {
        Stage::Adaptive => ("adaptive.md", vec![simulate(true)?, simulate(false)?]),
        Stage::AdaptiveKernel => (
            "adaptive-kernel.md",
            vec![energy::emulate(
                videos,
                platform,
                args.kernel_sets,
                &args.out,
            )?],
        ),
        _ => (
            "buffering.md",
            vec![(buffering::table(videos, platform, args.sets)?, true)],
        ),
    };
    let text: String = findings.iter().map(|(table, _)| table.as_str()).collect();
    print!("{text}");
    write(&args.out.join(file), &text)?;
    Ok(findings.iter().all(|(_, held)| *held))
}

fn report(out: &Path) -> Result<bool> {
    let mut parts: Vec<Part> = Vec::new();
    for path in [SIMULATOR_FILE, KERNEL_FILE].map(|file| out.join(file)) {
        if path.exists() {
            parts.push(read_json(&path)?);
        }
    }
    anyhow::ensure!(
        !parts.is_empty(),
        "{out:?} has no results; run a stage first"
    );
    let text: String = parts.iter().map(tables::of).collect();
    print!("{text}");
    write(&out.join("results.md"), &text)?;
    write(&out.join("paper-figure-2.svg"), &charts::power(&parts[0]))?;
    write(&out.join("paper-figure-3.svg"), &charts::frames(&parts))?;
    eprintln!("tables, charts and each set's results are in {out:?}");
    Ok(parts.iter().all(Part::guarantees_held))
}

fn write(path: &Path, text: &str) -> Result<()> {
    fs::write(path, text).with_context(|| format!("cannot write {path:?}"))
}

fn read_json<T: serde::de::DeserializeOwned>(path: &Path) -> Result<T> {
    let read = || -> Result<T> { Ok(serde_json::from_slice(&fs::read(path)?)?) };
    read().with_context(|| format!("cannot read {path:?}"))
}
