// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! No child is real-time outside a reserve, at whatever point of the fork its parent is taken out.

use std::sync::atomic::{AtomicI32, Ordering::SeqCst};

use anyhow::{Context, Result, ensure};
use multirsv_client::{Arrival, Cause, Device, Reserve, Thread};
use multirsv_guest::clock::{self, ms, us};
use multirsv_guest::process::{Process, Shared, Steps, become_user};
use multirsv_guest::reserves::{self, name, reserve};
use multirsv_guest::sched::{self, Policy};
use multirsv_guest::{check, kernel, tests, work};

use crate::enforcement::preside;
use crate::stage::USER;

tests! {
    Virtual: a_fork_races_a_leave, a_fork_races_clear;
}

extern "C" fn doze(_: *mut libc::c_void) -> i32 {
    work::doze()
}

/// Starts a sleeping sibling of the caller's. It shares the memory, which keeps the fork short.
fn fork_sibling(stack: &mut [u128]) -> Result<i32> {
    let flags = libc::CLONE_VM | libc::CLONE_PARENT | libc::SIGCHLD;
    let top = stack.as_mut_ptr_range().end.cast();
    // SAFETY: the child touches only the stack, and is dead before that is used again.
    Ok(check(unsafe {
        libc::clone(doze, top, flags, std::ptr::null_mut())
    })?)
}

/// A copy that is torn can leave this beside an ordinary policy, where no system call shows it.
/// The scheduler would still let the child take any priority up to it.
fn stored_priority(pid: i32) -> Result<u32> {
    let stat = kernel::read(format!("/proc/{pid}/stat"))?;
    Ok(stat.split(' ').nth(39).context("no rt_priority")?.parse()?)
}

/// Preempts a member's fork with `take_out`, at each point from its start to its end.
fn sweep(take_out: impl Fn(&Device, i32) -> Result<()>) -> Result<()> {
    let plan = [Reserve {
        user: Some(USER),
        arrival: Arrival::Any,
        ..reserve("a", 50, ms(100), ms(100), &[])
    }];
    preside()?;
    let (device, done) = (Device::open()?, Steps::default());
    let child = Shared::<AtomicI32>::default();
    let start_parent = |_| {
        let go = Steps::default();
        let parent = Process::spawn(|| {
            become_user(USER, &[USER])?;
            let mut stack = vec![0; 1024];
            for round in 1.. {
                go.wait_for(round);
                child.store(fork_sibling(&mut stack).unwrap_or(-1), SeqCst);
                done.advance();
            }
            Ok(())
        })?;
        Ok((parent, go))
    };
    // A task is copied forwards or backwards according to its address, so they take turns.
    let parents = (0..7).map(start_parent).collect::<Result<Vec<_>>>()?;
    clock::sleep(ms(20));

    let (mut rounds, mut escapes) = (0, Vec::new());
    // Returns whether the fork was over before the delay was.
    let mut race = |delay| {
        let (parent, go) = &parents[rounds as usize % parents.len()];
        if device.plan()?.reserves.is_empty() {
            reserves::apply(&plan)?;
        }
        device.join(name("a"), Thread::Id(parent.pid()))?;
        ensure!(sched::policy(parent.pid())? == Policy::Fifo(50));
        go.advance();
        clock::sleep(delay);
        let too_late = child.load(SeqCst) != 0;
        take_out(&device, parent.pid())?;
        rounds += 1;
        done.wait_for(rounds);

        let child = child.swap(0, SeqCst);
        ensure!(child > 0, "the fork failed");
        // It is rightly a member if it was born in time.
        match device.leave(Thread::Id(child)) {
            Err(error) if error.cause() != Some(Cause::NotAMember) => return Err(error.into()),
            _ => {}
        }
        let found = (sched::policy(child)?, stored_priority(child)?);
        if found != (Policy::ORDINARY, 0) {
            escapes.push((delay, found));
        }
        // SAFETY: it is an unreaped child, so the id is still its own.
        unsafe {
            libc::kill(child, libc::SIGKILL);
            libc::waitpid(child, std::ptr::null_mut(), 0);
        }
        anyhow::Ok(too_late)
    };
    let mut length = us(2);
    while !race(length)? {
        length += length / 50;
    }
    // The task is copied early on, and its fields within some 100 ns of each other.
    let copy = (us(2)..length / 3).step_by(10);
    // The module's probe comes later, and newer kernels let a probe be preempted.
    for delay in copy.chain((length / 3..length).step_by(40)) {
        race(delay)?;
    }
    println!("{rounds} forks, preempted after up to {length} ns");
    ensure!(
        escapes.is_empty(),
        "{} children kept a policy or a priority, such as {:?}",
        escapes.len(),
        &escapes[..escapes.len().min(5)]
    );
    ensure!(rounds >= 100, "the sweep missed the fork");
    Ok(())
}

fn a_fork_races_a_leave() -> Result<()> {
    sweep(|device, parent| Ok(device.leave(Thread::Id(parent))?))
}

fn a_fork_races_clear() -> Result<()> {
    sweep(|device, _| Ok(device.clear()?))
}
