// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! `multirsv status`.

mod text;

use std::process::ExitCode;

use crate::exit::Outcome;
use crate::live::snapshot::Snapshot;
use crate::{live, terminal};

/// Show the live plan: frequencies, and each reserve's budgets, members, demotions and misses
#[derive(clap::Args)]
pub struct Args {
    /// Print JSON
    #[arg(long)]
    json: bool,
}

pub fn run(args: Args) -> Outcome {
    let snapshot = Snapshot::take(&live::open()?)?;
    if args.json {
        terminal::print_json(&snapshot)?;
    } else {
        terminal::print(text::report(&snapshot))?;
    }
    Ok(ExitCode::SUCCESS)
}
