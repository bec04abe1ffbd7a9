// SPDX-License-Identifier: GPL-2.0

//! cpufreq: policies, their requests, two governors, and a driver that sleeps and can go wrong.
//!
//! A policy has the performance governor unless it has the module's.

use super::cpu::{self, current};
use super::locks::Lock;
use super::scheduler::{self, sleep_until};
use super::task::{self, State, TaskRef};
use super::threads::Thread;
use super::{choose, hrtimer, kernel, now, trace, Config, US};
use crate::glue::c;
use serde::{Deserialize, Serialize};
use std::cell::{Cell, RefCell};
use std::ops::Range;

pub const TOP_KHZ: u64 = 2_000_000;
pub const LOWEST_KHZ: u64 = 800_000;
pub const STEP_KHZ: u64 = 100_000;
/// The longest that a change takes, without a fault.
pub const CHANGE: u64 = 300 * US;

#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub enum Driver {
    #[default]
    Plain,
    /// It has units of its own, and reports the frequency of the next one up.
    RoundsUp,
    /// It waits for an interrupt thread at priority 50.
    WaitsForThread,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub enum Fault {
    /// Each change takes this many microseconds more.
    Slow(u64),
    RefusesRaises,
    RefusesFalls,
    /// Another request, for at most or at least this many steps above the lowest.
    Cap(u64),
    Floor(u64),
    /// Governors are stopped, as for suspend.
    Stopped,
}

impl Fault {
    /// The lowest and highest frequency that it allows.
    pub fn limits(self) -> (u64, u64) {
        let step = |steps: u64| TOP_KHZ.min(LOWEST_KHZ + steps * STEP_KHZ);
        match self {
            Self::Cap(steps) => (LOWEST_KHZ, step(steps)),
            Self::Floor(steps) => (step(steps), TOP_KHZ),
            _ => (LOWEST_KHZ, TOP_KHZ),
        }
    }
}

pub struct Policy {
    pub cpus: Range<usize>,
    pub lock: &'static Lock,
    /// The lowest and highest frequency that a governor may choose.
    pub limits: Cell<(u64, u64)>,
    /// The frequency that the driver has confirmed.
    pub confirmed: Cell<u64>,
    /// The lower of what the governor last asked for and what the hardware is sure to have.
    pub assured: Cell<u64>,
    pub requests: RefCell<Vec<&'static Request>>,
    /// One bit for each CPU that is online, as far as cpufreq knows.
    pub online: Cell<u64>,
    pub is_taken: Cell<bool>,
    is_started: Cell<bool>,
    /// The module's governor holds it for a change.
    changing: &'static Lock,
}

#[derive(Default)]
pub struct Request {
    pub policy: Cell<Option<&'static Policy>>,
    pub least: Cell<u64>,
    pub most: Cell<u64>,
}

pub struct Cpufreq {
    pub policies: Vec<Policy>,
    pub fault: Cell<Option<Fault>>,
    pub is_registered: Cell<bool>,
    pub is_in_hotplug: Cell<bool>,
    /// The longest that a raise by the module's governor has taken; a refused one takes for ever.
    pub longest_raise: Cell<u64>,
}

impl Cpufreq {
    pub(super) fn new(config: &Config) -> Self {
        let policy = |cpus: Range<usize>| Policy {
            online: Cell::new(cpus.clone().map(|cpu| 1 << cpu).sum()),
            cpus,
            lock: Lock::mutex("a cpufreq policy's lock"),
            limits: Cell::new((LOWEST_KHZ, TOP_KHZ)),
            confirmed: Cell::new(TOP_KHZ),
            assured: Cell::new(TOP_KHZ),
            requests: RefCell::default(),
            is_taken: Cell::new(false),
            is_started: Cell::new(true),
            changing: Lock::mutex("the governor's lock"),
        };
        Self {
            policies: sharers(config).map(policy).collect(),
            fault: Cell::new(None),
            is_registered: Cell::new(false),
            is_in_hotplug: Cell::new(false),
            longest_raise: Cell::new(0),
        }
    }

    #[inline]
    pub fn policy(&self, cpu: usize) -> &Policy {
        &self.policies[cpu.min(self.policies.len() - 1)]
    }

    pub fn set_fault(&'static self, fault: Option<Fault>) {
        trace!("the fault of cpufreq is {fault:?}");
        let was_stopped = self.fault.replace(fault) == Some(Fault::Stopped);
        for policy in &self.policies {
            if was_stopped || fault == Some(Fault::Stopped) {
                policy.locked(|| policy.set_started(was_stopped));
            }
            policy.settle();
        }
        kernel().threads.wake_worker();
    }

    /// A policy that loses its last CPU loses the module's governor too.
    pub(super) fn set_online(&'static self, cpu: usize, online: bool) {
        let policy = self.policy(cpu);
        policy.locked(|| {
            policy.set_started(false);
            (policy.online).set(policy.online.get() & !(1 << cpu) | (u64::from(online) << cpu));
            if policy.online.get() != 0 {
                policy.set_started(true);
            } else if policy.is_taken.take() {
                kernel().threads.wake_worker();
            }
        });
    }
}

/// The CPUs of each clock.
pub fn sharers(config: &Config) -> impl Iterator<Item = Range<usize>> {
    let size = if config.shared_clock { config.cpus } else { 1 };
    (0..config.cpus)
        .step_by(size)
        .map(move |first| first..first + size)
}

