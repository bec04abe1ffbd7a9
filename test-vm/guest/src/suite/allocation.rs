// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! Each allocation fails in turn, by the kernel's fault injection: calls happen whole or not at all.

use std::fs::File;
use std::os::unix::fs::FileExt;

use anyhow::{Result, ensure};
use multirsv_client::{Device, Reserve, Thread};
use multirsv_guest::clock::ms;
use multirsv_guest::harness::scaled;
use multirsv_guest::kernel::{self, Module};
use multirsv_guest::process::Process;
use multirsv_guest::reserves::{self, clock_at, name, reserve};
use multirsv_guest::sched::Standing;
use multirsv_guest::{tests, work};

use crate::frequency::{expect_pinned, expect_released};
use crate::selection::named;
use crate::subject::*;

tests! {
    Debug + FaultInjection: apply_is_all_or_nothing, join_and_fork_are_all_or_nothing,
        a_failed_load_leaves_nothing, select_is_all_or_nothing;
}

/// Fails chosen allocations of the calling thread.
struct Injector(File);

impl Injector {
    fn new() -> Result<Self> {
        kernel::write("/sys/kernel/debug/failslab/ignore-gfp-wait", "N")?;
        kernel::write("/sys/kernel/debug/failslab/verbose", 0)?;
        Ok(Self(
            File::options()
                .read(true)
                .write(true)
                .open("/proc/thread-self/fail-nth")?,
        ))
    }

    /// Runs `call` with its `nth` allocation failing. Also returns how many more it would have had
    /// to make for that: 0 if the fault struck.
    fn during<T>(&self, nth: u32, call: impl FnOnce() -> T) -> Result<(T, u32)> {
        let (request, mut left) = (nth.to_string(), [0; 16]);
        self.0.write_at(request.as_bytes(), 0)?;
        let result = call();
        let length = self.0.read_at(&mut left, 0)?;
        self.0.write_at(b"0", 0)?;
        Ok((
            result,
            std::str::from_utf8(&left[..length])?.trim().parse()?,
        ))
    }

    /// Fails each allocation of `call` in turn. `judge` learns whether the call succeeded.
    fn sweep<T>(
        &self,
        mut call: impl FnMut() -> multirsv_client::Result<T>,
        mut judge: impl FnMut(bool) -> Result<()>,
    ) -> Result<u32> {
        let mut failures = 0;
        for nth in 1.. {
            let (result, left) = self.during(nth, &mut call)?;
            if let Err(error) = &result {
                ensure!(
                    left == 0 && error.errno() == libc::ENOMEM,
                    "allocation {nth}: {error}"
                );
                failures += 1;
            }
            judge(result.is_ok())?;
            if left > 0 {
                break;
            }
        }
        Ok(failures)
    }
}

fn apply_is_all_or_nothing() -> Result<()> {
    let on = |name, cpu, budget| Reserve {
        cpu,
        ..reserve(name, 40, budget, ms(50), &[])
    };
    let old = reserves::plan(
        clock_at(1_800_000),
        &[
            its_reserve(),
            on("goes", CPU, ms(1)),
            on("changes", CPU, ms(1)),
        ],
    );
    let mut new = reserves::plan(
        clock_at(1_900_000),
        &[
            its_reserve(),
            on("comes", 0, ms(1)),
            on("changes", 3, ms(2)),
        ],
    );
    new.notes = b"notes".to_vec();
    let device = Device::open()?;
    reserves::replace(&device, old.clone())?;
    let (stays, goes) = (Subject::join(Habit::Spins)?, Subject::join(Habit::Sleeps)?);
    let is_live = |plan: &multirsv_client::Plan| {
        anyhow::Ok(
            multirsv_client::Plan {
                generation: 0,
                ..device.plan()?
            } == *plan,
        )
    };

    reserves::join("goes", goes.pid())?;
    let failures = Injector::new()?.sweep(
        || reserves::replace(&device, new.clone()),
        |applied| {
            if applied {
                ensure!(is_live(&new)?);
                expect_pinned(0, 1_900_000)?;
                goes.expect_restored()?;
                reserves::replace(&device, old.clone())?;
                reserves::join("goes", goes.pid())?;
            }
            ensure!(is_live(&old)? && reserves::state("goes")?.member_count == 1);
            expect_pinned(CPU, 1_800_000)?;
            expect_released(0)
        },
    )?;
    println!("{failures} allocations failed an apply");
    ensure!(failures > 0, "no fault struck");
    expect_enforced(stays.pid())?;

    // Giving everything back must not depend on memory.
    Injector::new()?.sweep(
        || device.clear(),
        |cleared| {
            ensure!(cleared, "clear failed");
            stays.expect_restored()?;
            reserves::replace(&device, old.clone())?;
            reserves::join(RESERVE, stays.pid())
        },
    )?;
    Ok(())
}

