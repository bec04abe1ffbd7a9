// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! `multirsv status`.

mod text;

use std::process::ExitCode;

use crate::exit::Outcome;
use crate::live::snapshot::Snapshot;
use crate::live::{OrRefused, misfit};
use crate::{live, terminal};

/// Show the live plan: frequencies, and each reserve's budgets, members, demotions and misses
#[derive(clap::Args)]
pub struct Args {
    /// Print JSON
    #[arg(long)]
    json: bool,
}

pub fn run(args: Args) -> Outcome {
    let device = live::open()?;
    let misfits = misfit::find(&device, &device.plan().or_refused()?.reserves)?;
    let mut snapshot = Snapshot::take(&device)?;
    for (name, misfit) in misfits {
        let name = name.to_string();
        if let Some(reserve) = snapshot.reserves.iter_mut().find(|r| r.name == name) {
            reserve.misfit = Some(misfit);
        }
    }
    if args.json {
        terminal::print_json(&snapshot)?;
    } else {
        terminal::print(text::report(&snapshot))?;
    }
    Ok(ExitCode::SUCCESS)
}
