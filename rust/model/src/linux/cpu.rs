// SPDX-License-Identifier: GPL-2.0

//! CPUs: the passing of time, interrupts, and sections under raw locks.

use super::cpufreq::TOP_KHZ;
use super::task::{State, Task, TaskRef};
use super::{add, choose, hrtimer, kernel, now, scheduler, Cost, MS};
use crate::glue::c;
use crate::judge::ensure;
use std::cell::{Cell, OnceCell, RefCell};

const TICK: u64 = 4 * MS;

#[derive(Default)]
pub struct Cpu {
    pub id: usize,
    pub online: Cell<bool>,
    /// It takes tasks that are not its own threads.
    pub active: Cell<bool>,
    pub khz: Cell<u64>,
    pub(super) current: Cell<Option<TaskRef>>,
    pub(super) idle: OnceCell<TaskRef>,
    /// Its runnable tasks, with the one that runs.
    pub(super) queue: RefCell<Vec<TaskRef>>,
    pub need_resched: Cell<bool>,
    pub in_interrupt: Cell<bool>,
    pub interrupts_off: Cell<u32>,
    pub preemption_off: Cell<u32>,
    /// How many raw locks it holds. No time passes until that is none.
    pub raw_locks: Cell<u32>,
    /// The work done under those locks.
    debt: Cell<u64>,
    /// Of the work in hand, in nanoseconds times kHz.
    cycles_left: Cell<u64>,
    /// Another CPU has asked it to run the handler of the module's timer.
    pub called: Cell<bool>,
    pub timers: hrtimer::Base,
    next_tick: Cell<u64>,
    /// How long it has been idle or run ordinary tasks, with interrupts on.
    pub spare_time: Cell<u64>,
}

impl Cpu {
    pub(super) fn new(id: usize) -> Self {
        Self {
            id,
            online: Cell::new(true),
            active: Cell::new(true),
            khz: Cell::new(TOP_KHZ),
            // Its idle task starts as if it had just been switched to.
            interrupts_off: Cell::new(1),
            ..Self::default()
        }
    }

    pub(super) fn start(&self) {
        let idle = Task::new("idle", || loop {
            work(1000 * MS);
        });
        idle.bind(self.id);
        idle.state.set(State::Running);
        self.current.set(Some(self.idle.get_or_init(|| idle)));
        self.next_tick.set(now() + choose(TICK));
        self.timers.reprogram();
    }

    #[inline]
    pub fn current(&self) -> TaskRef {
        self.current.get().expect("a CPU has a task")
    }

    pub fn is_idle(&self) -> bool {
        self.idle.get() == Some(&self.current())
    }

    #[inline]
    fn next_interrupt(&self) -> u64 {
        match self.called.get() {
            true => 0,
            false if self.online.get() => self.timers.next.get().min(self.next_tick.get()),
            false => u64::MAX,
        }
    }

    #[inline]
    fn must_switch(&self) -> bool {
        self.need_resched.get() && self.preemption_off.get() == 0
    }

    /// When its code next has something to do.
    #[inline]
    fn due(&self, now: u64) -> u64 {
        let done = now + self.cycles_left.get().div_ceil(self.khz.get());
        match self.interrupts_off.get() {
            0 if self.must_switch() => now,
            0 => done.min(self.next_interrupt().max(now)),
            _ => done,
        }
    }
}

#[inline]
pub fn this_cpu() -> &'static Cpu {
    let kernel = kernel();
    &kernel.cpus[kernel.this_cpu.get()]
}

#[inline]
pub fn current() -> TaskRef {
    this_cpu().current()
}