impl Policy {
    /// The highest minimum and the lowest maximum, which may cross.
    pub fn requested(&self) -> (u64, u64) {
        let others = (kernel().cpufreq.fault.get()).map_or((LOWEST_KHZ, TOP_KHZ), Fault::limits);
        let requests = self.requests.borrow();
        requests.iter().fold(others, |(least, most), request| {
            (least.max(request.least.get()), most.min(request.most.get()))
        })
    }

    /// Takes up the requests, as its work item does.
    pub fn settle(&'static self) {
        let limits = || {
            let (least, most) = self.requested();
            (least.min(most), most)
        };
        if self.limits.get() != limits() {
            self.locked(|| {
                self.limits.set(limits());
                self.announce_limits();
            });
        }
    }

    pub fn select_governor(&'static self, is_the_modules: bool) {
        self.locked(|| {
            if self.online.get() == 0 {
                return;
            }
            let is_started = self.is_started.get();
            self.set_started(false);
            if self.is_taken.replace(is_the_modules) {
                kernel().threads.wake_worker();
            }
            self.set_started(is_started);
        });
    }

    /// The module's governor asks for `khz`. Returns what the driver reports, or 0.
    pub fn set(&'static self, khz: u64) -> u64 {
        self.changing.lock();
        let is_running = self.is_taken.get() && self.is_started.get();
        if is_running {
            self.drive(khz);
        }
        self.changing.unlock();
        u64::from(is_running) * self.confirmed.get()
    }

    fn locked(&'static self, work: impl FnOnce()) {
        self.lock.lock();
        work();
        self.lock.unlock();
    }

    fn set_started(&'static self, is_started: bool) {
        self.changing.lock();
        self.is_started.set(is_started);
        self.changing.unlock();
        if !is_started && self.is_taken.get() {
            self.assured.set(LOWEST_KHZ);
            self.call_module();
        }
        self.announce_limits();
    }

    fn announce_limits(&self) {
        match (self.is_started.get(), self.is_taken.get()) {
            (false, _) => {}
            (true, true) => self.call_module(),
            (true, false) => self.drive(TOP_KHZ),
        }
    }

    fn call_module(&self) {
        // SAFETY: The module gives every policy back before it unloads.
        unsafe { c::multirsv_on_governor_event(self.online.get().trailing_zeros()) };
    }

    /// The hardware changes at some instant of the driver's call.
    fn drive(&self, asked: u64) {
        let (cpufreq, (least, most), start) = (&kernel().cpufreq, self.limits.get(), now());
        let (mut khz, before) = (asked.clamp(least, most), self.confirmed.get());
        if kernel().config.driver == Driver::RoundsUp {
            khz = ((khz * 166).div_ceil(TOP_KHZ) * TOP_KHZ).div_ceil(166);
        }
        let (is_refused, extra) = match cpufreq.fault.get() {
            Some(Fault::RefusesRaises) => (khz > before, 0),
            Some(Fault::RefusesFalls) => (khz < before, 0),
            Some(Fault::Slow(micros)) => (false, micros * US),
            _ => (false, 0),
        };
        if khz != before && !is_refused {
            self.assured.set(asked.min(khz).min(before));
            wait_for_device(choose(CHANGE / 2) + extra);
            trace!("CPUs {:?} run at {khz} kHz", self.cpus);
            let cpus = &kernel().cpus[self.cpus.clone()];
            cpus.iter().for_each(|cpu| cpu.khz.set(khz));
            hrtimer::delay(choose(CHANGE / 2));
            self.confirmed.set(khz);
        }
        self.assured.set(asked.min(self.confirmed.get()));
        if khz > before && asked > least && self.is_taken.get() {
            let time = if is_refused { u64::MAX } else { now() - start };
            cpufreq
                .longest_raise
                .set(time.max(cpufreq.longest_raise.get()));
        }
    }
}

thread_local! {
    static INTERRUPT_THREAD: Cell<Option<TaskRef>> = const { Cell::new(None) };
    /// Those whose interrupts have come, and have yet to be handled.
    static WAITERS: RefCell<Vec<TaskRef>> = const { RefCell::new(Vec::new()) };
}

pub(super) fn start_interrupt_thread() {
    if kernel().config.driver != Driver::WaitsForThread {
        return;
    }
    let thread = Thread::new("irq/9-regulator", |_| loop {
        sleep_until(State::Interruptible, || !WAITERS.with_borrow(Vec::is_empty));
        cpu::spend(super::Cost::Timer);
        WAITERS.take().into_iter().for_each(scheduler::wake);
    });
    scheduler::set_policy(thread.task, task::Policy::Fifo(50));
    kernel().judge.settings.follow(thread.task);
    INTERRUPT_THREAD.set(Some(thread.task));
    scheduler::wake_new(thread.task);
}

fn wait_for_device(time: u64) {
    hrtimer::delay(time);
    if let Some(thread) = INTERRUPT_THREAD.get() {
        WAITERS.with_borrow_mut(|waiters| waiters.push(current()));
        scheduler::wake(thread);
        sleep_until(State::Uninterruptible, || {
            !WAITERS.with_borrow(|waiters| waiters.contains(&current()))
        });
    }
}
