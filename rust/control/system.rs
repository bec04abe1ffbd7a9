// SPDX-License-Identifier: GPL-2.0

//! Everything that the module knows.

use super::frequency::Clocks;
use super::idling::Idling;
use super::plan::{Entry, Plan};
use super::scaling::{Scaler, Scaling};
use crate::abi::refusal::{self, Refusal};
use crate::abi::uapi::*;
use crate::os::cpu::CpuId;
use crate::os::cpufreq::PolicyId;
use crate::os::governor::Governor;
use crate::os::task;
use crate::os::threads::{Role, TimerThreads};
use crate::os::warn::OrWarn;
use crate::sched::candidates::Candidates;
use crate::sched::cpu::state::CpuState;
use crate::sched::cpu::Cpu;
use core::sync::atomic::AtomicU64;
use kernel::prelude::*;
use kernel::sync::{new_mutex, Mutex};

pub(crate) struct System {
    cpus: KVVec<Cpu>,
    /// Held for every change of the plan or of who is a member, except a fork or an exit.
    pub(super) plan: Pin<KBox<Mutex<Plan>>>,
    pub(super) clocks: Clocks,
    pub(crate) scaling: Scaling,
    pub(super) idling: Idling,
    pub(crate) candidates: Candidates,
    pub(super) timer_threads: TimerThreads,
    /// Counts the times that a guarantee was lost or came back.
    pub(super) guarantee_changes: AtomicU64,
}

impl System {
    pub(crate) fn new(timer_threads: TimerThreads, governor: Governor) -> Result<Self> {
        let mut cpus = KVVec::new();
        for id in CpuId::all() {
            cpus.push(Cpu::new(id)?, GFP_KERNEL)?;
        }
        Ok(Self {
            cpus,
            plan: KBox::pin_init(new_mutex!(Plan::new()), GFP_KERNEL)?,
            clocks: Clocks::new()?,
            scaling: Scaling::new(governor)?,
            idling: Idling::new()?,
            candidates: Candidates::new()?,
            timer_threads,
            guarantee_changes: AtomicU64::new(0),
        })
    }

    pub(crate) fn cpus(&self) -> &[Cpu] {
        &self.cpus
    }

    pub(super) fn scaler(&self) -> Scaler<'_> {
        Scaler {
            scaling: &self.scaling,
            clocks: &self.clocks,
            cpus: &self.cpus,
        }
    }

    /// The CPU that a request names.
    pub(super) fn cpu(&self, number: u32) -> refusal::Result<&Cpu> {
        let highest = self.cpus.len().saturating_sub(1) as u64;
        let refusal = Refusal::new(MULTIRSV_CAUSE_TOO_LARGE, MULTIRSV_FIELD_CPU);
        let cpu = self.cpus.get(number as usize);
        cpu.ok_or(refusal.value(number.into()).limit(highest))
    }

    /// The CPU of a plan's entry, which validation has checked.
    pub(super) fn home(&self, entry: &Entry) -> Option<&Cpu> {
        self.cpu(entry.spec.cpu).ok().or_warn()
    }

    /// Lets go of a policy that cpufreq is removing.
    pub(crate) fn forget_policy(&self, policy: PolicyId) {
        self.clocks.forget(policy);
        self.scaling.transitions.driver_threads.start_over();
    }

    /// A plan may follow the load at once, and needs each enforcer to have reported in.
    pub(crate) fn wait_for_enforcers(&self) -> Result {
        let is_ready = |cpu: &Cpu| !cpu.id().is_online() || cpu.peek(CpuState::is_online);
        for _ in 0..2000 {
            if self.cpus.iter().all(is_ready) {
                return Ok(());
            }
            task::sleep_micros(1000);
        }
        pr_err!("an enforcer thread cannot run: is a SCHED_FIFO 99 task spinning?\n");
        Err(EBUSY)
    }
}

/// Waits until `cpu`'s threads have made the changes that `done` looks for.
///
/// The caller could not make them itself: a member that it was demoting might preempt it.
pub(super) fn enforce_until(cpu: &Cpu, done: impl Fn(&CpuState) -> bool) {
    let mut role = Role::Enforcer;
    // The guard outranks every task, and reserves above pause at the latest, so this ends.
    while !cpu.peek(&done) {
        // If the changes are waiting for a reserve above, a thread would only disturb it.
        let has_changes = cpu.peek(|state| !state.deferred.changes.is_empty());
        if has_changes {
            cpu.call(role);
        }
        if cpu.peek(&done) {
            return;
        }
        task::sleep_micros(100);
        role = if has_changes {
            Role::Guard
        } else {
            Role::Enforcer
        };
    }
}
