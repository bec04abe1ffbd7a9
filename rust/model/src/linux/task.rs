// SPDX-License-Identifier: GPL-2.0

//! A task's fields, and the coroutine that runs its code.

use super::locks::Lock;
use super::{choose, cpu, kernel, leak, scheduler, US};
use crate::glue::c::task_struct;
use corosensei::{stack::DefaultStack, Coroutine, Yielder};
use serde::{Deserialize, Serialize};
use std::cell::{Cell, RefCell};
use std::fmt;

pub type TaskRef = &'static Task;

/// The kernel's priority of an ordinary task. A lower number runs first.
pub const ORDINARY: i32 = 120;
pub const DEFAULT_SLACK: u64 = 50 * US;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub enum Policy {
    #[default]
    Other,
    Batch,
    Idle,
    Fifo(u32),
    RoundRobin(u32),
    Deadline,
}

impl Policy {
    pub fn from_numbers(class: u32, priority: u32) -> Option<Self> {
        Some(match (class, priority) {
            (0, 0) => Self::Other,
            (1, 1..=99) => Self::Fifo(priority),
            (2, 1..=99) => Self::RoundRobin(priority),
            (3, 0) => Self::Batch,
            (5, 0) => Self::Idle,
            _ => return None,
        })
    }

    /// Its `SCHED_` number and its real-time priority.
    pub fn numbers(self) -> (u32, u32) {
        match self {
            Self::Other => (0, 0),
            Self::Fifo(priority) => (1, priority),
            Self::RoundRobin(priority) => (2, priority),
            Self::Batch => (3, 0),
            Self::Idle => (5, 0),
            Self::Deadline => (6, 0),
        }
    }

    pub fn kernel_priority(self) -> i32 {
        match self {
            Self::Deadline => -1,
            Self::Fifo(priority) | Self::RoundRobin(priority) => 99 - priority as i32,
            _ => ORDINARY,
        }
    }

    pub fn is_real_time(self) -> bool {
        self.kernel_priority() < ORDINARY
    }
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum State {
    #[default]
    New,
    Running,
    Interruptible,
    Uninterruptible,
    Dead,
}

#[derive(Default)]
pub struct Task {
    pub tid: usize,
    address: usize,
    pub name: RefCell<String>,
    pub process: Cell<usize>,
    pub cgroup: Cell<&'static str>,
    pub is_kernel_thread: Cell<bool>,
    /// It is one CPU's own thread.
    pub is_bound: Cell<bool>,
    pub privileged: Cell<bool>,
    pub rt_time_limit_us: Cell<Option<u64>>,
    /// Ticks at a real-time priority since it last slept.
    pub rt_ticks: Cell<u64>,

    pub state: Cell<State>,
    pub queued: Cell<bool>,
    pub cpu: Cell<usize>,
    /// Its place among the runnable tasks of its priority.
    pub(super) place: Cell<i64>,
    pub switches: Cell<u64>,
    pub exiting: Cell<bool>,
    pub signalled: Cell<bool>,

    pub policy: Cell<Policy>,
    pub reset_on_fork: Cell<bool>,
    pub nice: Cell<i32>,
    pub slack: Cell<u64>,
    pub default_slack: Cell<u64>,
    /// One bit for each CPU.
    pub affinity: Cell<u64>,
    pub requested_affinity: Cell<Option<u64>>,

    /// Its effective priority.
    pub priority: Cell<i32>,
    pub top_waiter: Cell<Option<TaskRef>>,
    pub blocked_on: Cell<Option<&'static Lock>>,
    /// The priority that the lock that it waits for knows it by.
    pub waiting_priority: Cell<i32>,
    pub(super) owned: RefCell<Vec<&'static Lock>>,

    /// The reserve that it may be in, for the judge. A child has its parent's.
    pub reserve: Cell<Option<usize>>,
    /// The reserve that its priority came from, when that was last worked out.
    pub(super) source: Cell<Option<usize>>,
    /// The last policy that the module gave it.
    pub given: Cell<Policy>,
    /// What it has run at a real-time priority, in nanoseconds times kHz.
    pub real_time_cycles: Cell<u64>,

