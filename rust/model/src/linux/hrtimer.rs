// SPDX-License-Identifier: GPL-2.0

//! High-resolution timers. Hard ones expire in the interrupt, and soft ones in an ordinary thread.

use super::cpu::{self, current, locked, this_cpu, Cpu};
use super::locks::Lock;
use super::task::{State, TaskRef};
use super::{add, kernel, leak, now, scheduler, trace, Cost};
use crate::glue::c;
use crate::judge::ensure;
use serde::{Deserialize, Serialize};
use std::cell::{Cell, OnceCell, RefCell};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Clock {
    Monotonic,
    Wall,
}

impl Clock {
    pub fn offset(self) -> i64 {
        match self {
            Self::Monotonic => 0,
            Self::Wall => (1 << 50) + kernel().timers.wall_steps.get(),
        }
    }

    pub fn now(self) -> u64 {
        now().saturating_add_signed(self.offset())
    }
}

#[derive(Clone, Copy, PartialEq)]
pub enum Callback {
    /// Ends a task's sleep.
    Sleeper,
    /// The same, where no probe sees it: it stands for a completion or a device.
    Delay,
    Timerfd,
    /// The module's, for this CPU.
    Module(usize),
}

pub struct Timer {
    pub callback: Callback,
    pub clock: Clock,
    pub is_soft: Cell<bool>,
    /// By its own clock.
    pub expiry: Cell<u64>,
    /// How long before `expiry` it may be run, though the kernel does not.
    pub slack: Cell<u64>,
    /// Whose queue it is in, or was in last.
    pub cpu: Cell<usize>,
    pub is_queued: Cell<bool>,
    /// The task that its expiry wakes.
    pub task: Cell<Option<TaskRef>>,
    pub has_fired: Cell<bool>,
}

#[derive(Default)]
pub struct Timers {
    pub wall_steps: Cell<i64>,
    /// When the wall clock last went forward.
    pub last_leap: Cell<Option<u64>>,
    /// The sleepers that the module has taken out of their queues.
    pub held: RefCell<Vec<&'static Timer>>,
    pub trial: crate::glue::hrtimer_trial::Trial,
}

/// One CPU's timers.
#[derive(Default)]
pub struct Base {
    queue: RefCell<Vec<&'static Timer>>,
    /// When its next interrupt is.
    pub(super) next: Cell<u64>,
    pub(super) softirq: OnceCell<TaskRef>,
    softirq_raised: Cell<bool>,
    expiry_lock: OnceCell<&'static Lock>,
    pub started: std::cell::UnsafeCell<c::mrsv_started>,
}

impl Base {
    pub(super) fn reprogram(&self) {
        let queue = self.queue.borrow();
        let counts = |timer: &&&Timer| !(timer.is_soft.get() && self.softirq_raised.get());
        let next = queue.iter().filter(counts).map(|timer| timer.due()).min();
        self.next.set(next.unwrap_or(u64::MAX));
    }

    fn first_due(&self, is_soft: bool) -> Option<&'static Timer> {
        let queue = self.queue.borrow();
        let kind = queue.iter().filter(|timer| timer.is_soft.get() == is_soft);
        kind.copied()
            .min_by_key(|timer| timer.due())
            .filter(|timer| timer.due() <= now())
    }

    /// Held while a soft timer's callback runs.
    pub fn expiry_lock(&self) -> &'static Lock {
        self.expiry_lock
            .get_or_init(|| Lock::mutex("the softirq's expiry lock"))
    }

    pub(super) fn move_to(&self, cpu: &Cpu) {
        for timer in self.queue.take() {
            timer.cpu.set(cpu.id);
            cpu.timers.queue.borrow_mut().push(timer);
        }
        self.reprogram();
        cpu.timers.reprogram();
    }
}

