// SPDX-License-Identifier: GPL-2.0

//! Multi-granularity CPU reserves for PREEMPT_RT.
//!
//! Probes on the scheduler charge each reserve's [`budget`], a hard timer ends it, and a thread on
//! each CPU moves the reserve's members between `SCHED_FIFO` and their ordinary policy.
//! `docs/architecture.md` describes the contexts.
//!
//! Lock order:
//!
//! 1. `File::watch`, `System::plan` (mutexes, never held together)
//! 2. `Clocks::holds` (mutex)
//! 3. the scheduler's run-queue and `pi_lock` locks, which probes are called under
//! 4. `Cpu::state` (raw, interrupts off; one CPU's at a time)
//! 5. the hrtimer base lock

#![deny(unsafe_code)]
#![deny(clippy::arithmetic_side_effects, clippy::indexing_slicing)]
#![deny(clippy::unwrap_used, clippy::expect_used, clippy::panic)]

mod agenda;
mod apply;
#[allow(dead_code, unreachable_pub)] // The simulator uses more of it.
#[path = "budget/src/machine.rs"]
mod budget;
mod cpu;
mod device;
mod directory;
mod frequency;
mod hooks;
mod job;
mod journal;
mod keeper;
mod ledger;
mod list;
mod load;
mod member;
mod membership;
mod os;
#[path = "budget/src/pause.rs"]
mod pause;
mod plan;
mod refusal;
mod report;
mod reserve;
mod roster;
mod state;
mod system;
mod uapi;
mod validate;

use kernel::prelude::*;
use os::cpufreq::PolicyWatch;
use os::device::Device;
use os::entry::Published;
use os::probes::Probes;
use os::threads::{Keeper, Role, Threads};
use system::{System, Timekeeping};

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
    _timekeeping: Timekeeping,
    _guards: Threads,
    _enforcers: Threads,
    _keeper: Keeper,
    system: Published,
}

impl kernel::Module for Multirsv {
    fn init(_module: &'static ThisModule) -> Result<Self> {
        let (cpus, most) = (os::cpu::limit(), uapi::MULTIRSV_MAX_CPUS);
        if cpus > most {
            pr_err!("{cpus} possible CPUs, and at most {most} are supported: boot with nr_cpus=\n");
            return Err(ENODEV);
        }
        let system = Published::new(System::new()?)?;
        let keeper = Keeper::start()?;
        let enforcers = Threads::start(Role::Enforcer)?;
        let guards = Threads::start(Role::Guard)?;
        let timekeeping = Timekeeping::start(&system)?;
        let policies = PolicyWatch::start();
        let probes = Probes::register()?;
        Ok(Self {
            _device: Device::register()?,
            _probes: probes,
            _policies: policies,
            _timekeeping: timekeeping,
            _guards: guards,
            _enforcers: enforcers,
            _keeper: keeper,
            system,
        })
    }
}

impl Drop for Multirsv {
    fn drop(&mut self) {
        // First, while the probes still charge: a member left promoted could starve this thread.
        apply::clear(&self.system);
    }
}
