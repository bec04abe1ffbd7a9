// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! A process that makes random calls, of the kinds that any program may. Many fail, as they should.

use std::os::unix::process::CommandExt;
use std::process::Command;
use std::sync::atomic::{AtomicI32, AtomicU64, Ordering::Relaxed};

use anyhow::Result;
use multirsv_client::{Device, Job, Reserve, Thread};
use multirsv_guest::clock::{self, ms, us};
use multirsv_guest::locks::{Condition, KernelLock, KernelLocks, Lock};
use multirsv_guest::process::{self, Shared};
use multirsv_guest::sched::{self, Policy};
use multirsv_guest::{check, work};
use rand::seq::IndexedRandom;
use rand::{Rng, SeedableRng};
use rand_pcg::Pcg64;

use crate::stage::{LOWERED_BY, OWN_PRIORITY};

pub const ACTORS: usize = 9;
/// What children turn into.
pub const PROGRAM: &str = "/bin/true";
const LOCKS: usize = 4;

type Call = fn(&mut Actor) -> Result<()>;

/// Each call, with how likely it is.
const CALLS: &[(&str, u32, Call)] = &[
    ("sleep", 6, |actor| actor.sleep()),
    ("wait", 4, |actor| actor.wait_for_period()),
    ("yield", 2, |actor| actor.give_way()),
    ("timer", 2, |actor| actor.set_timer()),
    ("lock", 4, |actor| Ok(actor.lock().take()?)),
    ("timed-lock", 10, |actor| actor.take_in_time()),
    ("try-lock", 2, |actor| Ok(actor.lock().try_take()?)),
    ("requeue-wait", 3, |actor| actor.wait_to_be_requeued()),
    ("requeue", 5, |actor| actor.requeue()),
    ("futex", 3, |actor| actor.wait_or_wake()),
    ("kernel-lock", 5, |actor| actor.hold_kernel_lock()),
    ("signal", 5, |actor| actor.signal()),
    ("fork", 2, |actor| actor.fork()),
    ("thread", 2, |actor| actor.start_thread()),
    ("policy", 2, |actor| actor.change_policy()),
    ("lower", 1, |actor| actor.lower_priority()),
    ("affinity", 2, |actor| actor.change_affinity()),
    ("join", 4, |actor| actor.join()),
    ("leave", 2, |actor| actor.leave()),
];

/// What the actors of one round share.
pub struct Props<'a> {
    reserves: &'a [&'a Reserve],
    cpus: &'a [u32],
    kernel_locks: &'a KernelLocks,
    device: Device,
    /// Each round leaves some calls out, so that the rest meet more often.
    calls: Vec<(u32, Call)>,
    locks: [(Lock, Condition); LOCKS],
    plain: Condition,
    pids: Shared<[AtomicI32; ACTORS]>,
    calls_made: Shared<AtomicU64>,
}

impl<'a> Props<'a> {
    pub fn new(
        reserves: &'a [&'a Reserve],
        cpus: &'a [u32],
        kernel_locks: &'a KernelLocks,
        random: &mut Pcg64,
    ) -> Result<Self> {
        let banned = std::env::var("MULTIRSV_SEARCH_WITHOUT").unwrap_or_default();
        let is_banned = |name| banned.split(',').any(|banned| banned == name);
        let (kept, omitted): (Vec<_>, Vec<_>) = CALLS
            .iter()
            .partition(|call| random.random_bool(0.7) && !is_banned(call.0));
        let omitted: Vec<_> = omitted.into_iter().map(|call: &(_, _, _)| call.0).collect();
        println!("without {omitted:?}");
        let mut calls: Vec<_> = kept.into_iter().map(|call| (call.1, call.2)).collect();
        // Without these two, no round would get anywhere.
        calls.push((12, |actor| actor.work()));
        calls.push((14, |actor| actor.release()));
        Ok(Self {
            reserves,
            cpus,
            kernel_locks,
            device: Device::open()?,
            calls,
            locks: Default::default(),
            plain: Condition::default(),
            pids: Shared::default(),
            calls_made: Shared::default(),
        })
    }

    pub fn introduce(&self, number: usize, pid: i32) {
        self.pids[number].store(pid, Relaxed);
    }

    pub fn calls_made(&self) -> u64 {
        self.calls_made.load(Relaxed)
    }
}

