// SPDX-License-Identifier: GPL-2.0

//! A model of PREEMPT_RT Linux, in which a seed decides all that timing decides in the real one.
//!
//! Each task is a coroutine, and takes interrupts on its own stack. Code takes no time, except
//! where it asks for some with [`cpu::work`]. Only there can another CPU overtake it.
//!
//! There is one kernel in a process, and nothing of it is ever freed.

pub mod cpu;
pub mod cpufreq;
pub mod hotplug;
pub mod hrtimer;
pub mod locks;
pub mod scheduler;
pub mod syscalls;
pub mod task;
pub mod threads;

use crate::judge::Judge;
use cpu::Cpu;
use rand::{Rng, RngCore};
use rand_pcg::Pcg64Mcg;
use std::cell::{Cell, RefCell};
use task::TaskRef;

pub const US: u64 = 1000;
pub const MS: u64 = 1000 * US;

/// The default of the module's `wakeup_cost_ns`.
pub const WAKE_UP_PRICE: u64 = 12 * US;

/// Nanoseconds of work at full speed. They are sized so that a timed wake-up, a trip through the
/// enforcer and a tick take about what `docs/overhead.md` has.
#[derive(Clone, Copy)]
pub enum Cost {
    InterruptEntry = 1500,
    InterruptExit = 1400,
    /// On each side of the tracepoint.
    HalfSwitch = 1600,
    WakeUp = 2000,
    SetPolicy = 7000,
    /// The module's code under one hold of a raw lock.
    Locked = 800,
    Timer = 700,
    Boost = 2100,
    Syscall = 600,
    Tick = 2500,
    Fork = 40_000,
}

#[derive(Clone, Copy)]
pub struct Config {
    pub cpus: usize,
    /// Every [`Cost`] is scaled by this, and so are the module's parameters.
    pub cost_percent: u64,
    /// A policy can be changed from an interrupt.
    pub patched: bool,
    pub shared_clock: bool,
    pub driver: cpufreq::Driver,
    pub seed: u64,
    /// Prints each event.
    pub verbose: bool,
}

impl Config {
    pub fn scaled(&self, nanos: u64) -> u64 {
        nanos * self.cost_percent / 100
    }
}

pub struct Kernel {
    pub config: Config,
    pub now: Cell<u64>,
    pub cpus: Vec<Cpu>,
    /// The CPU whose code is executing.
    this_cpu: Cell<usize>,
    pub tasks: RefCell<Vec<TaskRef>>,
    pub timers: hrtimer::Timers,
    pub locks: locks::Locks,
    pub threads: threads::Threads,
    pub cpufreq: cpufreq::Cpufreq,
    /// How many of the module's probes are registered.
    pub probes: Cell<u32>,
    /// What the module has allocated or taken a reference to, and not given back.
    pub held: Cell<i64>,
    pub poller_wake_ups: Cell<u64>,
    pub judge: Judge,
    /// The judge is calling the module, which takes no time and is privileged.
    pub observing: Cell<bool>,
    pub events: Cell<u64>,
    /// Of every switch and its time.
    pub digest: Cell<u64>,
    random: RefCell<Pcg64Mcg>,
}

thread_local! {
    static KERNEL: Cell<Option<&'static Kernel>> = const { Cell::new(None) };
}

#[inline]
pub fn kernel() -> &'static Kernel {
    KERNEL.get().expect("no kernel has booted")
}

#[inline]
pub fn now() -> u64 {
    kernel().now.get()
}

/// Runs `init` as a privileged ordinary task, until it returns.
pub fn boot(config: Config, init: impl FnOnce() + 'static) {
    let kernel = leak(Kernel {
        config,
        now: Cell::new(1000 * MS),
        cpus: (0..config.cpus).map(Cpu::new).collect(),
        this_cpu: Cell::new(0),
        tasks: RefCell::default(),
        timers: Default::default(),
        locks: Default::default(),
        threads: Default::default(),
        cpufreq: cpufreq::Cpufreq::new(&config),
        probes: Cell::new(0),
        held: Cell::new(0),
        poller_wake_ups: Cell::new(0),
        judge: Judge::default(),
        observing: Cell::new(false),
        events: Cell::new(0),
        digest: Cell::new(0),
        random: RefCell::new(rand::SeedableRng::seed_from_u64(config.seed)),
    });
    KERNEL.set(Some(kernel));
    kernel.cpus.iter().for_each(Cpu::start);
    let done = leak(Cell::new(false));
    let init = task::Task::new("init", move || {
        threads::start_softirqs();
        cpufreq::start_interrupt_thread();
        init();
        done.set(true);
    });
    init.privileged.set(true);
    scheduler::enqueue_first(init);
    while !done.get() {
        cpu::current().resume();
    }
}

pub fn leak<T>(value: T) -> &'static T {
    Box::leak(Box::new(value))
}

pub fn add<T: Copy + std::ops::Add<Output = T>>(cell: &Cell<T>, more: T) {
    cell.set(cell.get() + more);
}

/// A seeded choice below `limit`.
pub fn choose(limit: u64) -> u64 {
    kernel().random.borrow_mut().random_range(0..limit.max(1))
}

pub fn toss() -> bool {
    kernel().random.borrow_mut().next_u32() & 1 == 0
}

pub fn mix(digest: u64, value: u64) -> u64 {
    (digest.rotate_left(23) ^ value).wrapping_mul(0x9E37_79B9_7F4A_7C15)
}

/// Prints a line of the trace, if that was asked for.
macro_rules! trace {
    ($($format:tt)*) => {
        if $crate::linux::kernel().config.verbose {
            let (now, cpu) = ($crate::linux::now(), $crate::linux::cpu::this_cpu().id);
            println!("{:12.3} [{cpu}] {}", now as f64 / 1e3, format_args!($($format)*));
        }
    };
}
pub(crate) use trace;
