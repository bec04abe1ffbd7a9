// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! However a member's priority comes to another thread, it goes no further than the budget.
//!
//! The [`Stage`] judges. Each test adds only the proof that its case came about.

use std::io::ErrorKind;
use std::ops::Range;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use anyhow::{Result, ensure};
use multirsv_client::{Device, Membership, Thread};
use multirsv_guest::clock::{self, ms, secs, us};
use multirsv_guest::locks::{Condition, KernelLock, KernelLocks, Lock};
use multirsv_guest::observer::Timeline;
use multirsv_guest::process::{Shared, Steps};
use multirsv_guest::sched::{self, Policy};
use multirsv_guest::{check, tests, work};

use crate::planned::Live;
use crate::stage::{OWN_PRIORITY, Stage, TURNS_COST, admit, granted, inheritances, on_cpu, victim};

tests! {
    Virtual: a_waiter_times_out, a_waiter_gets_a_signal, a_waiter_is_killed, a_waiter_is_taken_out,
        the_owner_leaves_after_requeueing_its_sibling, the_owner_leaves_while_it_is_boosted,
        the_owner_is_demoted_with_its_waiter, the_owner_dies,
        the_owner_wakes_after_the_budget_has_ended, a_chain_is_waited_for,
        the_head_of_a_chain_times_out, the_budget_ends_while_a_long_chain_is_unboosted,
        a_waiter_meets_a_deadlock_that_is_being_detected,
        a_kernel_mutex_is_waited_for_through_signals, a_kernel_spinlock_is_waited_for;
    Smp: busy_cpus_that_share_no_lock_pass, the_owner_is_on_another_cpu_with_reserves,
        the_owner_is_on_a_cpu_without_reserves;
}

const BUDGET: u64 = ms(1);
const PERIOD: u64 = ms(10);
const SPAN: u64 = ms(120);
/// When a waiter is disturbed: it has lent its priority, and has budget left.
const SOON: u64 = us(300);

fn admit_three() -> Result<Live> {
    admit(vec![
        granted("a", BUDGET, PERIOD),
        victim("victim", ms(2), ms(20)),
        granted("low", ms(1), ms(40)),
    ])
}

fn send(pid: i32, signal: i32) -> Result<()> {
    // SAFETY: the cast is not reaped before it is judged, so the id is still its own.
    check(unsafe { libc::kill(pid, signal) })?;
    Ok(())
}

/// Does `disturb` soon after each period of `a` starts.
fn in_each_period(stage: &Stage, mut disturb: impl FnMut() -> Result<()>) -> Result<()> {
    for start in (stage.start..stage.end).step_by(PERIOD as usize) {
        clock::sleep_until(start + SOON);
        disturb()?;
    }
    Ok(())
}

/// Starts an outsider that takes `lock` and spins from the start of the play.
fn spinning_owner(stage: &mut Stage, cpu: u32, lock: &Lock) -> Result<i32> {
    let start = stage.start;
    stage.outsider(cpu, || {
        lock.take()?;
        clock::sleep_until(start - ms(1));
        work::spin()
    })
}

/// Starts an outsider for each lock but the last, which holds it and waits for the next.
fn link(stage: &mut Stage, locks: &[Lock]) -> Result<()> {
    let all_held = clock::now() + (stage.start - clock::now()) * 3 / 4;
    for pair in locks.windows(2) {
        stage.outsider(0, || {
            pair[0].take()?;
            clock::sleep_until(all_held);
            Ok(pair[1].take()?)
        })?;
    }
    Ok(())
}

fn wait_for_good(lock: &Lock) -> impl FnOnce(&Membership) -> Result<()> {
    |_| Ok(lock.take()?)
}

fn expect_time_out(lock: &Lock, instant: u64) -> Result<()> {
    let result = lock.take_by(instant).map_err(|error| error.kind());
    ensure!(result == Err(ErrorKind::TimedOut), "{result:?}");
    Ok(())
}

/// How long thread `tid` ran at the priority of `a` within `span`.
fn lent(live: &Live, timeline: &Timeline, tid: i32, span: Range<u64>) -> u64 {
    timeline.time_at(live.reserve("a").priority, tid, span)
}

fn expect_lent(live: &Live, timeline: &Timeline, tid: i32, time: u64) -> Result<()> {
    let lent = lent(live, timeline, tid, 0..u64::MAX);
    ensure!(lent >= time, "thread {tid} was lent {lent} ns, not {time}");
    Ok(())
}