pub struct Actor<'a> {
    props: &'a Props<'a>,
    /// Children and threads have none, and start none of their own.
    number: Option<usize>,
    random: Pcg64,
    child: Option<i32>,
}

/// `sched_setscheduler` checks the caller's rights before it takes a lock. A thread that lowers its
/// priority just as another takes it out can therefore keep it, so no actor is open to both.
fn may_be_moved(number: usize) -> bool {
    number % 3 != 0
}

impl<'a> Actor<'a> {
    pub fn new(props: &'a Props, number: usize, seed: u64) -> Self {
        Self {
            props,
            number: Some(number),
            random: Pcg64::seed_from_u64(seed),
            child: None,
        }
    }

    pub fn act_for_good(mut self) -> Result<()> {
        process::be_interrupted_by(libc::SIGALRM)?;
        loop {
            self.act();
        }
    }

    fn act(&mut self) {
        let chosen = self
            .props
            .calls
            .choose_weighted(&mut self.random, |call| call.0);
        let _ = chosen.expect("there are calls").1(self);
        self.props.calls_made.fetch_add(1, Relaxed);
    }

    /// An actor for a child or a thread, which makes a few calls and ends with what it holds.
    fn understudy(&mut self) -> impl FnOnce() + Send + use<'a> {
        let calls = self.random.random_range(0..12);
        let mut actor = Self {
            number: None,
            ..Self::new(self.props, 0, self.random.random())
        };
        move || (0..calls).for_each(|_| actor.act())
    }

    /// From 10 µs to 10 ms, with each order of magnitude as likely as the next.
    fn time(&mut self) -> u64 {
        let least = us(10) << self.random.random_range(0..10);
        self.random.random_range(least..2 * least)
    }

    fn pair(&mut self) -> &'a (Lock, Condition) {
        &self.props.locks[self.random.random_range(0..LOCKS)]
    }

    fn lock(&mut self) -> &'a Lock {
        &self.pair().0
    }

    /// The caller, as 0, or an actor that others may move.
    fn target(&mut self) -> i32 {
        let number = self.random.random_range(0..2 * ACTORS);
        let pid = self.props.pids.get(number).filter(|_| may_be_moved(number));
        pid.map_or(0, |pid| pid.load(Relaxed))
    }

    fn work(&mut self) -> Result<()> {
        work::burn(self.time());
        Ok(())
    }

    fn sleep(&mut self) -> Result<()> {
        clock::sleep(self.time());
        Ok(())
    }

    fn wait_for_period(&mut self) -> Result<()> {
        self.props.device.wait(Job::new())?;
        Ok(())
    }

    fn give_way(&mut self) -> Result<()> {
        std::thread::yield_now();
        Ok(())
    }

    fn set_timer(&mut self) -> Result<()> {
        let timeval = |time| libc::timeval {
            tv_sec: 0,
            tv_usec: (time / us(1)) as _,
        };
        let timer = libc::itimerval {
            it_value: timeval(self.time()),
            it_interval: timeval(self.random.random_range(0..3) * ms(3)),
        };
        // SAFETY: `timer` is valid for reads, and the old value is not asked for.
        check(unsafe { libc::syscall(libc::SYS_setitimer, libc::ITIMER_REAL, &timer, 0usize) })?;
        Ok(())
    }

    fn take_in_time(&mut self) -> Result<()> {
        Ok(self.lock().take_by(clock::now() + self.time())?)
    }

    /// Gives up about half of what it holds.
    fn release(&mut self) -> Result<()> {
        for (lock, _) in &self.props.locks {
            if self.random.random() && lock.release().is_err() {
                lock.free_if_orphaned();
            }
        }
        Ok(())
    }

    fn wait_to_be_requeued(&mut self) -> Result<()> {
        let (lock, condition) = self.pair();
        Ok(condition.wait_to_take(lock, clock::now() + 4 * self.time())?)
    }

    fn requeue(&mut self) -> Result<()> {
        for (lock, condition) in &self.props.locks {
            condition.requeue(lock)?;
        }
        Ok(())
    }

    fn wait_or_wake(&mut self) -> Result<()> {
        if self.random.random() {
            Ok(self.props.plain.wait(self.time())?)
        } else {
            Ok(self.props.plain.wake()?)
        }
    }

    fn hold_kernel_lock(&mut self) -> Result<()> {
        let lock = [KernelLock::Mutex, KernelLock::Spinlock][self.random.random_range(0..2)];
        Ok(self.props.kernel_locks.hold(lock, self.time())?)
    }

    fn signal(&mut self) -> Result<()> {
        let pid = self.props.pids[self.random.random_range(0..ACTORS)].load(Relaxed);
        let signals: &[_] = match self.random.random_range(0..4) {
            0 => &[libc::SIGSTOP, libc::SIGCONT],
            _ => &[libc::SIGUSR1],
        };
        for &signal in signals {
            // SAFETY: actors are not reaped before all are killed, so the id is still an actor's.
            check(unsafe { libc::kill(pid, signal) })?;
        }
        Ok(())
    }

    /// Starts a child, which exits or turns into [`PROGRAM`]. Its last one is killed first.
    fn fork(&mut self) -> Result<()> {
        if self.number.is_none() {
            return Ok(());
        }
        if let Some(child) = self.child {
            // SAFETY: it is an unreaped child, so the id is still its own.
            let reaped = unsafe {
                libc::kill(child, libc::SIGKILL);
                libc::waitpid(child, std::ptr::null_mut(), libc::WNOHANG)
            };
            if reaped == 0 {
                return Ok(());
            }
        }
        let (play, execs) = (self.understudy(), self.random.random());
        self.child = None;
        // SAFETY: glibc keeps the allocator usable in the child, which never returns from here.
        match check(unsafe { libc::fork() })? {
            0 => {
                play();
                if execs {
                    let _ = Command::new(PROGRAM).exec();
                }
                // SAFETY: leaves without running the destructors of what the parent owns.
                unsafe { libc::_exit(0) }
            }
            child => self.child = Some(child),
        }
        Ok(())
    }

    /// Makes a few calls beside a thread of its own.
    fn start_thread(&mut self) -> Result<()> {
        if self.number.is_some() {
            let (theirs, ours) = (self.understudy(), self.understudy());
            std::thread::scope(|scope| {
                let builder = std::thread::Builder::new().stack_size(1 << 16);
                builder.spawn_scoped(scope, theirs)?;
                ours();
                // The thread may be waiting for one of these, and it is about to be joined.
                for (lock, _) in &self.props.locks {
                    let _ = lock.release();
                }
                anyhow::Ok(())
            })?;
        }
        Ok(())
    }

    fn change_policy(&mut self) -> Result<()> {
        let policies = [
            Policy::ORDINARY,
            Policy::Other(self.random.random_range(0..3)),
            Policy::Batch(0),
            Policy::Fifo(OWN_PRIORITY),
            Policy::RoundRobin(1),
            // It has no right to this one.
            Policy::Fifo(99),
        ];
        let policy = policies[self.random.random_range(0..policies.len())];
        if self.random.random_ratio(1, 8) {
            return sched::set_own_policy_only(policy);
        }
        sched::set_policy(self.target(), policy)
    }

    /// The scheduler lets a real-time thread take any lower priority, whatever its limit.
    fn lower_priority(&mut self) -> Result<()> {
        let is_promoted = |priority| self.props.reserves.iter().any(|it| it.priority == priority);
        match sched::policy(0)? {
            Policy::Fifo(priority)
                if is_promoted(priority) && !self.number.is_some_and(may_be_moved) =>
            {
                sched::set_own_policy_only(Policy::Fifo(priority - LOWERED_BY))
            }
            _ => Ok(()),
        }
    }

    fn change_affinity(&mut self) -> Result<()> {
        let mut cpus = self.props.cpus.to_vec();
        cpus.retain(|_| self.random.random_bool(0.6));
        sched::set_affinity(self.target(), &cpus)
    }

    fn join(&mut self) -> Result<()> {
        let reserve = self.props.reserves.choose(&mut self.random);
        let name = reserve.expect("there are reserves").name;
        Ok(self.props.device.join(name, Thread::Id(self.target()))?)
    }

    fn leave(&mut self) -> Result<()> {
        Ok(self.props.device.leave(Thread::Id(self.target()))?)
    }
}
