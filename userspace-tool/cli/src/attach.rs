// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! `multirsv attach` and `multirsv detach`.

use std::collections::{BTreeSet, HashMap};
use std::process::ExitCode;

use anyhow::{Context, anyhow, ensure};
use multirsv_client::{Cause, Device, Name, Thread};

use crate::exit::{Outcome, refused};
use crate::live::{self, OrRefused};
use crate::terminal;

/// A pass leaves a thread behind only if one that it had not reached yet started it meanwhile.
const MAX_PASSES: u32 = 100;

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
    let mover = Mover::new(args.pid, args.thread)?;
    mover.device.state(reserve).or_refused()?;
    let before = mover.places()?;
    if let Err(error) = mover.settle(|_, _| Some(reserve)) {
        // Half a process in a reserve is no use, so every thread goes back to where it was.
        let undone = mover.settle(|tid, now| match before.get(&tid) {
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
    let mover = Mover::new(args.pid, args.thread)?;
    let count = mover.settle(|_, now| now.filter(|&now| only.is_some_and(|only| only != now)))?;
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

/// Moves the threads of one process, or one thread, between reserves.
struct Mover {
    device: Device,
    id: i32,
    whole_process: bool,
}

impl Mover {
    fn new(id: i32, one_thread: bool) -> anyhow::Result<Self> {
        let device = live::open()?;
        let status = std::fs::read(format!("/proc/{id}/status"))
            .map_err(|_| refused(anyhow!("there is no process or thread {id}")))?;
        let leads = String::from_utf8_lossy(&status).contains(&format!("\nTgid:\t{id}\n"));
        Ok(Self {
            device,
            id,
            whole_process: leads && !one_thread,
        })
    }

    /// Each thread, with the reserve that it is in.
    fn places(&self) -> anyhow::Result<HashMap<i32, Option<Name>>> {
        let mut places = HashMap::from([(self.id, None)]);
        if self.whole_process {
            let tids = live::numbered_entries(format!("/proc/{}/task", self.id).as_ref());
            places.extend(tids.into_iter().map(|tid| (tid, None)));
        }
        for reserve in self.device.plan().or_refused()?.reserves {
            let members = live::unless_gone(self.device.members(reserve.name))?;
            for member in members.unwrap_or_default() {
                if member.tid == self.id || (self.whole_process && member.pid == self.id) {
                    places.insert(member.tid, Some(reserve.name));
                }
            }
        }
        Ok(places)
    }

    /// Puts each thread where `wanted` says, given its id and its place now, until a pass finds
    /// none to move. Returns how many moved.
    fn settle(&self, wanted: impl Fn(i32, Option<Name>) -> Option<Name>) -> anyhow::Result<usize> {
        let (mut tried, mut moved) = (BTreeSet::new(), 0);
        for pass in 1.. {
            let (tried_before, moved_before) = (tried.len(), moved);
            for (tid, now) in self.places()? {
                let place = wanted(tid, now);
                if place != now && tried.insert(tid) && self.put(tid, place)? {
                    moved += 1;
                }
            }
            // Threads that only end as we look are no reason to go on for ever.
            if tried.len() == tried_before || (pass >= MAX_PASSES && moved == moved_before) {
                break;
            }
            if pass >= 2 * MAX_PASSES {
                return Err(refused(anyhow!(
                    "process {} starts threads faster than they can be moved; stop it first",
                    self.id
                )));
            }
        }
        Ok(moved)
    }

    /// False if one of a process's threads has ended meanwhile.
    fn put(&self, tid: i32, place: Option<Name>) -> anyhow::Result<bool> {
        let result = match place {
            Some(reserve) => self.device.join(reserve, Thread::Id(tid)),
            None => self.device.leave(Thread::Id(tid)),
        };
        match result.as_ref().map_err(|error| error.cause()) {
            Ok(()) => Ok(true),
            Err(Some(Cause::NoSuchTask | Cause::NotAMember)) if self.whole_process => Ok(false),
            Err(_) => {
                (result.map(|()| false).or_refused()).with_context(|| format!("thread {tid}"))
            }
        }
    }
}
