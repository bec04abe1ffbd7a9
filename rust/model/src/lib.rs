// SPDX-License-Identifier: GPL-2.0

//! Runs the whole module on a model of Linux, and judges it by its guarantees.
//!
//! - `linux` is the model, and `glue` puts it where the module's C is.
//! - A `script` says what happens. `generate` draws one, and `scenario` plays it: a `plan`, its
//!   `victims`, and `hostile` threads, which all call the `device`.
//! - The `judge` looks on, and `search` shrinks what it finds.
//!
//! `docs/model.md` says how to use it, and what it assumes of Linux.

mod device;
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
use process::{Outcome, Tally};
use script::Script;
use std::path::{Path, PathBuf};
use std::process::ExitCode;
use std::time::Instant;

/// Plays the stored scripts and then random ones, until one breaks a guarantee.
#[derive(Parser)]
struct Options {
    /// Play only this script, and print each of the kernel's events
    script: Option<PathBuf>,
    /// Chooses the random scripts
    #[arg(long, default_value_t = 1)]
    seed: u64,
    /// How many random scripts to play
    #[arg(long, default_value_t = 600)]
    count: u64,
    /// The number of the first of them
    #[arg(long, default_value_t = 0)]
    first: u64,
    /// Go on after a breach
    #[arg(long)]
    keep_going: bool,
    /// Report a breach without looking for a shorter script
    #[arg(long)]
    no_shrink: bool,
}

fn play_file(path: &Path, verbose: bool) -> Outcome {
    let text = std::fs::read_to_string(path).map_err(|error| error.to_string())?;
    search::play(&Script::parse(&text)?, verbose)
}

type Trial<'a> = (String, Box<dyn FnOnce() -> Outcome + 'a>);

fn trials(options: &Options) -> Box<dyn Iterator<Item = Trial<'_>> + '_> {
    let file = |path: PathBuf, verbose| -> Trial {
        (
            path.display().to_string(),
            Box::new(move || play_file(&path, verbose)),
        )
    };
    if let Some(path) = &options.script {
        return Box::new([file(path.clone(), true)].into_iter());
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
    let random = (options.first..)
        .take(options.count as usize)
        .map(move |number| -> Trial {
            let name = format!("--seed {} --first {number} --count 1", options.seed);
            (
                name,
                Box::new(move || search::try_one(options.seed, number, !options.no_shrink)),
            )
        });
    Box::new(
        stored
            .into_iter()
            .map(move |path| file(path, false))
            .chain(random),
    )
}

/// The program, which must be linked with the module.
pub fn main() -> ExitCode {
    let (options, start) = (Options::parse(), Instant::now());
    let (mut tally, mut scenarios, mut breaches) = (Tally::default(), 0, 0);
    for (name, trial) in trials(&options) {
        scenarios += 1;
        match trial() {
            Ok(more) => tally.add(more),
            Err(why) => {
                println!("BREACH in {name}: {why}");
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
    ExitCode::from(u8::from(breaches > 0))
}
