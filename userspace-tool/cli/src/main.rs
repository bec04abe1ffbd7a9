// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! The `multirsv` tool. Each subcommand is a module with an `Args` and a `run`.

mod apply;
mod attach;
mod calibrate;
mod clear;
mod doctor;
mod exit;
mod import;
mod live;
mod manual;
mod plan;
mod profile;
mod run;
mod selftest;
mod simulate;
mod status;
mod terminal;
mod top;
mod trace;

use std::process::ExitCode;

use clap::{Parser, Subcommand};
use multirsv_table as table;

/// CPU reserves for bursty real-time work, at the cheapest frequency that keeps every deadline.
#[derive(Parser)]
#[command(name = "multirsv", version, after_help = exit::HELP)]
struct Cli {
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    Plan(plan::Args),
    Simulate(simulate::Args),
    Apply(apply::Args),
    Clear(clear::Args),
    Status(status::Args),
    Run(run::Args),
    Attach(attach::AttachArgs),
    Detach(attach::DetachArgs),
    Top(top::Args),
    Trace(trace::Args),
    Doctor(doctor::Args),
    Calibrate(calibrate::Args),
    Selftest(selftest::Args),
    Import(import::Args),
    Completions(manual::CompletionsArgs),
    #[command(hide = true)]
    ManPages(manual::ManPagesArgs),
    Profile(profile::Args),
}

fn main() -> ExitCode {
    terminal::stop_at_broken_pipe();
    exit::status(match Cli::parse().command {
        Command::Plan(args) => plan::run(args),
        Command::Simulate(args) => simulate::run(args),
        Command::Apply(args) => apply::run(args),
        Command::Clear(args) => clear::run(args),
        Command::Status(args) => status::run(args),
        Command::Run(args) => run::run(args),
        Command::Attach(args) => attach::attach(args),
        Command::Detach(args) => attach::detach(args),
        Command::Top(args) => top::run(args),
        Command::Trace(args) => trace::run(args),
        Command::Doctor(args) => doctor::run(args),
        Command::Calibrate(args) => calibrate::run(args),
        Command::Selftest(args) => selftest::run(args),
        Command::Import(args) => import::run(args),
        Command::Completions(args) => manual::completions(args),
        Command::ManPages(args) => manual::man_pages(args),
        Command::Profile(args) => profile::run(args),
    })
}
