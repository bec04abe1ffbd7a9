// SPDX-License-Identifier: GPL-2.0

//! Runs the whole module on a model of Linux, and judges it by its guarantees.
//!
//! - `linux` is the model, and `glue` puts it where the module's C is.
//! - A `script` says what happens. `generate` draws one, and `scenario` plays it: a `plan`, its
//!   `victims`, and `hostile` threads, which all call the `device`.
//! - The `judge` looks on, and `search` shrinks what it finds.
//! - `cases` are scripted tests, and `comparison` holds the simulator to the module.
//!
//! `docs/model.md` says how to use it, and what it assumes of Linux.

mod cases;
mod comparison;
mod device;
mod faults;
mod generate;
mod glue;
mod hostile;
mod judge;
mod linux;
mod plan;
mod process;
mod scenario;
mod script;
mod search;
mod victims;

use clap::Parser;
use linux::Config;
use process::{Outcome, Tally};
use script::Script;
use std::path::{Path, PathBuf};
use std::process::ExitCode;
use std::time::Instant;

/// Plays scripted tests, stored scripts, comparisons with the simulator and random scripts.
#[derive(Parser)]
struct Options {
    /// Play only this file, or those whose names hold this text, such as "script 17"
    only: Option<String>,
    /// Decides the random scripts, and the kernel's choices
    #[arg(long, default_value_t = 1)]
    seed: u64,
    /// How many random scripts to play
    #[arg(long, default_value_t = 600)]
    count: u64,
    /// Print each of the kernel's events
    #[arg(long)]
    trace: bool,
    /// Go on after a breach
    #[arg(long)]
    keep_going: bool,
    /// Report a breach without looking for a shorter script
    #[arg(long)]
    no_shrink: bool,
}

enum Trial {
    Case(&'static cases::Case, bool),
    File(PathBuf),
    Comparison(u64),
    Random(u64),
}

impl Trial {
    fn all(options: &Options) -> Vec<Self> {
        if let Some(file) = options
            .only
            .as_ref()
            .filter(|only| Path::new(only).is_file())
        {
            return vec![Self::File(file.into())];
        }
        let folder = Path::new(env!("CARGO_MANIFEST_DIR"))
            .join("scripts")
            .read_dir();
        let mut stored: Vec<_> = folder
            .expect("the stored scripts are gone")
            .flatten()
            .map(|entry| entry.path())
            .collect();
        stored.sort();
        let cases =
            cases::all().flat_map(|case| [false, true].map(|patched| Self::Case(case, patched)));
        let all = cases.chain(stored.into_iter().map(Self::File));
        let all = all
            .chain((0..options.count / 4).map(Self::Comparison))
            .chain((0..options.count).map(Self::Random));
        all.filter(|trial| {
            options
                .only
                .as_ref()
                .is_none_or(|only| trial.name().contains(only))
        })
        .collect()
    }

    fn name(&self) -> String {
        match self {
            Self::Case(case, false) => format!("{}:", case.0),
            Self::Case(case, true) => format!("{}, patched:", case.0),
            Self::File(path) => format!("{}:", path.display()),
            Self::Comparison(number) => format!("comparison {number}:"),
            Self::Random(number) => format!("script {number}:"),
        }
    }

    fn run(&self, options: &Options) -> Outcome {
        let (seed, verbose) = (options.seed, options.trace);
        let config = Config {
            driver: Default::default(),
            cpus: 1,
            cost_percent: 100,
            patched: false,
            shared_clock: true,
            seed,
            verbose,
        };
        match *self {
            Self::Case(&(_, cpus, test), patched) => process::run(|| {
                cases::play(
                    Config {
                        cpus,
                        patched,
                        ..config
                    },
                    test,
                )
            }),
            Self::File(ref path) => {
                let text = std::fs::read_to_string(path).map_err(|error| error.to_string())?;
                search::play(&Script::parse(&text)?, verbose)
            }
            Self::Comparison(number) => {
                let (seed, patched) = (linux::mix(linux::mix(0, seed), number), number % 2 == 1);
                process::run(|| {
                    comparison::play(Config {
                        seed,
                        patched,
                        ..config
                    })
                })
            }
            Self::Random(number) => search::try_one(seed, number, verbose, !options.no_shrink),
        }
    }
}

/// The program, which must be linked with the module.
pub fn main() -> ExitCode {
    let (options, start) = (Options::parse(), Instant::now());
    let (mut tally, mut scenarios, mut breaches) = (Tally::default(), 0, 0);
    for trial in Trial::all(&options) {
        scenarios += 1;
        match trial.run(&options) {
            Ok(more) => tally.add(more),
            Err(why) => {
                println!("BREACH in {} {why}", trial.name());
                breaches += 1;
                if !options.keep_going {
                    break;
                }
            }
        }
    }
    let Tally {
        events,
        covered_jobs,
        digest,
    } = tally;
    let seconds = start.elapsed().as_secs_f64();
    println!("{scenarios} scenarios, {covered_jobs} covered jobs, {breaches} breaches");
    println!(
        "{events} events in {seconds:.1} s: {:.0} events a second",
        events as f64 / seconds
    );
    println!("digest {digest:016x}");
    ExitCode::from(u8::from(breaches > 0 || scenarios == 0))
}
