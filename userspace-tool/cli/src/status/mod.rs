// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! `multirsv status`.

pub mod snapshot;
pub mod text;

use std::process::ExitCode;

use multirsv_client::Device;

use crate::exit::Outcome;
use crate::{live, terminal};
use snapshot::Snapshot;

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

/// The live plan, without its counters.
pub fn summary(device: &Device) -> anyhow::Result<String> {
    Ok(text::summary(&Snapshot::take(device)?))
}
