// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! Moves the threads of a process that goes on starting more.
//!
//! A thread starts in the reserve of the one that started it. The work is therefore done once every
//! thread has been moved before it could start another.

use std::collections::{BTreeMap, BTreeSet};

use anyhow::{Context, anyhow};
use multirsv_client::{Cause, Device, Name, Thread};

use super::thread_list::ThreadList;
use crate::exit::refused;
use crate::live::{self, OrRefused};

/// A pass leaves a thread behind only if one that it had not reached yet started it meanwhile.
const MAX_PASSES: u32 = 100;
/// Looks at the end of the thread list after a pass. Each finds fewer, unless threads start faster
/// than they can be moved.
const MAX_LOOKS: u32 = 32;

/// A reserve, or `None` outside all.
pub type Place = Option<Name>;

/// Moves the threads of one process, or one thread, between reserves.
pub struct Mover<'a> {
    device: &'a Device,
    id: i32,
    whole_process: bool,
    in_kernel: bool,
}

impl<'a> Mover<'a> {
    pub fn new(device: &'a Device, id: i32, one_thread: bool) -> anyhow::Result<Self> {
        let status = std::fs::read(format!("/proc/{id}/status"))
            .map_err(|_| refused(anyhow!("there is no process or thread {id}")))?;
        let leads = String::from_utf8_lossy(&status).contains(&format!("\nTgid:\t{id}\n"));
        Ok(Self {
            device,
            id,
            whole_process: leads && !one_thread,
            in_kernel: false,
        })
    }

    pub fn of_kernel_thread(device: &'a Device, id: i32) -> Self {
        Self {
            device,
            id,
            whole_process: false,
            in_kernel: true,
        }
    }

    /// The process, if all its threads are meant.
    pub fn process(&self) -> Option<i32> {
        self.whole_process.then_some(self.id)
    }

    /// Each thread, with the reserve that it is in.
    pub fn places(&self) -> anyhow::Result<BTreeMap<i32, Place>> {
        self.places_in(&mut self.thread_list())
    }

    fn thread_list(&self) -> ThreadList {
        match self.whole_process {
            true => ThreadList::of(self.id),
            false => ThreadList::default(),
        }
    }

    fn places_in(&self, list: &mut ThreadList) -> anyhow::Result<BTreeMap<i32, Place>> {
        let mut places = BTreeMap::from([(self.id, None)]);
        places.extend(list.read_on().into_iter().map(|tid| (tid, None)));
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
    pub fn move_all(&self, wanted: impl Fn(i32, Place) -> Place) -> anyhow::Result<usize> {
        let (mut tried, mut moved) = (BTreeSet::new(), 0);
        for pass in 1.. {
            let (tried_before, moved_before) = (tried.len(), moved);
            let (mut list, mut destinations) = (self.thread_list(), Vec::new());
            for (tid, now) in self.places_in(&mut list)? {
                let place = wanted(tid, now);
                if place != now && tried.insert(tid) && self.put(tid, place)? {
                    moved += 1;
                }
                destinations.push(place);
            }
            // If all go to one place, so does a new thread, and no one need ask where it is now.
            destinations.dedup();
            if let ([place], true) = (&destinations[..], tried.len() > tried_before) {
                moved += self.catch_up(&mut list, *place)?;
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

    /// Puts the threads that started during a pass in `place`, and returns how many it put.
    ///
    /// Another pass would not do. It takes longer with every thread, and once that is longer than
    /// a new thread takes to start the next, each pass ends one thread behind.
    fn catch_up(&self, list: &mut ThreadList, place: Place) -> anyhow::Result<usize> {
        let mut count = 0;
        for _ in 0..MAX_LOOKS {
            let started = list.read_on();
            if started.is_empty() {
                break;
            }
            for tid in started {
                count += usize::from(self.put(tid, place)?);
            }
        }
        Ok(count)
    }

    /// False if one of a process's threads has ended meanwhile, or had no reserve to leave.
    fn put(&self, tid: i32, place: Place) -> anyhow::Result<bool> {
        let result = match place {
            Some(reserve) if self.in_kernel => self.device.join_kernel_thread(reserve, tid),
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