/// A member's waits time out, at the head of a chain of `length` locks.
fn time_out_behind(length: usize) -> Result<()> {
    let (live, time_outs) = (admit_three()?, Shared::<AtomicU64>::default());
    let locks: Vec<_> = (0..length).map(|_| Lock::default()).collect();
    let mut stage = Stage::set(&live, SPAN)?;
    let owner = spinning_owner(&mut stage, 0, &locks[length - 1])?;
    link(&mut stage, &locks)?;
    stage.member("a", |member| {
        loop {
            expect_time_out(&locks[0], clock::now() + SOON)?;
            time_outs.fetch_add(1, Relaxed);
            member.wait()?;
        }
    })?;
    let timeline = stage.judge()?;
    ensure!(time_outs.load(Relaxed) >= 3, "the waiter is stuck");
    expect_lent(&live, &timeline, owner, SOON)
}

fn a_waiter_times_out() -> Result<()> {
    time_out_behind(1)
}

fn the_head_of_a_chain_times_out() -> Result<()> {
    time_out_behind(4)
}

/// A member waits for a spinning outsider, and `disturb` gets the member's id.
fn disturb_waiter(disturb: impl FnOnce(&Stage, i32) -> Result<()>) -> Result<()> {
    let (live, lock) = (admit_three()?, Lock::default());
    let mut stage = Stage::set(&live, SPAN)?;
    let owner = spinning_owner(&mut stage, 0, &lock)?;
    let waiter = stage.member("a", wait_for_good(&lock))?;
    disturb(&stage, waiter)?;
    expect_lent(&live, &stage.judge()?, owner, SOON / 2)
}

fn a_waiter_gets_a_signal() -> Result<()> {
    disturb_waiter(|stage, waiter| in_each_period(stage, || send(waiter, libc::SIGUSR1)))
}

fn a_waiter_is_killed() -> Result<()> {
    disturb_waiter(|stage, waiter| {
        clock::sleep_until(stage.start + SOON);
        send(waiter, libc::SIGKILL)
    })
}

fn a_waiter_is_taken_out() -> Result<()> {
    disturb_waiter(|stage, waiter| {
        let device = Device::open()?;
        clock::sleep_until(stage.start + SOON);
        Ok(device.leave(Thread::Id(waiter))?)
    })
}

/// Both have one priority, so the requeue changes none, and the kernel traces nothing.
fn the_owner_leaves_after_requeueing_its_sibling() -> Result<()> {
    let (live, lock, condition) = (admit_three()?, Lock::default(), Condition::default());
    let left = Shared::<AtomicU64>::default();
    let mut stage = Stage::set(&live, SPAN)?;
    let never = stage.end + secs(10);
    stage.member("a", |_| Ok(condition.wait_to_take(&lock, never)?))?;
    let owner = stage.member("a", |member| {
        let device = Device::open()?;
        member.wait()?;
        lock.take()?;
        ensure!(condition.requeue(&lock)? == 1, "no one waited");
        device.leave(Thread::Caller)?;
        left.store(1, Relaxed);
        work::spin()
    })?;
    let timeline = stage.judge()?;
    ensure!(left.load(Relaxed) == 1, "the owner never left");
    expect_lent(&live, &timeline, owner, 2 * BUDGET)
}

/// A member of `reserve` spins with a lock, which a member of `a` waits for from its next period.
/// `disturb` then gets the owner's id. Returns whether the waiter came to have the lock.
fn disturb_owner(reserve: &str, disturb: impl FnOnce(i32) -> Result<()>) -> Result<bool> {
    let (live, lock) = (admit_three()?, Lock::default());
    let (held, taken) = (Steps::default(), Shared::<AtomicU64>::default());
    let mut stage = Stage::set(&live, SPAN)?;
    let start = stage.start;
    let owner = stage.outsider(0, || {
        lock.take()?;
        let member = Membership::join(reserve)?;
        held.advance();
        multirsv_guest::reserves::align(&member, start)?;
        member.wait()?;
        work::spin()
    })?;
    held.wait_for(1);
    // The owner spins from the second period of `low` at the latest.
    let blocks = start + 5 * PERIOD;
    stage.member("a", |member| {
        while member.wait()?.start_ns < blocks {}
        lock.take()?;
        taken.store(1, Relaxed);
        work::spin()
    })?;
    clock::sleep_until(blocks + SOON);
    disturb(owner)?;
    expect_lent(&live, &stage.judge()?, owner, SOON / 2)?;
    Ok(taken.load(Relaxed) == 1)
}

fn the_owner_leaves_while_it_is_boosted() -> Result<()> {
    let device = Device::open()?;
    disturb_owner("low", |owner| Ok(device.leave(Thread::Id(owner))?)).map(drop)
}

