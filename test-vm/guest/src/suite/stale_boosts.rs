// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! A lock's owner can keep a priority that its waiter has lost. The module takes that back, and
//! leaves the owner's policy as it was.
//!
//! A real-time priority is left behind only by a rare race. A nice value always is: Linux passes
//! it to the owner when the waiter blocks, and does not pass on a later change.

use anyhow::{Result, ensure};
use multirsv_guest::clock::{self, ms, us};
use multirsv_guest::harness::scaled;
use multirsv_guest::locks::Lock;
use multirsv_guest::process::{Entry, Process, Steps};
use multirsv_guest::sched::{self, Policy};
use multirsv_guest::tests;

tests! {
    Virtual: an_owner_loses_a_priority_that_its_waiter_has_lost;
    Debug: an_ordinary_owner_is_never_seen_with_another_policy;
}

const FAVOURED: i32 = -20;

/// A process that has `policy`, holds `lock`, and runs often.
fn owner_of(lock: &Lock, policy: Policy) -> Result<Process> {
    let steps = Steps::default();
    let owner = Process::spawn(|| {
        sched::set_policy(0, policy)?;
        lock.take()?;
        steps.advance();
        loop {
            clock::sleep(us(200));
        }
    })?;
    steps.wait_for(1);
    Ok(owner)
}

/// Two processes that leave the owner of `lock` with a stale priority, again and again.
fn go_on_leaving_boosts(lock: &Lock) -> Result<[Process; 2]> {
    let waiter = Process::spawn(|| {
        loop {
            sched::set_policy(0, Policy::Other(FAVOURED))?;
            let _timed_out = lock.take_by(clock::now() + ms(2));
        }
    })?;
    let renicer = Process::spawn(|| {
        loop {
            sched::set_policy(waiter.pid(), Policy::ORDINARY)?;
            clock::sleep(us(500));
        }
    })?;
    Ok([renicer, waiter])
}

fn an_owner_loses_a_priority_that_its_waiter_has_lost() -> Result<()> {
    for policy in [Policy::ORDINARY, Policy::Batch(0), Policy::Idle] {
        let lock = Lock::default();
        let owner = owner_of(&lock, policy)?;
        let waiter = Process::spawn(|| {
            sched::set_policy(0, Policy::Other(FAVOURED))?;
            Ok(lock.take()?)
        })?;
        for nice in [FAVOURED, -10, 0] {
            sched::set_policy(waiter.pid(), Policy::Other(nice))?;
            clock::sleep(ms(10));
            let found = Entry::of(owner.pid()).map(|entry| entry.priority - 20);
            ensure!(
                found == Some(nice),
                "{policy:?} runs as nice {found:?} for a waiter at {nice}"
            );
            ensure!(sched::policy(owner.pid())? == policy, "{policy:?} is lost");
        }
    }
    Ok(())
}

fn an_ordinary_owner_is_never_seen_with_another_policy() -> Result<()> {
    let lock = Lock::default();
    let owner = owner_of(&lock, Policy::ORDINARY)?;
    let _others = go_on_leaving_boosts(&lock)?;
    for look in 0..scaled(20_000, 1_000_000) {
        let found = sched::policy(owner.pid())?;
        ensure!(found == Policy::ORDINARY, "look {look} found {found:?}");
    }
    Ok(())
}
