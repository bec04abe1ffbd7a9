// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! A search for any way to run at a reserve's priority beyond its budget, or to delay a victim.
//!
//! In each round, unprivileged [actors](actor) make random calls on a [`Stage`], which judges. A
//! seed fixes each actor's choices; how they interleave also depends on what the guest did before.
//! To narrow a failure down, list calls to leave out in `MULTIRSV_SEARCH_WITHOUT`, with commas.

mod actor;

use anyhow::{Context, Result, ensure};
use multirsv_analysis::{Arrival, Task};
use multirsv_guest::clock::{self, ms};
use multirsv_guest::locks::KernelLocks;
use multirsv_guest::{check, harness, tests, tool};
use rand::seq::IndexedRandom;
use rand::{Rng, SeedableRng};
use rand_pcg::Pcg64;

use crate::planned::Live;
use crate::stage::{self, Stage, admit, granted, on_cpu, victim};
use actor::{ACTORS, Actor, PROGRAM, Props};

tests! {
    Virtual: on_one_cpu;
    Smp: on_four_cpus;
}

/// Too short for the fair server to cut in, even if the actors starve all ordinary work.
const ROUND: u64 = ms(240);

fn tasks_of_cpu_0() -> Vec<Task> {
    let at_any_time = Task {
        arrival: Arrival::Any,
        ..granted("low", ms(3), ms(30))
    };
    vec![
        granted("a", ms(2), ms(10)),
        victim("victim", ms(1), ms(13)),
        at_any_time,
        victim("last", ms(1), ms(37)),
    ]
}

fn on_one_cpu() -> Result<()> {
    search(tasks_of_cpu_0(), &[0], 8)
}

/// CPUs 0 and 1 have reserves, and CPU 2 has none. The actors keep off CPU 3.
fn on_four_cpus() -> Result<()> {
    let mut tasks = tasks_of_cpu_0();
    tasks.push(on_cpu(1, victim("first", ms(1), ms(7))));
    tasks.push(on_cpu(1, granted("b", ms(4), ms(20))));
    search(tasks, &[0, 1, 2], 3)
}

fn search(tasks: Vec<Task>, cpus: &[u32], rounds: u64) -> Result<()> {
    // Reading it from the host would make the clock leap.
    tool::run(&mut std::process::Command::new(PROGRAM))?.expect(0)?;
    // SAFETY: no pointers.
    check(unsafe { libc::prctl(libc::PR_SET_CHILD_SUBREAPER, 1) })?;
    let (live, kernel_locks) = (admit(tasks)?, KernelLocks::load()?);
    let mut inheritances = 0;
    for seed in harness::search_seeds(rounds) {
        println!("seed {seed}");
        let result = play(&live, &kernel_locks, cpus, seed);
        // SAFETY: a null status is allowed. The actors' children have been killed with them.
        while unsafe { libc::wait(std::ptr::null_mut()) } > 0 {}
        inheritances += result.with_context(|| format!("the round of --seed {seed}"))?;
    }
    ensure!(inheritances > 0, "no reserve's priority was ever lent");
    Ok(())
}

/// Plays one round. Returns how often a thread inherited a reserve's priority.
fn play(live: &Live, kernel_locks: &KernelLocks, cpus: &[u32], seed: u64) -> Result<usize> {
    let mut random = Pcg64::seed_from_u64(seed);
    let granted = live.plan.reserves.iter().filter(|it| it.user.is_some());
    let reserves: Vec<_> = granted.collect();
    let props = Props::new(&reserves, cpus, kernel_locks, &mut random)?;
    let mut stage = Stage::set(live, ROUND)?;
    let start = stage.start;
    for number in 0..ACTORS {
        let actor = Actor::new(&props, number, random.random());
        let pid = if number < ACTORS / 3 {
            stage.outsider(*cpus.choose(&mut random).context("no CPU")?, || {
                clock::sleep_until(start - ms(1));
                actor.act_for_good()
            })?
        } else {
            let reserve = reserves.choose(&mut random).context("no reserve")?;
            stage.member(&reserve.name.to_string(), |_| actor.act_for_good())?
        };
        props.introduce(number, pid);
    }
    let timeline = stage.judge()?;
    let is_a_reserves = |priority: &u32| reserves.iter().any(|it| it.priority == *priority);
    let inheritances = stage::inheritances(&timeline).filter(is_a_reserves);
    let (inheritances, calls) = (inheritances.count(), props.calls_made());
    println!("{calls} calls, {inheritances} inheritances");
    ensure!(calls >= ACTORS as u64, "the actors made {calls} calls");
    Ok(inheritances)
}
