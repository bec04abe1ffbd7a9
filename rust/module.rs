// SPDX-License-Identifier: GPL-2.0

//! Multi-granularity CPU reserves for PREEMPT_RT.
//!
//! Probes on the scheduler charge each reserve's budget, a hard timer ends it, and a thread on
//! each CPU moves the reserve's members between `SCHED_FIFO` and their ordinary policy.
//!
//! Each folder imports only from those after it: [`control`], which may sleep; [`sched`], which
//! may not; [`abi`]; [`collections`]; [`budget`]; [`os`].
//!
//! `docs/architecture.md` has the contexts and the lock order.

#![deny(unsafe_code)]
#![deny(clippy::arithmetic_side_effects, clippy::indexing_slicing)]
#![deny(clippy::unwrap_used, clippy::expect_used, clippy::panic)]

mod abi;
#[allow(dead_code, unreachable_pub)] // The simulator uses more of it.
#[path = "budget/src"]
mod budget {
    pub(crate) mod costs;
    pub(crate) mod machine;
    pub(crate) mod pause;
    pub(crate) mod sprint;
}
mod collections;
mod control;
mod entry;
mod os;
mod sched;

use abi::uapi::MULTIRSV_MAX_CPUS;
use control::system::System;
use entry::Published;
use kernel::prelude::*;
use kernel::sync::Arc;
use os::cpufreq::PolicyWatch;
use os::device::Device;
use os::governor::Governor;
use os::probes::Probes;
use os::threads::{Role, Threads, TimerThreads, Worker};
use os::timer::Timer;

module! {
    type: Multirsv,
    name: "multirsv",
    description: "Multi-granularity CPU reserves",
    license: "GPL",
}

/// Made from the last field to the first, and dropped from the first to the last.
struct Multirsv {
    _device: Device,
    _probes: Probes,
    _policies: Option<PolicyWatch>,
    _timers: Timers,
    _clock_threads: Threads,
    _guards: Threads,
    _enforcers: Threads,
    _worker: Worker,
    system: Published,
}

impl kernel::Module for Multirsv {
    #[allow(unsafe_code)]
    fn init(_module: &'static ThisModule) -> Result<Self> {
        let cpus = os::cpu::limit();
        let most = MULTIRSV_MAX_CPUS.min(os::affinity::Affinity::CPUS);
        if cpus > most {
            pr_err!("{cpus} possible CPUs, and at most {most} are supported: boot with nr_cpus=\n");
            return Err(ENODEV);
        }
        // SAFETY: This runs once. `system` is made first, so it is dropped after every
        // registration: as a local if one of them fails, and otherwise as the last field.
        // Timer threads and the governor come with a plan, which `drop` clears.
        unsafe {
            let shared = System::new(TimerThreads::new(), Governor::new())?;
            let shared = Arc::new(shared, GFP_KERNEL)?;
            let system = Published::new(shared.clone());
            let worker = Worker::start()?;
            let enforcers = Threads::start(Role::Enforcer)?;
            let guards = Threads::start(Role::Guard)?;
            let clock_threads = Threads::start(Role::Clock)?;
            let timers = Timers(shared);
            for cpu in system.cpus() {
                drop(cpu.replace_timer(Some(Timer::new(cpu.id())?)));
            }
            system.wait_for_enforcers()?;
            let policies = PolicyWatch::start();
            let probes = Probes::register()?;
            Ok(Self {
                _device: Device::register()?,
                _probes: probes,
                _policies: policies,
                _timers: timers,
                _clock_threads: clock_threads,
                _guards: guards,
                _enforcers: enforcers,
                _worker: worker,
                system,
            })
        }
    }
}

impl Drop for Multirsv {
    fn drop(&mut self) {
        // First, while the probes still charge: a member left promoted could starve this thread.
        control::apply::clear(&self.system);
        // A fork that copied a member's policy needs the probe to put the child right.
        os::task::sleep_micros(100_000);
    }
}

/// Takes each CPU's timer back when it is dropped.
struct Timers(Arc<System>);

impl Drop for Timers {
    fn drop(&mut self) {
        for cpu in self.0.cpus() {
            drop(cpu.replace_timer(None));
        }
    }
}
