// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! Policies and affinities, as the scheduler itself reports them. Thread 0 is the caller.

use anyhow::{Context, Result, bail};

use crate::{check, kernel};

/// A scheduling policy with its parameters.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Policy {
    /// `SCHED_OTHER`, at a nice value.
    Other(i32),
    /// `SCHED_BATCH`, at a nice value.
    Batch(i32),
    /// `SCHED_IDLE`.
    Idle,
    /// `SCHED_FIFO`, at a priority.
    Fifo(u32),
    /// `SCHED_RR`, at a priority.
    RoundRobin(u32),
    /// `SCHED_DEADLINE`, with its deadline at the period's end.
    Deadline {
        /// Time in each period.
        runtime: u64,
        /// The period.
        period: u64,
    },
}

impl Policy {
    /// What a process has unless it is changed.
    pub const ORDINARY: Self = Self::Other(0);

    /// Whether it runs ahead of ordinary tasks.
    pub fn is_real_time(self) -> bool {
        !matches!(self, Self::Other(_) | Self::Batch(_) | Self::Idle)
    }
}

/// The first version of `struct sched_attr`.
#[repr(C)]
#[derive(Default)]
struct Attributes {
    size: u32,
    policy: i32,
    flags: u64,
    nice: i32,
    priority: u32,
    runtime: u64,
    deadline: u64,
    period: u64,
}

const SCHED_DEADLINE: i32 = 6;
const RESET_ON_FORK: u64 = 1;
const RECLAIM: u64 = 2;
const FEATURES: &str = "/sys/kernel/debug/sched/features";

fn attributes(tid: i32) -> Result<Attributes> {
    let mut attr = Attributes::default();
    let size = size_of::<Attributes>();
    // SAFETY: `attr` is valid for writes of `size` bytes.
    check(unsafe { libc::syscall(libc::SYS_sched_getattr, tid, &raw mut attr, size, 0) })
        .with_context(|| format!("read the policy of thread {tid}"))?;
    Ok(attr)
}

/// The policy of thread `tid`.
pub fn policy(tid: i32) -> Result<Policy> {
    let attr = attributes(tid)?;
    Ok(match attr.policy {
        libc::SCHED_OTHER => Policy::Other(attr.nice),
        libc::SCHED_BATCH => Policy::Batch(attr.nice),
        libc::SCHED_IDLE => Policy::Idle,
        libc::SCHED_FIFO => Policy::Fifo(attr.priority),
        libc::SCHED_RR => Policy::RoundRobin(attr.priority),
        SCHED_DEADLINE => Policy::Deadline {
            runtime: attr.runtime,
            period: attr.period,
        },
        other => bail!("thread {tid} has the unknown policy {other}"),
    })
}

/// Sets the policy of thread `tid`.
pub fn set_policy(tid: i32, policy: Policy) -> Result<()> {
    set_policy_with(tid, policy, 0)
}

/// Sets the caller's policy, but not that of the children that it goes on to start.
pub fn set_own_policy_only(policy: Policy) -> Result<()> {
    set_policy_with(0, policy, RESET_ON_FORK)
}

/// Sets a `SCHED_DEADLINE` policy that may reclaim idle time.
pub fn set_reclaiming_policy(tid: i32, policy: Policy) -> Result<()> {
    set_policy_with(tid, policy, RECLAIM)
}

fn set_policy_with(tid: i32, policy: Policy, flags: u64) -> Result<()> {
    let size = size_of::<Attributes>() as u32;
    let mut attr = Attributes {
        size,
        flags,
        ..Default::default()
    };
    match policy {
        Policy::Other(nice) => (attr.policy, attr.nice) = (libc::SCHED_OTHER, nice),
        Policy::Batch(nice) => (attr.policy, attr.nice) = (libc::SCHED_BATCH, nice),
        Policy::Idle => attr.policy = libc::SCHED_IDLE,
        Policy::Fifo(priority) => (attr.policy, attr.priority) = (libc::SCHED_FIFO, priority),
        Policy::RoundRobin(priority) => (attr.policy, attr.priority) = (libc::SCHED_RR, priority),
        Policy::Deadline { runtime, period } => {
            attr.policy = SCHED_DEADLINE;
            (attr.runtime, attr.deadline, attr.period) = (runtime, period, period);
        }
    }
    // SAFETY: `attr` is valid for reads of the size that it states.
    check(unsafe { libc::syscall(libc::SYS_sched_setattr, tid, &raw const attr, 0) })
        .with_context(|| format!("give thread {tid} {policy:?}"))?;
    Ok(())
}

/// The CPUs that thread `tid` may run on.
pub fn affinity(tid: i32) -> Result<Vec<u32>> {
    let mut mask = 0u64;
    // SAFETY: `mask` is valid for writes of 8 bytes.
    check(unsafe { libc::syscall(libc::SYS_sched_getaffinity, tid, 8, &raw mut mask) })
        .with_context(|| format!("read the affinity of thread {tid}"))?;
    Ok((0..u64::BITS).filter(|cpu| mask >> cpu & 1 == 1).collect())
}

/// Confines thread `tid` to `cpus`.
pub fn set_affinity(tid: i32, cpus: &[u32]) -> Result<()> {
    let mask = cpus.iter().fold(0u64, |mask, cpu| mask | 1 << cpu);
    // SAFETY: `mask` is valid for reads of 8 bytes.
    check(unsafe { libc::syscall(libc::SYS_sched_setaffinity, tid, 8, &raw const mask) })
        .with_context(|| format!("confine thread {tid} to CPUs {cpus:?}"))?;
    Ok(())
}

/// All of a thread that membership of a reserve changes, and must give back.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Standing {
    /// Its policy.
    pub policy: Policy,
    /// Whether it has `SCHED_RESET_ON_FORK`.
    pub reset_on_fork: bool,
    /// Its affinity.
    pub cpus: Vec<u32>,
}

impl Standing {
    /// The standing of thread `tid`.
    pub fn of(tid: i32) -> Result<Self> {
        Ok(Self {
            policy: policy(tid)?,
            reset_on_fork: attributes(tid)?.flags & RESET_ON_FORK != 0,
            cpus: affinity(tid)?,
        })
    }
}

/// A scheduler feature that is off by default, and on until this is dropped.
pub struct Feature(&'static str);

impl Feature {
    /// Turns on `name`, such as `HRTICK_DL`.
    pub fn enable(name: &'static str) -> Result<Self> {
        kernel::write(FEATURES, name)?;
        Ok(Self(name))
    }
}

impl Drop for Feature {
    fn drop(&mut self) {
        kernel::write(FEATURES, format!("NO_{}", self.0)).expect("it was turned on");
    }
}