fn join_and_fork_are_all_or_nothing() -> Result<()> {
    reserves::apply(&[its_reserve()])?;
    let (device, injector) = (Device::open()?, Injector::new()?);
    let subject = Subject::join(Habit::Sleeps)?;
    let thread = Thread::Id(subject.pid());
    device.leave(thread)?;
    let failures = injector.sweep(
        || device.join(name(RESERVE), thread),
        |joined| {
            if joined {
                device.leave(thread)?;
            }
            ensure!(members()?.is_empty());
            subject.expect_restored()
        },
    )?;
    let reads = injector.sweep(|| Device::open()?.members(name(RESERVE)), |_| Ok(()))?;
    ensure!(failures + reads > 0, "no fault struck");

    // A child is a member, or else an ordinary task. The module's turn comes late in a fork.
    let before = Standing::of(0)?;
    device.join(name(RESERVE), Thread::Caller)?;
    let fork = || Process::<()>::spawn(|| work::doze());
    let total = u32::from(u16::MAX) - injector.during(u16::MAX.into(), fork)?.1;
    let forks =
        (total.saturating_sub(scaled(8, total)) + 1..=total).map(|nth| injector.during(nth, fork));
    let children: Vec<_> = forks.filter_map(|fork| fork.ok()?.0.ok()).collect();
    device.clear()?;
    for child in &children {
        let policy = multirsv_guest::sched::policy(child.pid())?;
        ensure!(policy == before.policy, "a child was left with {policy:?}");
    }
    Ok(())
}

fn select_is_all_or_nothing() -> Result<()> {
    reserves::apply(&[its_reserve()])?;
    let (device, injector, reserve) = (Device::open()?, Injector::new()?, name(RESERVE));
    let subject = Subject::join(Habit::Sleeps)?;
    device.leave(Thread::Id(subject.pid()))?;
    let (old, new) = (named("old"), named("*"));
    let failures = injector.sweep(
        || device.select(reserve, subject.pid(), &new),
        |selected| {
            if selected {
                ensure!(members()? == [subject.pid()]);
                injector
                    .during(1, || device.stop_selecting(None, subject.pid()))?
                    .0?;
            }
            ensure!(members()?.is_empty());
            subject.expect_restored()
        },
    )?;
    device.set_selector(reserve, &old)?;
    let own_failures = injector.sweep(
        || device.set_selector(reserve, &new),
        |set| {
            ensure!(device.selector(reserve)? == *if set { &new } else { &old });
            Ok(device.set_selector(reserve, &old)?)
        },
    )?;
    ensure!(failures > 0 && own_failures > 0, "no fault struck");
    Ok(())
}

fn a_failed_load_leaves_nothing() -> Result<()> {
    let (module, injector) = (Module::multirsv(), Injector::new()?);
    module.unload()?;
    let (loaded, left) = injector.during(u16::MAX.into(), || module.load())?;
    loaded?;
    // The module's own allocations come late in a load; only uevents, which may fail, follow.
    let total = u32::from(u16::MAX) - left;
    let mut failures = 0;
    for nth in (1..=total).rev().step_by(scaled(32, 1)) {
        if failures == scaled(4, total) {
            break;
        }
        if module.is_loaded() {
            module.unload()?;
        }
        let loaded = injector.during(nth, || module.load())?.0;
        println!("allocation {nth} of {total}: {loaded:?}");
        failures += u32::from(loaded.is_err());
        ensure!(loaded.is_ok() == module.is_loaded());
        ensure!(
            loaded.is_ok() || Device::open().is_err(),
            "the device outlived a failed load"
        );
    }
    ensure!(failures > 0, "no fault struck");
    if !module.is_loaded() {
        module.load()?;
    }
    reserves::apply(&[its_reserve()])?;
    expect_enforced(Subject::join(Habit::Spins)?.pid())
}
