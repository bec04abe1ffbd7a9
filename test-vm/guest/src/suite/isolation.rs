// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! Whatever one reserve's members do, the reserves above and below keep their analysed bounds.

use std::io::{Read, Write};
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use anyhow::{Result, ensure};
use multirsv_analysis::Arrival;
use multirsv_client::{Device, Membership, Reserve, Thread};
use multirsv_guest::clock::{self, ms, secs, us};
use multirsv_guest::harness::scaled;
use multirsv_guest::observer::{Observer, Rank};
use multirsv_guest::periodic::Periodic;
use multirsv_guest::process::{Process, Shared};
use multirsv_guest::sched::{self, Policy};
use multirsv_guest::{check, reserves, tests, work};

use crate::enforcement::preside;
use crate::planned::{self, task};

tests! {
    Virtual: beside_a_spinner, beside_one_that_forks_without_end,
        beside_one_that_spawns_threads_without_end, beside_one_that_yields_in_a_loop,
        beside_one_that_changes_its_policy, beside_one_that_switches_as_fast_as_it_can,
        beside_one_that_naps_as_fast_as_it_can, without_enforcement_the_victim_misses,
        reserves_cannot_starve_the_kernels_threads;
    Smp: beside_one_that_changes_its_affinity;
}

const BUDGET: u64 = ms(2);
const PERIOD: u64 = ms(10);

/// What a rogue has to work with.
struct Rogue<'a> {
    device: Device,
    start: u64,
    rounds: &'a AtomicU64,
}

impl Rogue<'_> {
    /// Misbehaves for good. The count of rounds shows the test that it really did.
    fn repeat(&self, mut round: impl FnMut(u64) -> Result<()>) -> Result<()> {
        loop {
            round(self.rounds.fetch_add(1, Relaxed))?;
        }
    }
}

/// Runs `mischief` in a reserve between two victims, each of which must keep its bound.
///
/// The lower victim's bound has room for one of the rogue's budgets, and its period meets the
/// rogue's at every phase.
fn victims_survive(arrival: Arrival, mischief: impl FnOnce(&Rogue) -> Result<()>) -> Result<()> {
    let mut rogue = task("rogue", BUDGET, PERIOD, &[(3 * BUDGET, 4)]);
    (rogue.arrival, rogue.max_members) = (arrival, Some(16));
    let (above, below) = (
        task("above", us(300), us(3700), &[]),
        task("below", ms(6), ms(23), &[]),
    );
    let live = planned::apply(&planned::at_full_speed(vec![above, rogue, below]))?;

    preside()?;
    // It takes most of the ordinary time, as NOPs cost the host less than the rogue's system calls.
    let _hog = work::hog(0, Policy::Other(-8))?;
    let observer = Observer::start_with(scaled(40_000, 900_000), &[])?;
    let (start, span) = (clock::now() + ms(100), scaled(ms(460), secs(10)));
    let rounds = Shared::<AtomicU64>::default();
    let rogue = Process::spawn_family(|| {
        let member = &Membership::join("rogue")?;
        reserves::align(member, start)?;
        mischief(&Rogue {
            device: Device::open()?,
            start,
            rounds: &rounds,
        })
    })?;
    let victims = ["above", "below"].map(|name| (name, live.spawn(name, start, span)));
    let outcomes = victims.map(|(name, victim)| anyhow::Ok((name, victim?.join()?)));
    live.expect_bounds_kept(start, outcomes, observer)?;
    let alive =
        multirsv_guest::process::Entry::of(rogue.pid()).is_some_and(|rogue| rogue.state != 'Z');
    let rounds = rounds.load(Relaxed);
    println!("the rogue did {rounds} rounds");
    ensure!(alive && rounds >= 5, "the rogue gave up");
    Ok(())
}

fn survive(mischief: impl FnOnce(&Rogue) -> Result<()>) -> Result<()> {
    victims_survive(Arrival::Periodic, mischief)
}

fn spin(rogue: &Rogue) -> Result<()> {
    rogue.repeat(|_| {
        work::burn(ms(1));
        Ok(())
    })
}

fn beside_a_spinner() -> Result<()> {
    survive(spin)
}

/// The control: the same victims, and a spinner that holds the rogue's priority by its own means.
fn without_enforcement_the_victim_misses() -> Result<()> {
    let result = survive(|rogue| {
        let policy = sched::policy(0)?;
        rogue.device.leave(Thread::Caller)?;
        sched::set_policy(0, policy)?;
        rogue.repeat(|round| {
            work::burn(BUDGET + BUDGET / 2);
            clock::sleep_until(rogue.start + (round + 1) * PERIOD);
            Ok(())
        })
    });
    ensure!(result.is_err_and(|error| error.to_string().starts_with("below missed")));
    Ok(())
}

