// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! `SELECT` itself, and members that hand the CPU to each other.

use std::sync::atomic::{AtomicU32, Ordering::SeqCst};

use anyhow::{Result, ensure};
use multirsv_client::{Arrival, Cause, Device, Reserve, Selector};
use multirsv_guest::clock::{self, ms, us};
use multirsv_guest::process::{Process, Shared, become_user, in_child};
use multirsv_guest::reserves::{self, expect_refusal, name, reserve};
use multirsv_guest::sched::Standing;
use multirsv_guest::{tests, work};

use crate::puppet::*;
use crate::subject::{RESERVE, expect_members, its_reserve};

tests! {
    Virtual: members_hand_over_by_yielding, selecting_needs_what_joining_does;
    Debug: short_lived_threads_leave_nothing;
}

pub fn named(pattern: &str) -> Selector {
    let mut selector = Selector::default();
    selector.threads.push(pattern.into());
    selector
}

fn members_hand_over_by_yielding() -> Result<()> {
    const HAND_OFFS: u32 = 20;
    reserves::apply(&[Reserve {
        arrival: Arrival::Any,
        ..reserve("app", 60, ms(8), ms(20), &[])
    }])?;
    let (turn, start) = (Shared::<AtomicU32>::default(), clock::now() + ms(100));
    let player = |side: u32| {
        let turn = &turn;
        Process::spawn(move || {
            reserves::join("app", 0)?;
            turn.load(SeqCst);
            // Both run out of budget first, so that they start as ordinary tasks.
            work::burn(ms(10));
            clock::sleep_until(start);
            for mine in (side..HAND_OFFS).step_by(2) {
                while turn.load(SeqCst) != mine {
                    std::thread::yield_now();
                }
                turn.fetch_add(1, SeqCst);
            }
            let took = clock::now() - start;
            // An exit takes longer than all the hand-offs.
            clock::sleep(ms(50));
            Ok(took)
        })
    };
    let (first, second) = (player(0)?, player(1)?);
    let took = first.join()?.max(second.join()?);
    println!("{HAND_OFFS} hand-offs took {took} ns");
    ensure!(took < us(500), "{HAND_OFFS} hand-offs took {took} ns");
    Ok(())
}

fn selecting_needs_what_joining_does() -> Result<()> {
    const USER: u32 = 1000;
    let open = Reserve {
        user: Some(USER),
        ..reserve("open", 60, ms(2), ms(10), &[])
    };
    reserves::apply(&[open, reserve("closed", 61, ms(2), ms(10), &[])])?;
    let (device, all) = (Device::open()?, named("*"));
    let (roots, theirs) = (with_threads(&[], None)?, sleeper_of(USER)?);
    device.set_selector(name("closed"), &named("a?"))?;
    device.select(name("closed"), roots.pid(), &all)?;
    in_child(|| {
        become_user(USER, &[USER])?;
        ensure!(device.selector(name("closed"))? == named("a?"));
        expect_refusal(
            device.set_selector(name("open"), &all),
            Cause::NeedsCapSysNice,
        )?;
        expect_refusal(device.select(name("closed"), 0, &all), Cause::NotGranted)?;
        expect_refusal(
            device.select(name("open"), roots.pid(), &all),
            Cause::NotYourTask,
        )?;
        expect_refusal(device.stop_selecting(None, roots.pid()), Cause::NotYourTask)?;
        Ok(device.select(name("open"), theirs.pid(), &all)?)
    })?;
    expect_in("closed", roots.pid())?;
    expect_in("open", theirs.pid())?;
    device.clear()?;
    expect_out(theirs.pid(), &Standing::of(0)?)
}

/// The module holds each candidate until the worker has seen it, which may be after its end.
fn short_lived_threads_leave_nothing() -> Result<()> {
    reserves::apply(&[its_reserve()])?;
    let mut selector = named("servo");
    selector.real_time = true;
    let churn = || {
        Process::spawn(|| {
            Device::open()?.select(name(RESERVE), 0, &selector)?;
            for _ in 0..15 {
                let thread =
                    std::thread::spawn(|| take_name(c"servo").and_then(|()| take_name(c"other")));
                in_child(|| take_name(c"servo"))?;
                thread.join().expect("no panic")?;
            }
            Ok(())
        })
    };
    let (first, second) = (churn()?, churn()?);
    first.join()?;
    second.join()?;
    expect_members(&[])
}
