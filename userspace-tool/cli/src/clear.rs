// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! `multirsv clear`.

use std::process::ExitCode;

use crate::exit::Outcome;
use crate::live::{self, OrRefused};

/// Remove every reserve, restore their members and release the frequency; needs CAP_SYS_NICE
#[derive(clap::Args)]
pub struct Args {}

pub fn run(_args: Args) -> Outcome {
    live::open()?.clear().or_refused()?;
    Ok(ExitCode::SUCCESS)
}