    coroutine: RefCell<Option<Coroutine<(), (), ()>>>,
    yielder: Cell<Option<&'static Yielder<(), ()>>>,
}

impl Task {
    /// An ordinary task that has yet to be woken.
    pub fn new(name: &str, code: impl FnOnce() + 'static) -> TaskRef {
        let tid = kernel().tasks.borrow().len() + 1;
        // The module hashes the low half. One task in four shares it with others.
        let low = if choose(4) == 0 {
            choose(2)
        } else {
            2 + choose(1 << 20)
        };
        let task = leak(Self {
            tid,
            address: (tid << 32) | ((low as usize) << 6),
            name: RefCell::new(name.into()),
            process: Cell::new(tid),
            cgroup: Cell::new("/"),
            priority: Cell::new(ORDINARY),
            affinity: Cell::new(all_cpus()),
            slack: Cell::new(DEFAULT_SLACK),
            default_slack: Cell::new(DEFAULT_SLACK),
            ..Self::default()
        });
        let stack = DefaultStack::new(256 << 10).expect("no memory for a stack");
        let coroutine = Coroutine::with_stack(stack, move |yielder: &Yielder<(), ()>, ()| {
            // SAFETY: It lasts as long as this closure, which never returns.
            task.yielder
                .set(Some(unsafe { &*std::ptr::from_ref(yielder) }));
            scheduler::finish_switch();
            cpu::take_interrupts();
            code();
            super::syscalls::exit()
        });
        task.coroutine.replace(Some(coroutine));
        kernel().tasks.borrow_mut().push(task);
        task
    }

    pub fn find(tid: usize) -> Option<TaskRef> {
        kernel().tasks.borrow().get(tid.checked_sub(1)?).copied()
    }

    /// What the module knows it by. Nothing is at that address.
    pub fn raw(&self) -> *mut task_struct {
        self.address as _
    }

    #[inline]
    pub fn from_raw(raw: *mut task_struct) -> TaskRef {
        Self::find(raw as usize >> 32).expect("the module names a task that never was")
    }

    pub fn bind(&self, cpu: usize) {
        self.is_kernel_thread.set(true);
        self.is_bound.set(true);
        self.affinity.set(1 << cpu);
        self.cpu.set(cpu);
    }

    pub fn is_boosted(&self) -> bool {
        self.priority.get() < self.policy.get().kernel_priority()
    }

    pub fn is_on_cpu(&self) -> bool {
        kernel().cpus[self.cpu.get()].current() == self
    }

    /// The reserve whose priority it has, itself or through locks.
    pub fn priority_source(&self) -> Option<usize> {
        let mut task = self;
        // Waiters form a ring while a deadlock is being found.
        for _ in 0..16 {
            if !task.is_boosted() {
                return task
                    .reserve
                    .get()
                    .filter(|_| task.policy.get().is_real_time());
            }
            match task.top_waiter.get() {
                Some(waiter) if waiter.priority == task.priority => task = waiter,
                _ => break,
            }
        }
        task.source.get()
    }

    pub(super) fn resume(&self) {
        let mut coroutine = self.coroutine.borrow_mut();
        coroutine.as_mut().expect("a task has code").resume(());
    }

    pub(super) fn suspend(&self) {
        self.yielder.get().expect("it is running").suspend(());
    }
}

pub fn all_cpus() -> u64 {
    (1 << kernel().config.cpus) - 1
}

impl PartialEq for Task {
    fn eq(&self, other: &Self) -> bool {
        self.tid == other.tid
    }
}

impl fmt::Display for Task {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        write!(
            f,
            "{}-{} ({:?}",
            self.name.borrow(),
            self.tid,
            self.policy.get()
        )?;
        if self.is_boosted() {
            write!(f, " at {}", 99 - self.priority.get())?;
        }
        write!(f, ")")
    }
}
