// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! A process to do things to, and the two states that it may rightly be in afterwards.
//!
//! These checks ask the scheduler, and wait long enough for any load on the host.

use anyhow::{Context, Result, ensure};
use multirsv_client::{Cause, Device, Job, Reserve};
use multirsv_guest::clock::{self, eventually, ms, secs};
use multirsv_guest::process::Process;
use multirsv_guest::reserves::{self, name, reserve};
use multirsv_guest::sched::{self, Policy, Standing};
use multirsv_guest::work;

pub const RESERVE: &str = "subject";
pub const CPU: u32 = 2;
pub const PRIORITY: u32 = 55;
pub const PATIENCE: u64 = secs(30);

/// A reserve whose spinner is plainly seen both promoted and demoted.
pub fn its_reserve() -> Reserve {
    Reserve {
        cpu: CPU,
        ..reserve(RESERVE, PRIORITY, ms(20), ms(60), &[])
    }
}

/// What a subject does all the time.
#[derive(Clone, Copy, Debug)]
pub enum Habit {
    Spins,
    Sleeps,
    /// Waits for each period, whenever it is in a reserve.
    Waits,
}

impl Habit {
    pub const ALL: [Self; 3] = [Self::Spins, Self::Sleeps, Self::Waits];

    fn pursue(self) -> Result<()> {
        match self {
            Self::Spins => work::spin(),
            Self::Sleeps => work::doze(),
            Self::Waits => {
                let device = Device::open()?;
                loop {
                    match device.wait(Job::new()) {
                        Ok(_) | Err(multirsv_client::Error::Interrupted) => {}
                        Err(error) if error.cause() == Some(Cause::NotAMember) => {
                            clock::sleep(ms(20))
                        }
                        Err(error) => return Err(error.into()),
                    }
                }
            }
        }
    }
}

pub struct Subject {
    pub process: Process,
    /// How it stood before it joined: unlike the default, and unlike any member.
    pub before: Standing,
}

impl Subject {
    /// Starts one, and puts it in [`RESERVE`].
    pub fn join(habit: Habit) -> Result<Self> {
        Self::adopt(Process::spawn(|| habit.pursue())?, Policy::Batch(5))
    }

    /// Gives `process` `policy` and an affinity of its own, and puts it in [`RESERVE`].
    pub fn adopt(process: Process, policy: Policy) -> Result<Self> {
        sched::set_affinity(process.pid(), &[1, 3])?;
        sched::set_policy(process.pid(), policy)?;
        let before = Standing::of(process.pid())?;
        reserves::join(RESERVE, process.pid())?;
        Ok(Self { process, before })
    }

    pub fn pid(&self) -> i32 {
        self.process.pid()
    }

    pub fn expect_restored(&self) -> Result<()> {
        expect_standing(self.pid(), &self.before)
    }
}

/// Fails unless thread `tid` stands as `expected` right now.
pub fn expect_standing(tid: i32, expected: &Standing) -> Result<()> {
    let found = Standing::of(tid)?;
    ensure!(
        found == *expected,
        "thread {tid} has {found:?}, not {expected:?}"
    );
    Ok(())
}

/// Fails unless the spinning thread `tid` is pinned, and neither stuck demoted nor left real-time.
pub fn expect_enforced(tid: i32) -> Result<()> {
    for promoted in [true, false, true] {
        let end = clock::now() + PATIENCE;
        while sched::policy(tid)?.is_real_time() != promoted {
            let stuck = if promoted { "demoted" } else { "real-time" };
            ensure!(
                clock::now() < end,
                "thread {tid} stays {stuck}: {:?}",
                reserves::state(RESERVE)
            );
            clock::sleep(ms(3));
        }
    }
    let cpus = sched::affinity(tid)?;
    ensure!(cpus == [CPU], "thread {tid} may run on CPUs {cpus:?}");
    Ok(())
}

/// Fails unless thread `tid` soon is ordinary, and then stays so for several periods.
pub fn expect_ordinary(tid: i32) -> Result<()> {
    let mut last_seen_promoted = clock::now();
    eventually("it stays an ordinary task", PATIENCE, || {
        for _ in 0..20 {
            if sched::policy(tid)?.is_real_time() {
                last_seen_promoted = clock::now();
            }
            clock::sleep(ms(3));
        }
        Ok(clock::now() - last_seen_promoted > ms(200))
    })
}

/// The ids of the threads in [`RESERVE`], in order.
pub fn members() -> Result<Vec<i32>> {
    let members = Device::open()?.members(name(RESERVE))?;
    let mut tids: Vec<_> = members.iter().map(|member| member.tid).collect();
    tids.sort_unstable();
    Ok(tids)
}

pub fn expect_members(tids: &[i32]) -> Result<()> {
    eventually("the members are right", PATIENCE, || Ok(members()? == tids))
        .with_context(|| format!("{:?}, not {tids:?}", members()))
}