fn the_owner_is_demoted_with_its_waiter() -> Result<()> {
    disturb_owner("a", |_| Ok(())).map(drop)
}

fn the_owner_dies() -> Result<()> {
    let taken = disturb_owner("low", |owner| send(owner, libc::SIGKILL))?;
    ensure!(taken, "the waiter never got the lock");
    Ok(())
}

/// No thread of the reserve wants the CPU as its budget ends, and then one that it boosts does.
fn the_owner_wakes_after_the_budget_has_ended() -> Result<()> {
    let (live, lock) = (admit_three()?, Lock::default());
    let bursts = Shared::<AtomicU64>::default();
    let mut stage = Stage::set(&live, SPAN)?;
    let start = stage.start;
    let owner = stage.outsider(0, || {
        lock.take()?;
        loop {
            let period = bursts.fetch_add(1, Relaxed);
            clock::sleep_until(start + period * PERIOD + 3 * BUDGET);
            work::burn(3 * BUDGET);
        }
    })?;
    for _ in 0..2 {
        stage.member("a", wait_for_good(&lock))?;
    }
    let timeline = stage.judge()?;
    let lent = inheritances(&timeline).any(|priority| priority == live.reserve("a").priority);
    ensure!(lent && timeline.time(owner, start..u64::MAX) > 30 * BUDGET);
    Ok(())
}

fn a_chain_is_waited_for() -> Result<()> {
    let (live, locks) = (admit_three()?, <[Lock; 4]>::default());
    let mut stage = Stage::set(&live, SPAN)?;
    let owner = spinning_owner(&mut stage, 0, &locks[3])?;
    link(&mut stage, &locks)?;
    stage.member("a", wait_for_good(&locks[0]))?;
    stage.member("low", wait_for_good(&locks[1]))?;
    expect_lent(&live, &stage.judge()?, owner, 10 * BUDGET)
}

/// A waiter that gives up unboosts the chain itself, link by link, and can be preempted between.
/// If it is demoted then, it no longer waits for anything, and the far end still has its priority.
fn the_budget_ends_while_a_long_chain_is_unboosted() -> Result<()> {
    const LINKS: usize = 40;
    let (live, time_outs) = (admit_three()?, Shared::<AtomicU64>::default());
    let locks: Vec<_> = (0..=LINKS).map(|_| Lock::default()).collect();
    let (budget_ends, bursts) = (Steps::default(), Shared::<AtomicU64>::default());
    let mut stage = Stage::set(&live, 2 * SPAN)?;
    let start = stage.start;
    // The far end sleeps while the head runs, or it would keep the head from the CPU.
    stage.outsider(0, || {
        locks[LINKS].take()?;
        loop {
            budget_ends.wait_for(bursts.fetch_add(1, Relaxed) as u32 + 1);
            work::burn(2 * BUDGET);
        }
    })?;
    link(&mut stage, &locks)?;
    // This takes the CPU from the demoted head, so that the head cannot finish.
    stage.outsider(0, || {
        sched::set_policy(0, Policy::Fifo(OWN_PRIORITY))?;
        for period in 0.. {
            clock::sleep_until(start + period * PERIOD + BUDGET - us(100));
            budget_ends.advance();
            work::burn(2 * BUDGET);
        }
        Ok(())
    })?;
    stage.member("a", |member| {
        for period in 0.. {
            let began = member.wait()?.start_ns;
            // Each budget ends at another point of the loop.
            work::burn(BUDGET / 2 + period * us(7));
            while clock::now() < began + 2 * BUDGET {
                expect_time_out(&locks[0], began)?;
                time_outs.fetch_add(1, Relaxed);
            }
        }
        Ok(())
    })?;
    let timeline = stage.judge()?;
    let (time_outs, changes) = (
        time_outs.load(Relaxed),
        inheritances(&timeline).count() as u64,
    );
    ensure!(
        time_outs >= 20 && changes >= 20 * 2 * LINKS as u64 && bursts.load(Relaxed) >= 10,
        "{time_outs} time-outs changed {changes} priorities"
    );
    Ok(())
}

