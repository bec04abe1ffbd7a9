//! `multirsv plan`.

use std::path::PathBuf;

use crate::exit::Outcome;

/// Find priorities and the lowest safe frequency for a plan file; needs no module and no root
#[derive(clap::Args)]
pub struct Args {
    /// The plan file
    file: PathBuf,
}

pub fn run(args: Args) -> Outcome {
    anyhow::bail!("cannot read {:?}", args.file)
}
