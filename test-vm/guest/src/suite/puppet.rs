// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! A process whose threads do what the test says, and the scheduler's word on where they are.

use std::ffi::CStr;

use anyhow::{Context, Result};
use multirsv_client::Device;
use multirsv_guest::clock::{self, eventually, ms, secs};
use multirsv_guest::process::{self, Process, Steps};
use multirsv_guest::sched::{self, Policy};
use multirsv_guest::{check, kernel, reserves, work};

/// Names the calling thread.
pub fn take_name(name: &CStr) -> Result<()> {
    // SAFETY: the name ends in NUL.
    check(unsafe { libc::prctl(libc::PR_SET_NAME, name.as_ptr()) })?;
    Ok(())
}

/// A member is promoted when it wakes, so one that never did would show nothing.
pub fn tick() -> ! {
    loop {
        clock::sleep(ms(20));
    }
}

/// Starts a thread that takes `name`, runs `first` and then ticks.
pub fn start_thread(name: &'static CStr, first: impl FnOnce() -> Result<()> + Send + 'static) {
    std::thread::spawn(move || {
        take_name(name)
            .and_then(|()| first())
            .expect("the thread starts");
        tick()
    });
}

/// Waits for process `pid` to have a thread called `name`.
pub fn thread_named(pid: i32, name: &str) -> Result<i32> {
    let find = || {
        let mut threads = std::fs::read_dir(format!("/proc/{pid}/task"))
            .ok()?
            .flatten();
        let is_it =
            |t: &std::fs::DirEntry| kernel::read(t.path().join("comm")).is_ok_and(|c| c == name);
        threads.find(is_it)?.file_name().to_str()?.parse().ok()
    };
    eventually(&format!("{name} has started"), secs(30), || {
        Ok(find().is_some())
    })?;
    find().context("the thread has gone")
}

/// Waits until the scheduler has thread `tid` at `reserve`'s priority, and on its CPU alone.
pub fn expect_in(reserve: &str, tid: i32) -> Result<()> {
    let mut live = Device::open()?.plan()?.reserves.into_iter();
    let live = live
        .find(|r| r.name == reserve)
        .context("no such reserve")?;
    eventually(&format!("thread {tid} runs in {reserve}"), secs(10), || {
        Ok(sched::policy(tid)? == Policy::Fifo(live.priority)
            && sched::affinity(tid)? == [live.cpu])
    })
    .with_context(|| {
        format!(
            "{:?}, {:?}",
            sched::Standing::of(tid),
            reserves::state(reserve)
        )
    })
}

/// Waits until thread `tid` stands as `expected`, and fails unless it stays so for several ticks.
pub fn expect_out(tid: i32, expected: &sched::Standing) -> Result<()> {
    eventually(
        &format!("thread {tid} has its own settings"),
        secs(10),
        || Ok(sched::Standing::of(tid)? == *expected),
    )
    .with_context(|| format!("{:?}, not {expected:?}", sched::Standing::of(tid)))?;
    clock::sleep(ms(100));
    crate::subject::expect_standing(tid, expected)
}

/// Starts a process with a ticking thread for each of `names`, once `go` has taken a step.
pub fn with_threads(names: &[&'static CStr], go: Option<&Steps>) -> Result<Process> {
    Process::spawn_family(|| {
        if let Some(go) = go {
            go.wait_for(1);
        }
        for name in names {
            start_thread(name, || Ok(()));
        }
        tick()
    })
}

/// Starts a process that sleeps as `user`.
pub fn sleeper_of(user: u32) -> Result<Process> {
    let ready = Steps::default();
    let sleeper = Process::spawn(|| {
        process::become_user(user, &[user])?;
        ready.advance();
        work::doze()
    })?;
    ready.wait_for(1);
    Ok(sleeper)
}
