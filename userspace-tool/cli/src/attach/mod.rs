// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! `multirsv attach` and `multirsv detach`.

mod kernel_threads;
mod mover;
mod selected;
mod thread_list;

use std::collections::{BTreeMap, HashSet};
use std::process::ExitCode;

use anyhow::{anyhow, ensure};
use multirsv_client::{Device, Name};

use crate::exit::{Outcome, refused};
use crate::live::{self, OrRefused, selection};
use crate::terminal;
use mover::{Mover, Place};

/// Put a running process or thread in a reserve
#[derive(clap::Args)]
pub struct AttachArgs {
    /// The reserve
    name: String,
    /// The process, with all its threads; or one thread that is not a process's first; or the
    /// name of kernel threads, such as 'irq/*-can0'
    #[arg(value_parser = Target::parse)]
    pid: Target,
    /// Take only the thread with this id, even if it is a process's first
    #[arg(long, conflicts_with = "selection")]
    thread: bool,
    #[command(flatten)]
    selection: selection::Args,
}

/// Take a running process or thread out of its reserve, and restore its policy and affinity
#[derive(clap::Args)]
#[command(allow_missing_positional = true)]
pub struct DetachArgs {
    /// Take out only the threads that are in this reserve
    name: Option<String>,
    /// The process, with all its threads; or one thread that is not a process's first; or the
    /// name of kernel threads, such as 'irq/*-can0'
    #[arg(value_parser = Target::parse)]
    pid: Target,
    /// Take only the thread with this id, even if it is a process's first
    #[arg(long)]
    thread: bool,
}

#[derive(Clone)]
enum Target {
    Id(i32),
    KernelThreads(String),
}

impl Target {
    fn parse(text: &str) -> anyhow::Result<Self> {
        if text.starts_with(|first: char| first.is_ascii_alphabetic() || "*?".contains(first)) {
            return Ok(Self::KernelThreads(text.into()));
        }
        let id = text.parse().unwrap_or(0);
        ensure!(id > 0, "a process or thread id is a number above zero");
        Ok(Self::Id(id))
    }

    fn movers<'a>(&self, device: &'a Device, one_thread: bool) -> anyhow::Result<Vec<Mover<'a>>> {
        Ok(match self {
            Self::Id(id) => vec![Mover::new(device, *id, one_thread)?],
            Self::KernelThreads(pattern) => (kernel_threads::matching(pattern)?.into_iter())
                .map(|id| Mover::of_kernel_thread(device, id))
                .collect(),
        })
    }
}

impl std::fmt::Display for Target {
    fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        match self {
            Self::Id(id) => write!(f, "{id}"),
            Self::KernelThreads(pattern) => write!(f, "{pattern:?}"),
        }
    }
}

pub fn attach(args: AttachArgs) -> Outcome {
    let reserve = Name::new(&args.name)?;
    let selection = args.selection.parse(reserve)?;
    let device = live::open()?;
    let movers = args.pid.movers(&device, args.thread)?;
    device.state(reserve).or_refused()?;
    if let Some((mover, pid)) = whole_process(&movers) {
        if let Some(selection) = selection.complete(&device)? {
            selected::attach(&device, mover, pid, &selection)?;
            return Ok(ExitCode::SUCCESS);
        }
    }
    ensure!(
        !args.selection.any() || whole_process(&movers).is_some(),
        "{} is not a process, so there are no threads to choose among; give the process's id",
        args.pid
    );
    let before = places(&movers)?;
    if let Err(error) = move_all(&movers, |_, _| Some(reserve)) {
        // Half a process in a reserve is no use, so every thread goes back to where it was.
        let undone = move_all(&movers, |tid, now| match before.get(&tid) {
            Some(&before) => before,
            None => now.filter(|&now| now != reserve),
        });
        if let Err(error) = undone {
            terminal::message("warning", format_args!("cannot undo: {error:#}"));
        }
        return Err(error);
    }
    let count = places(&movers)?
        .values()
        .filter(|&&at| at == Some(reserve))
        .count();
    terminal::print(format_args!("{} in {reserve:?}", threads(count)))?;
    Ok(ExitCode::SUCCESS)
}

pub fn detach(args: DetachArgs) -> Outcome {
    let only = args.name.as_deref().map(Name::new).transpose()?;
    let device = live::open()?;
    let movers = args.pid.movers(&device, args.thread)?;
    let stays = |&now: &Name| only.is_some_and(|only| only != now);
    let mut leaving = places(&movers)?;
    leaving.retain(|_, now| now.is_some_and(|now| !stays(&now)));
    if let Some((_, pid)) = whole_process(&movers) {
        // A reserve that does not exist has none of its threads, which is said below.
        live::unless_gone(device.stop_selecting(only, pid))?;
    }
    let count = move_all(&movers, |_, now| now.filter(stays))?.max(leaving.len());
    if count == 0 {
        let place = only.map_or("any reserve".into(), |name| format!("{name:?}"));
        return Err(refused(anyhow!("{} is not in {place}", args.pid)));
    }
    terminal::print(format_args!("{} detached", threads(count)))?;
    if let Target::Id(id) = args.pid {
        for reserve in leaving.into_values().flatten().collect::<HashSet<_>>() {
            selected::warn_of_return(&device, reserve, id)?;
        }
    }
    Ok(ExitCode::SUCCESS)
}

fn whole_process<'m, 'a>(movers: &'m [Mover<'a>]) -> Option<(&'m Mover<'a>, i32)> {
    let mover = movers.first()?;
    Some((mover, mover.process()?))
}

fn places(movers: &[Mover]) -> anyhow::Result<BTreeMap<i32, Place>> {
    let each = movers.iter().map(Mover::places);
    let each = each.collect::<anyhow::Result<Vec<_>>>()?;
    Ok(each.into_iter().flatten().collect())
}

fn move_all(movers: &[Mover], wanted: impl Fn(i32, Place) -> Place) -> anyhow::Result<usize> {
    movers.iter().map(|mover| mover.move_all(&wanted)).sum()
}

fn threads(count: usize) -> String {
    format!("{count} thread{}", if count == 1 { "" } else { "s" })
}
