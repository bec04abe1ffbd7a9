// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! The same races over and over, for the debug kernel's checkers to watch.

use anyhow::{Result, ensure};
use multirsv_client::{Device, Reserve, Thread};
use multirsv_guest::clock::{self, eventually, ms, us};
use multirsv_guest::harness::{random, scaled};
use multirsv_guest::kernel::Module;
use multirsv_guest::process::{Process, Steps};
use multirsv_guest::reserves::{self, name, reserve};
use multirsv_guest::sched::Policy;
use multirsv_guest::{tests, work};
use rand::Rng;

use crate::subject::*;

tests! {
    Debug: join_and_kill, load_and_unload_under_load;
}

/// Budgets so short that demotions and promotions are always in flight.
fn busy_plan() -> [Reserve; 2] {
    let on = |name, cpu| Reserve {
        cpu,
        ..reserve(name, PRIORITY, ms(1), ms(8), &[(ms(3), 4)])
    };
    [on(RESERVE, CPU), on("other", 1)]
}

fn join_and_kill() -> Result<()> {
    reserves::apply(&busy_plan())?;
    let (cycles, killers) = (scaled(60, 10_000), 2);
    let kill_many = |killer| {
        let (device, mut random) = (Device::open()?, random(killer));
        for cycle in 1..=cycles / killers {
            let joins_itself = random.random_bool(0.5);
            let victim = Process::<()>::spawn(|| {
                if joins_itself {
                    device.join(name(RESERVE), Thread::Caller)?;
                }
                loop {
                    work::burn(us(300));
                    let _ = device.wait(Default::default());
                }
            })?;
            if !joins_itself {
                device.join(name(RESERVE), Thread::Id(victim.pid()))?;
            }
            clock::sleep(random.random_range(0..ms(6)));
            victim.signal(libc::SIGKILL)?;
            // These race with its death, so either answer is right.
            let _ = match random.random_range(0..3) {
                0 => device.join(name("other"), Thread::Id(victim.pid())),
                1 => device.leave(Thread::Id(victim.pid())),
                _ => device.members(name(RESERVE)).map(drop),
            };
            if cycle % 250 == 0 {
                println!("killer {killer}: {cycle} cycles");
            }
        }
        Ok(())
    };
    let running: Vec<_> = (0..killers)
        .map(|killer| Process::spawn(|| kill_many(killer)))
        .collect();
    running.into_iter().try_for_each(|killer| killer?.join())?;
    expect_members(&[])?;
    // A member goes at its last switch, which can come after it has been reaped.
    eventually("the other reserve is empty", PATIENCE, || {
        Ok(reserves::state("other")?.member_count == 0)
    })?;

    reserves::apply(&[its_reserve()])?;
    expect_enforced(Subject::join(Habit::Spins)?.pid())
}

fn load_and_unload_under_load() -> Result<()> {
    reserves::apply(&busy_plan())?;
    let go = Steps::default();
    let breeder = Process::spawn_family(|| {
        go.wait_for(1);
        loop {
            std::thread::spawn(|| work::burn(us(200)))
                .join()
                .expect("no panic");
        }
    })?;
    let napper = Process::spawn(|| {
        loop {
            clock::sleep(ms(1));
        }
    })?;
    let subjects = [
        Subject::join(Habit::Spins)?,
        Subject::adopt(breeder, Policy::Other(3))?,
        Subject::adopt(napper, Policy::Idle)?,
    ];
    go.advance();

    let mut random = random(0);
    for cycle in 1..=scaled(3, 200) {
        reserves::apply_at(100_000 * random.random_range(15..=20), &busy_plan())?;
        for subject in &subjects {
            reserves::join([RESERVE, "other"][random.random_range(0..2)], subject.pid())?;
        }
        clock::sleep(random.random_range(0..ms(80)));
        if random.random_bool(0.3) {
            Device::open()?.clear()?;
        }
        Module::multirsv().unload()?;
        subjects.iter().try_for_each(Subject::expect_restored)?;
        // A thread that was born as the module went must not keep what the module gave.
        for thread in std::fs::read_dir(format!("/proc/{}/task", subjects[1].pid()))?.flatten() {
            let tid = thread.file_name().to_string_lossy().parse()?;
            if let Ok(found) = multirsv_guest::sched::Standing::of(tid) {
                ensure!(
                    found == subjects[1].before,
                    "a new thread was left with {found:?}"
                );
            }
        }
        Module::multirsv().load()?;
        if cycle % 10 == 0 {
            println!("{cycle} cycles");
        }
    }
    Ok(())
}
