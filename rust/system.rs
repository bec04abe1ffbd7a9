// SPDX-License-Identifier: GPL-2.0

//! Everything that the module knows.

use crate::cpu::Cpu;
use crate::directory::{self, MemberId};
use crate::frequency::Clocks;
use crate::os::cpu::{CpuId, Timers};
use crate::os::task::{self, Task};
use crate::plan::Plan;
use crate::state::State;
use core::sync::atomic::AtomicU64;
use kernel::prelude::*;
use kernel::sync::{new_mutex, Arc, Mutex};

pub(crate) struct System {
    cpus: Arc<KVVec<Cpu>>,
    /// Held for every change of the plan or of who is a member, except a fork or an exit.
    pub(crate) plan: Pin<KBox<Mutex<Plan>>>,
    pub(crate) clocks: Clocks,
    /// Counts the times that a guarantee was lost or came back.
    pub(crate) guarantee_changes: AtomicU64,
}

impl System {
    pub(crate) fn new() -> Result<Self> {
        let mut cpus = KVVec::new();
        for id in CpuId::all() {
            cpus.push(Cpu::new(id)?, GFP_KERNEL)?;
        }
        Ok(Self {
            cpus: Arc::new(cpus, GFP_KERNEL)?,
            plan: KBox::pin_init(new_mutex!(Plan::new()), GFP_KERNEL)?,
            clocks: Clocks::new()?,
            guarantee_changes: AtomicU64::new(0),
        })
    }

    pub(crate) fn cpus(&self) -> &[Cpu] {
        &self.cpus
    }

    pub(crate) fn cpu(&self, number: u32) -> Option<&Cpu> {
        self.cpus.get(number as usize)
    }

    /// Calls `work` as [`Cpu::with`] does, on the CPU where `task` is a member, if it is one.
    pub(crate) fn with_member<'a, R>(
        &'a self,
        task: &Task,
        mut work: impl FnMut(&'a Cpu, &mut State, MemberId) -> Option<R>,
    ) -> Option<R> {
        if !directory::may_be_member(task) {
            return None;
        }
        self.cpus
            .iter()
            .filter(|cpu| cpu.may_host(task))
            .find_map(|cpu| {
                cpu.with(|state| {
                    let id = state.find(task)?;
                    work(cpu, state, id)
                })
            })
    }
}

/// Lends each CPU its timer, and takes them all back before they are cancelled.
pub(crate) struct Timekeeping {
    cpus: Arc<KVVec<Cpu>>,
    _timers: Timers,
}

impl Timekeeping {
    /// After the threads that the timers wake have started.
    pub(crate) fn start(system: &System) -> Result<Self> {
        let timers = Timers::new();
        for cpu in system.cpus() {
            cpu.set_timer(Some(timers.of(cpu.id)));
        }
        let this = Self {
            cpus: system.cpus.clone(),
            _timers: timers,
        };
        // A plan may follow the load at once, and needs each enforcer to have reported in.
        let is_ready = |cpu: &Cpu| !cpu.id.is_online() || cpu.peek(State::is_online);
        for _ in 0..2000 {
            if this.cpus.iter().all(is_ready) {
                return Ok(this);
            }
            task::pause(1000);
        }
        pr_err!("an enforcer thread cannot run: is a SCHED_FIFO 99 task spinning?\n");
        Err(EBUSY)
    }
}

impl Drop for Timekeeping {
    fn drop(&mut self) {
        for cpu in self.cpus.iter() {
            cpu.set_timer(None);
        }
    }
}

/// `count` values, for tables that the scheduling path uses and so cannot grow.
pub(crate) fn table<T>(count: usize, mut value: impl FnMut() -> T) -> Result<KVVec<T>> {
    let mut table = KVVec::with_capacity(count, GFP_KERNEL)?;
    for _ in 0..count {
        table.push(value(), GFP_KERNEL)?;
    }
    Ok(table)
}