/// Lets time pass until some CPU is due, and comes back when this one is.
fn advance() {
    let kernel = kernel();
    let now = kernel.now.get();
    let (mut next, mut first, mut ties) = (0, u64::MAX, 0);
    for cpu in &kernel.cpus {
        let due = cpu.due(now);
        if due < first {
            (next, first, ties) = (cpu.id, due, 1);
        } else if due == first {
            ties += 1;
            next = if choose(ties) == 0 { cpu.id } else { next };
        }
    }
    if first > now {
        for cpu in &kernel.cpus {
            let cycles = (first - now) * cpu.khz.get();
            cpu.cycles_left
                .set(cpu.cycles_left.get().saturating_sub(cycles));
            kernel.judge.account(cpu, now, first);
        }
        kernel.now.set(first);
    }
    add(&kernel.events, 1);
    kernel.judge.after_event(first > now);
    let task = current();
    if kernel.this_cpu.replace(next) != next {
        task.suspend();
    }
}

/// Computes for `nanos` at full speed. What is due at the instant that it ends comes after it.
pub fn work(nanos: u64) {
    let mut left = nanos * TOP_KHZ;
    loop {
        let cpu = this_cpu();
        cpu.cycles_left.set(left);
        advance();
        left = cpu.cycles_left.replace(0);
        if left == 0 {
            return;
        }
        take_interrupts();
    }
}

/// Has the CPU do `cost`, at once or when it has let go of its raw locks.
pub fn spend(cost: Cost) {
    let (kernel, cpu) = (kernel(), this_cpu());
    if kernel.observing.get() {
        return;
    }
    add(&cpu.debt, kernel.config.scaled(cost as u64));
    if cpu.raw_locks.get() == 0 {
        without_interrupts(pay_debt);
    }
}

pub(super) fn pay_debt() {
    work(this_cpu().debt.take());
}

pub(super) fn without_interrupts(code: impl FnOnce()) {
    add(&this_cpu().interrupts_off, 1);
    code();
    enable_interrupts();
}

pub(super) fn enable_interrupts() {
    let off = &this_cpu().interrupts_off;
    off.set(off.get() - 1);
    take_interrupts();
}

pub fn take_raw_lock() {
    add(&this_cpu().raw_locks, 1);
}

pub fn drop_raw_lock(cost: Cost) {
    let locks = &this_cpu().raw_locks;
    locks.set(locks.get() - 1);
    spend(cost);
}

/// Runs `code` under one of the kernel's raw locks.
pub fn locked<R>(cost: Cost, code: impl FnOnce() -> R) -> R {
    take_raw_lock();
    let result = code();
    drop_raw_lock(cost);
    result
}

pub fn disable_preemption() {
    add(&this_cpu().preemption_off, 1);
}

pub fn enable_preemption() {
    let off = &this_cpu().preemption_off;
    off.set(off.get() - 1);
    take_interrupts();
}

pub fn without_preemption<R>(code: impl FnOnce() -> R) -> R {
    disable_preemption();
    let result = code();
    enable_preemption();
    result
}

pub fn is_preemptible() -> bool {
    let cpu = this_cpu();
    cpu.raw_locks.get() + cpu.interrupts_off.get() + cpu.preemption_off.get() == 0
}

pub fn might_sleep(what: &str) {
    ensure!(is_preemptible(), "{what} where it may not sleep");
}

/// Takes the interrupts and the preemption that are due, as far as the CPU allows them.
pub(super) fn take_interrupts() {
    loop {
        let cpu = this_cpu();
        if cpu.interrupts_off.get() + cpu.raw_locks.get() > 0 {
            return;
        } else if cpu.next_interrupt() <= now() {
            interrupt(cpu);
        } else if cpu.must_switch() {
            scheduler::preempt();
        } else {
            return;
        }
    }
}

fn interrupt(cpu: &'static Cpu) {
    cpu.interrupts_off.set(1);
    cpu.in_interrupt.set(true);
    spend(Cost::InterruptEntry);
    if cpu.called.take() {
        // SAFETY: The module waits for a call before it unloads.
        unsafe { c::multirsv_on_interrupt(cpu.id as u32, false) };
    } else {
        hrtimer::expire_hard(cpu);
        if cpu.next_tick.get() <= now() {
            cpu.next_tick.set(now() + TICK);
            scheduler::tick(cpu);
            spend(Cost::Tick);
        }
    }
    spend(Cost::InterruptExit);
    cpu.in_interrupt.set(false);
    cpu.interrupts_off.set(0);
}
