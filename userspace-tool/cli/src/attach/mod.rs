// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! `multirsv attach` and `multirsv detach`.

mod mover;
mod thread_list;

use std::process::ExitCode;

use anyhow::{anyhow, ensure};
use multirsv_client::Name;

use crate::exit::{Outcome, refused};
use crate::live::{self, OrRefused};
use crate::terminal;
use mover::Mover;

/// Put a running process or thread in a reserve
#[derive(clap::Args)]
pub struct AttachArgs {
    /// The reserve
    name: String,
    /// The process, with all its threads; or one thread that is not a process's first
    #[arg(value_parser = parse_id)]
    pid: i32,
    /// Take only the thread with this id, even if it is a process's first
    #[arg(long)]
    thread: bool,
}

/// Take a running process or thread out of its reserve, and restore its policy and affinity
#[derive(clap::Args)]
#[command(allow_missing_positional = true)]
pub struct DetachArgs {
    /// Take out only the threads that are in this reserve
    name: Option<String>,
    /// The process, with all its threads; or one thread that is not a process's first
    #[arg(value_parser = parse_id)]
    pid: i32,
    /// Take only the thread with this id, even if it is a process's first
    #[arg(long)]
    thread: bool,
}

fn parse_id(text: &str) -> anyhow::Result<i32> {
    let id = text.parse().unwrap_or(0);
    ensure!(id > 0, "a process or thread id is a number above zero");
    Ok(id)
}

pub fn attach(args: AttachArgs) -> Outcome {
    let reserve = Name::new(&args.name)?;
    let device = live::open()?;
    let mover = Mover::new(&device, args.pid, args.thread)?;
    device.state(reserve).or_refused()?;
    let before = mover.places()?;
    if let Err(error) = mover.move_all(|_, _| Some(reserve)) {
        // Half a process in a reserve is no use, so every thread goes back to where it was.
        let undone = mover.move_all(|tid, now| match before.get(&tid) {
            Some(&before) => before,
            None => now.filter(|&now| now != reserve),
        });
        if let Err(error) = undone {
            terminal::message("warning", format_args!("cannot undo: {error:#}"));
        }
        return Err(error);
    }
    let places = mover.places()?;
    let count = places.values().filter(|&&at| at == Some(reserve)).count();
    terminal::print(format_args!("{} in {reserve:?}", threads(count)))?;
    Ok(ExitCode::SUCCESS)
}

pub fn detach(args: DetachArgs) -> Outcome {
    let only = args.name.as_deref().map(Name::new).transpose()?;
    let device = live::open()?;
    let mover = Mover::new(&device, args.pid, args.thread)?;
    let count = mover.move_all(|_, now| now.filter(|&now| only.is_some_and(|only| only != now)))?;
    if count == 0 {
        let place = only.map_or("any reserve".into(), |name| format!("{name:?}"));
        return Err(refused(anyhow!("{} is not in {place}", args.pid)));
    }
    terminal::print(format_args!("{} detached", threads(count)))?;
    Ok(ExitCode::SUCCESS)
}

fn threads(count: usize) -> String {
    format!("{count} thread{}", if count == 1 { "" } else { "s" })
}