fn beside_one_that_forks_without_end() -> Result<()> {
    survive(|rogue| {
        // SAFETY: ignoring a signal needs no handler. It makes the kernel reap the children.
        unsafe { libc::signal(libc::SIGCHLD, libc::SIG_IGN) };
        rogue.repeat(|_| {
            // SAFETY: the child makes no call but `_exit`.
            if check(unsafe { libc::fork() })? == 0 {
                work::burn(ms(3));
                // SAFETY: as above.
                unsafe { libc::_exit(0) };
            }
            Ok(())
        })
    })
}

fn beside_one_that_spawns_threads_without_end() -> Result<()> {
    survive(|rogue| {
        rogue.repeat(|_| {
            std::thread::Builder::new()
                .stack_size(1 << 16)
                .spawn(|| work::burn(us(40)))?;
            Ok(())
        })
    })
}

fn beside_one_that_yields_in_a_loop() -> Result<()> {
    survive(|rogue| {
        let yield_once = || {
            work::burn(us(20));
            std::thread::yield_now();
        };
        std::thread::spawn(move || {
            loop {
                yield_once();
            }
        });
        rogue.repeat(|_| {
            yield_once();
            Ok(())
        })
    })
}

fn beside_one_that_changes_its_policy() -> Result<()> {
    let policies = [
        Policy::Fifo(98),
        Policy::RoundRobin(97),
        Policy::Other(0),
        Policy::Fifo(99),
    ];
    survive(|rogue| {
        rogue.repeat(|round| {
            sched::set_policy(0, policies[round as usize % policies.len()])?;
            work::burn(ms(3));
            Ok(())
        })
    })
}

/// The rogue, once promoted on its own CPU, moves to the victim's, whose plan has no room for it.
fn beside_one_that_changes_its_affinity() -> Result<()> {
    let rogue = Reserve {
        cpu: 2,
        ..reserves::reserve("rogue", 90, BUDGET, PERIOD, &[])
    };
    reserves::apply(&[rogue, reserves::reserve("victim", 50, ms(8), ms(23), &[])])?;
    let observer = Observer::start()?;
    let (start, span) = (clock::now() + ms(100), scaled(ms(460), secs(5)));
    let moves = Shared::<AtomicU64>::default();
    let rogue = reserves::member_from::<()>("rogue", start, |member| {
        loop {
            if sched::policy(0)?.is_real_time() {
                moves.fetch_add(1, Relaxed);
                sched::set_affinity(0, &[0])?;
                work::burn(BUDGET);
                sched::set_affinity(0, &[2])?;
            }
            member.wait()?;
        }
    })?;
    let jobs = Periodic {
        deadline: ms(7),
        ..Periodic::new(start, ms(23), span)
    };
    let outcome = jobs.spawn_in("victim", ms(6))?.join()?;
    let timeline = observer.finish()?;

    let moves = moves.load(Relaxed);
    let trespass = timeline
        .of(rogue.pid())
        .filter(|slice| slice.cpu == 0 && slice.start >= start);
    let trespass = trespass.filter(|slice| slice.rank > Rank::Ordinary);
    let longest = trespass.map(|slice| slice.end - slice.start).max();
    println!("{moves} moves, real-time there for at most {longest:?} ns; {outcome:?}");
    ensure!(moves >= 5, "the rogue gave up");
    outcome.expect_no_miss("the victim")
}

fn beside_one_that_switches_as_fast_as_it_can() -> Result<()> {
    survive(|rogue| {
        let (mut near, mut far) = std::os::unix::net::UnixStream::pair()?;
        std::thread::spawn(move || {
            while far
                .read_exact(&mut [0])
                .and_then(|()| far.write_all(&[0]))
                .is_ok()
            {}
        });
        rogue.repeat(|_| {
            near.write_all(&[0])?;
            Ok(near.read_exact(&mut [0])?)
        })
    })
}

/// Sleep is free under `any`, so each nap buys two switches and a timer interrupt.
fn beside_one_that_naps_as_fast_as_it_can() -> Result<()> {
    victims_survive(Arrival::Any, |rogue| {
        rogue.repeat(|_| {
            clock::sleep(us(20));
            Ok(())
        })
    })
}

/// A forced plan takes the whole CPU for longer than RCU's stall time-out of 21 s. The harness
/// fails any test in which RCU stalls.
fn reserves_cannot_starve_the_kernels_threads() -> Result<()> {
    reserves::apply(&[reserves::reserve("whole", 97, ms(100), ms(100), &[])])?;
    preside()?;
    let observer = Observer::start()?;
    let start = clock::now() + ms(200);
    let spinner = reserves::member_from::<()>("whole", start, |_| work::spin())?;
    clock::sleep_until(start);
    // The kernel's RCU and timer threads have this priority, which the fair server does not help.
    let lowest = work::hog(0, Policy::Fifo(1))?;
    clock::sleep_until(start + secs(24));
    let timeline = observer.finish()?;

    ensure!(timeline.real_time(spinner.pid(), start..start + secs(24)) > secs(22));
    for from in (0..4).map(|part| start + part * secs(6)) {
        let got = timeline.time(lowest.pid(), from..from + secs(6));
        ensure!(got > ms(1), "priority 1 got {got} ns in 6 s");
    }
    Ok(())
}
