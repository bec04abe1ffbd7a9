// SPDX-License-Identifier: GPL-2.0

//! Lends the top priority to the threads that a cpufreq driver may wait for, while a change lasts.
//!
//! A driver that talks to a regulator or to firmware waits for an interrupt thread, or for the
//! thread that runs soft timers. Both are below the reserves, and Linux does not say which they are.
//! So every such thread gets the loan at first. One that sits out a few changes in a row is
//! not the driver's, and gets no more of them until a change is late.

use crate::abi::uapi::MULTIRSV_MAX_PRIORITY;
use crate::os::cpu::CpuId;
use crate::os::identity::{all_threads, serves_interrupts, switches_of};
use crate::os::task::{address, Policy, Scheduled, Task, TaskRef};
use crate::sched::cpu::{with_member, Cpu};
use kernel::prelude::*;
use kernel::sync::{new_mutex, Mutex};

const LENT_PRIORITY: u32 = MULTIRSV_MAX_PRIORITY + 1;
/// Two raises and two falls.
const CHANGES_TO_RULE_OUT: u8 = 4;

/// A thread's part in the changes that one CPU makes. Soft timers run where they were started.
#[derive(Default)]
struct Part {
    changes_sat_out: u8,
    /// During a loan, how often it had been switched before.
    switches: Option<u64>,
}

struct Thread {
    task: TaskRef,
    /// During any loan, the policy that it had.
    own: Option<Policy>,
    is_withheld: bool,
    parts: KVVec<Part>,
}

impl Thread {
    fn lend(&mut self, cpus: &[Cpu], cpu: CpuId) -> Option<()> {
        let part = self.parts.get_mut(cpu.number() as usize);
        let part = part.filter(|part| part.changes_sat_out < CHANGES_TO_RULE_OUT)?;
        let switches = switches_of(&self.task);
        if self.own.is_none() {
            // A member has its reserve's priority, and its reserve's budget.
            let is_member = with_member(cpus, &self.task, |_, _, _| Some(())).is_some();
            let own = Policy::held_by(&self.task);
            if is_member
                || self.is_withheld
                || own.is_deadline()
                || own == Policy::fifo(LENT_PRIORITY)
            {
                return None;
            }
            self.task.set_policy(Policy::fifo(LENT_PRIORITY)).ok()?;
            self.own = Some(own);
        }
        part.switches = Some(switches);
        Some(())
    }

    fn end_loan(&mut self, cpu: CpuId, has_changed: bool) -> Option<()> {
        let part = self.parts.get_mut(cpu.number() as usize)?;
        let switches = part.switches.take()?;
        let has_run = switches_of(&self.task) != switches;
        part.changes_sat_out = match has_run {
            true => 0,
            false => (part.changes_sat_out).saturating_add(has_changed.into()),
        };
        if self.parts.iter().all(|part| part.switches.is_none()) {
            self.restore();
        }
        Some(())
    }

    /// A policy that it has been given meanwhile stays.
    fn restore(&mut self) {
        let is_lent = Policy::held_by(&self.task) == Policy::fifo(LENT_PRIORITY);
        if let Some(own) = self.own.take().filter(|_| is_lent) {
            // It fails only for a policy that is not valid, and the thread has had this one.
            let _ = self.task.set_policy(own);
        }
    }
}

pub(super) struct DriverThreads(Pin<KBox<Mutex<KVVec<Thread>>>>);

impl DriverThreads {
    pub(super) fn new() -> Result<Self> {
        Ok(Self(KBox::pin_init(new_mutex!(KVVec::new()), GFP_KERNEL)?))
    }

    /// Finds the threads that there are now, and keeps what it knows of them.
    pub(super) fn survey(&self) -> Result {
        let mut found = KVVec::new();
        for task in all_threads().filter(|task| serves_interrupts(task)) {
            let mut parts = KVVec::new();
            for _ in CpuId::all() {
                parts.push(Part::default(), GFP_KERNEL)?;
            }
            let thread = Thread {
                task,
                own: None,
                is_withheld: false,
                parts,
            };
            found.push(thread, GFP_KERNEL)?;
        }
        let mut threads = self.0.lock();
        for known in threads.iter_mut() {
            let is_same = |new: &&mut Thread| address(&new.task) == address(&known.task);
            match found.iter_mut().find(is_same) {
                Some(new) => core::mem::swap(known, new),
                None => known.restore(),
            }
        }
        core::mem::swap(&mut *threads, &mut found);
        Ok(())
    }

    /// Takes every thread to be the driver's again.
    pub(super) fn start_over(&self) {
        for thread in self.0.lock().iter_mut() {
            (thread.parts.iter_mut()).for_each(|part| part.changes_sat_out = 0);
        }
    }

    /// Runs `change` in the clock thread of `cpu`. That outranks the loans, so it can always end them.
    ///
    /// `change` returns whether the frequency has changed, as otherwise the driver needed no thread.
    pub(super) fn lend_during(&self, cpus: &[Cpu], cpu: CpuId, change: impl FnOnce() -> bool) {
        for thread in self.0.lock().iter_mut() {
            thread.lend(cpus, cpu);
        }
        let has_changed = change();
        for thread in self.0.lock().iter_mut() {
            thread.end_loan(cpu, has_changed);
        }
    }

    /// Runs `work` while `task` has its own policy.
    pub(super) fn without_loan<R>(&self, task: &Task, work: impl FnOnce() -> R) -> R {
        let withhold = |is_withheld| {
            let is_it = |thread: &&mut Thread| address(&thread.task) == address(task);
            if let Some(thread) = self.0.lock().iter_mut().find(is_it) {
                thread.is_withheld = is_withheld;
                thread.restore();
            }
        };
        withhold(true);
        let result = work();
        withhold(false);
        result
    }
}
