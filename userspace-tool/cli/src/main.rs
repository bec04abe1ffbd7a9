//! The `multirsv` tool. Each subcommand is a module with an `Args` and a `run`.

mod exit;
mod import;
mod plan;
mod table;
mod terminal;

use std::process::ExitCode;

use clap::{Parser, Subcommand};

/// CPU reserves for bursty real-time work, at the lowest frequency that keeps every deadline.
#[derive(Parser)]
#[command(name = "multirsv", version, after_help = exit::HELP)]
struct Cli {
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    Plan(plan::Args),
    Import(import::Args),
}

fn main() -> ExitCode {
    terminal::stop_at_broken_pipe();
    exit::status(match Cli::parse().command {
        Command::Plan(args) => plan::run(args),
        Command::Import(args) => import::run(args),
    })
}
