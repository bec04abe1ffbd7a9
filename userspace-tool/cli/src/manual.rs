// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! `multirsv completions` and `multirsv man-pages`: both follow from the arguments' definitions.

use std::fs;
use std::io::{self, Write};
use std::path::PathBuf;
use std::process::ExitCode;

use anyhow::Context;
use clap::CommandFactory;
use clap_complete::Shell;

use crate::Cli;
use crate::exit::Outcome;

/// Print a script that completes multirsv's commands and options in a shell
#[derive(clap::Args)]
pub struct CompletionsArgs {
    /// The shell
    shell: Shell,
}

/// Write a man page for multirsv and one for each command
#[derive(clap::Args)]
pub struct ManPagesArgs {
    /// Where to put them
    folder: PathBuf,
}

pub fn completions(args: CompletionsArgs) -> Outcome {
    let mut script = Vec::new();
    clap_complete::generate(args.shell, &mut Cli::command(), "multirsv", &mut script);
    // Not through `terminal`, which would escape the script's tabs.
    let written = io::stdout().write_all(&script);
    written.context("cannot write to standard output")?;
    Ok(ExitCode::SUCCESS)
}

pub fn man_pages(args: ManPagesArgs) -> Outcome {
    fs::create_dir_all(&args.folder)
        .and_then(|()| clap_mangen::generate_to(Cli::command(), &args.folder))
        .with_context(|| format!("cannot write man pages in {:?}", args.folder))?;
    Ok(ExitCode::SUCCESS)
}