/// A thread that closes a ring of locks is in it until the kernel has walked round and refused. If
/// it is preempted there and the ring is boosted, the links then lend the priority to each other.
fn a_waiter_meets_a_deadlock_that_is_being_detected() -> Result<()> {
    let (live, ring, side) = (admit_three()?, <[Lock; 8]>::default(), Lock::default());
    let (refusals, waits) = (
        Shared::<AtomicU64>::default(),
        Shared::<AtomicU64>::default(),
    );
    let mut stage = Stage::set(&live, SPAN)?;
    let start = stage.start;
    let owner = stage.outsider(0, || {
        ring[ring.len() - 1].take()?;
        side.take()?;
        loop {
            let waits_before = waits.load(Relaxed);
            let next = (clock::now().max(start) - start) / PERIOD + 1;
            clock::sleep_until(start + next * PERIOD - us(500));
            while waits.load(Relaxed) == waits_before {
                let result = ring[0].take().map_err(|error| error.kind());
                ensure!(result == Err(ErrorKind::Deadlock), "{result:?}");
                refusals.fetch_add(1, Relaxed);
            }
            work::burn(3 * BUDGET);
        }
    })?;
    link(&mut stage, &ring)?;
    stage.member("a", |member| {
        loop {
            member.wait()?;
            waits.fetch_add(1, Relaxed);
            ensure!(side.take_by(clock::now() + SOON).is_err());
        }
    })?;
    let timeline = stage.judge()?;
    ensure!(refusals.load(Relaxed) >= 10 && waits.load(Relaxed) >= 5);
    expect_lent(&live, &timeline, owner, 1)
}

fn wait_in_the_kernel(lock: KernelLock) -> Result<()> {
    let (live, locks) = (admit_three()?, KernelLocks::load()?);
    let mut stage = Stage::set(&live, SPAN)?;
    let start = stage.start;
    let owner = stage.outsider(0, || {
        clock::sleep_until(start - ms(1));
        Ok(locks.hold(lock, 2 * SPAN)?)
    })?;
    let waiter = stage.member("a", |member| {
        while locks.hold(lock, 0).is_err() {
            member.wait()?;
        }
        Ok(())
    })?;
    in_each_period(&stage, || send(waiter, libc::SIGUSR1))?;
    expect_lent(&live, &stage.judge()?, owner, SOON)
}

fn a_kernel_mutex_is_waited_for_through_signals() -> Result<()> {
    wait_in_the_kernel(KernelLock::Mutex)
}

fn a_kernel_spinlock_is_waited_for() -> Result<()> {
    wait_in_the_kernel(KernelLock::Spinlock)
}

/// The control for the stage's allowance for CPUs that take turns.
fn busy_cpus_that_share_no_lock_pass() -> Result<()> {
    let live = admit(vec![
        granted("a", BUDGET, PERIOD),
        victim("victim", ms(1), ms(13)),
        on_cpu(1, victim("first", ms(1), ms(3))),
        on_cpu(1, granted("b", ms(2), ms(7))),
    ])?;
    let mut stage = Stage::set(&live, SPAN)?;
    let spinner = stage.member("a", |_| work::spin())?;
    stage.member("b", |_| work::spin())?;
    stage.outsider(2, || work::spin())?;
    expect_lent(&live, &stage.judge()?, spinner, SPAN / PERIOD * BUDGET / 2)
}

const LONG_BUDGET: u64 = ms(20);
const LONG_PERIOD: u64 = ms(50);

/// A member on CPU 0 waits for a spinning outsider on `cpu`. Returns what that is lent in each period.
fn wait_across_cpus(cpu: u32) -> Result<[u64; 2]> {
    let live = admit(vec![
        granted("a", LONG_BUDGET, LONG_PERIOD),
        on_cpu(1, victim("victim", us(300), ms(2))),
    ])?;
    let lock = Lock::default();
    let mut stage = Stage::set(&live, 2 * LONG_PERIOD)?;
    let owner = spinning_owner(&mut stage, cpu, &lock)?;
    stage.member("a", wait_for_good(&lock))?;
    let starts = [stage.start, stage.start + LONG_PERIOD];
    let timeline = stage.judge()?;
    Ok(starts.map(|start| lent(&live, &timeline, owner, start..start + LONG_PERIOD)))
}

fn the_owner_is_on_another_cpu_with_reserves() -> Result<()> {
    ensure!(wait_across_cpus(1)? != [0, 0], "nothing was lent");
    Ok(())
}

/// The waiter spins in the kernel while the owner runs, and the two share the budget. The waiter
/// starts alone, until the owner's CPU has had its turn, so the owner gets half of the rest.
fn the_owner_is_on_a_cpu_without_reserves() -> Result<()> {
    let (lent, half) = (wait_across_cpus(2)?, (LONG_BUDGET - TURNS_COST) / 2);
    ensure!(
        lent.iter().all(|&time| time >= half),
        "it was lent {lent:?} ns, not {half} in each period"
    );
    Ok(())
}