impl Timer {
    pub fn new(callback: Callback, clock: Clock) -> &'static Self {
        leak(Self {
            callback,
            clock,
            is_soft: Cell::new(callback == Callback::Timerfd),
            expiry: Cell::new(0),
            slack: Cell::new(0),
            cpu: Cell::new(0),
            is_queued: Cell::new(false),
            task: Cell::new(None),
            has_fired: Cell::new(false),
        })
    }

    /// For a sleep of the caller's. Only a real-time policy makes it hard.
    pub fn sleeper(clock: Clock, expiry: u64) -> &'static Self {
        let timer = Self::new(Callback::Sleeper, clock);
        timer.is_soft.set(!current().policy.get().is_real_time());
        timer.expiry.set(expiry);
        timer.task.set(Some(current()));
        timer
    }

    /// Whether a sleeper's time is up.
    pub fn has_ended(&self) -> bool {
        self.task.get().is_none()
    }

    /// Its expiry by the monotonic clock.
    pub fn due(&self) -> u64 {
        self.expiry
            .get()
            .saturating_add_signed(-self.clock.offset())
    }

    /// When it may first be run.
    pub fn earliest(&self) -> u64 {
        self.due() - self.slack.get()
    }

    /// Queues it on this CPU.
    pub fn start(&'static self) {
        locked(Cost::Timer, || {
            self.cancel();
            let cpu = this_cpu();
            self.cpu.set(cpu.id);
            self.is_queued.set(true);
            cpu.timers.queue.borrow_mut().push(self);
            cpu.timers.reprogram();
            let is_tasks = matches!(self.callback, Callback::Sleeper | Callback::Timerfd);
            let is_probed = kernel().probes.get() > c::MRSV_TIMER_PROBE;
            if is_tasks
                && !cpu.in_interrupt.get()
                && is_probed
                && !kernel().timers.trial.notes(self)
            {
                // SAFETY: The probe is registered.
                unsafe { c::multirsv_on_timer_start(current().raw(), self.raw()) };
            }
        });
    }

    pub fn cancel(&self) {
        if self.is_queued.take() {
            let base = &kernel().cpus[self.cpu.get()].timers;
            base.queue
                .borrow_mut()
                .retain(|&other| !std::ptr::eq(other, self));
            base.reprogram();
        }
    }

    pub fn raw(&self) -> *mut c::hrtimer {
        std::ptr::from_ref(self).cast_mut().cast()
    }

    /// Takes it out of its queue, and runs its callback.
    pub fn fire(&self) {
        self.cancel();
        self.has_fired.set(true);
        if let Callback::Module(cpu) = self.callback {
            trace!("the timer of CPU {cpu} fires");
            // SAFETY: The module stops its timers before it unloads.
            unsafe { c::multirsv_on_interrupt(cpu as u32, true) };
        } else if let Some(task) = self.task.take() {
            scheduler::wake(task);
        } else {
            kernel().timers.trial.on_expiry(self);
        }
    }
}

pub(super) fn expire_hard(cpu: &Cpu) {
    let base = &cpu.timers;
    if base.first_due(true).is_some() && !base.softirq_raised.replace(true) {
        base.reprogram();
        base.softirq.get().inspect(|thread| scheduler::wake(thread));
    }
    // What a callback starts for this instant takes an interrupt of its own.
    let due = base
        .queue
        .borrow()
        .iter()
        .filter(|timer| timer.due() <= now())
        .count();
    for timer in (0..due).map_while(|_| base.first_due(false)) {
        timer.fire();
    }
}

pub(super) fn run_softirq(base: &'static Base) {
    loop {
        scheduler::sleep_until(State::Interruptible, || base.softirq_raised.get());
        while base.first_due(true).is_some() {
            base.expiry_lock().lock();
            base.first_due(true).inspect(|timer| timer.fire());
            base.expiry_lock().unlock();
        }
        base.softirq_raised.set(false);
        base.reprogram();
    }
}

/// Sleeps until `expiry`, or until a signal if the `state` allows that.
pub fn sleep(timer: &'static Timer, state: State) {
    let task = current();
    cpu::might_sleep("a timed sleep");
    let is_interrupted = || state == State::Interruptible && task.signalled.get();
    while !timer.has_ended() && !is_interrupted() {
        task.state.set(state);
        timer.start();
        if !timer.has_ended() {
            scheduler::schedule();
        }
        timer.cancel();
        task.state.set(State::Running);
    }
}

/// Waits for something other than a timer of the task's.
pub fn delay(nanos: u64) {
    let timer = Timer::new(Callback::Delay, Clock::Monotonic);
    timer.expiry.set(now() + nanos);
    timer.task.set(Some(current()));
    sleep(timer, State::Uninterruptible);
}

pub fn step_wall_clock(nanos: i64) {
    let timers = &kernel().timers;
    add(&timers.wall_steps, nanos);
    if nanos > 0 {
        timers.last_leap.set(Some(now()));
    }
    kernel().cpus.iter().for_each(|cpu| cpu.timers.reprogram());
}

/// A sleeper lives on its task's stack, so the task must not run while the module holds it.
pub(super) fn check_not_held(task: TaskRef) {
    let held = kernel().timers.held.borrow();
    let is_held = held.iter().any(|timer| timer.task.get() == Some(task));
    ensure!(!is_held, "{task} runs while the module holds its timer");
}
