// SPDX-License-Identifier: GPL-2.0

//! Holds the module to `docs/guarantees.md`.
//!
//! The judge sees what the kernel does, the plan, and what the ABI tells any privileged program.
//! It knows none of the module's rules for charging.

mod isolation;
mod promises;
mod settings;

pub use promises::Promise;

use crate::device::device;
use crate::linux::cpu::{this_cpu, Cpu};
use crate::linux::hrtimer::Clock;
use crate::linux::task::{State, TaskRef, ORDINARY};
use crate::linux::{add, kernel, now, MS, US};
use crate::plan::{name_of, number_of, Plan};
use isolation::Account;
use multirsv_client::sys::*;
use std::cell::{Cell, RefCell};

/// Ends the scenario as a failure.
macro_rules! breach {
    ($($format:tt)*) => {
        $crate::process::fail(format_args!($($format)*))
    };
}

macro_rules! ensure {
    ($condition:expr) => {
        $crate::judge::ensure!($condition, "{}:{}: {}", file!(), line!(), stringify!($condition))
    };
    ($condition:expr, $($format:tt)*) => {
        match $condition {
            true => {}
            false => $crate::judge::breach!($($format)*),
        }
    };
}
pub(crate) use {breach, ensure};

/// How often the module's events are read, and waits looked at.
const REVIEW: u64 = 500 * US;

/// How much longer than planned a step of a scenario may take.
const PATIENCE: u64 = 10_000 * MS;

/// How long a CPU may have nothing urgent to do while a sleep that the module holds is overdue.
const LONGEST_NEGLECT: u64 = 300 * US;
/// And for each task, as a reserve's sleepers are woken one at a time.
const NEGLECT_PER_TASK: u64 = 50 * US;

#[derive(Default)]
pub struct Judge {
    /// By reserve.
    accounts: RefCell<Vec<Account>>,
    promises: promises::Promises,
    pub settings: settings::Settings,
    plan: RefCell<Plan>,
    /// For each CPU, the next of the module's events, while they can be read.
    cursors: RefCell<Vec<u64>>,
    /// For each CPU, the frequency that an adaptive clock was last said to be at.
    announced_khz: [Cell<Option<u64>>; 8],
    next_review: Cell<u64>,
    /// Held timers that are overdue, each with its CPU's spare time when it was first seen so.
    overdue: RefCell<Vec<(usize, u64)>>,
    end: Cell<Option<u64>>,
    is_faulty: Cell<bool>,
    events_at_one_instant: Cell<u32>,
    /// How many of the module's events there have been, by kind.
    heard: [Cell<u64>; 16],
}

impl Judge {
    /// `cpu` has run its present task from `start` to `end`.
    #[inline]
    pub fn account(&self, cpu: &Cpu, start: u64, end: u64) {
        let task = cpu.current();
        // A known limit: a member that has lowered its own policy is taken to run as it did.
        let has_lowered = task.priority.get() > task.given.get().kernel_priority();
        if task.priority.get() == ORDINARY {
            if !has_lowered && cpu.interrupts_off.get() == 0 {
                add(&cpu.spare_time, end - start);
            }
            return;
        }
        add(&task.real_time_cycles, (end - start) * cpu.khz.get());
        let payer = if has_lowered {
            task.reserve.get()
        } else {
            task.priority_source()
        };
        if let Some(reserve) = payer.filter(|_| !cpu.in_interrupt.get()) {
            let khz = kernel().cpufreq.policy(cpu.id).assured.get();
            // A change lasts until the module has seen it made, and a driver may round it up.
            let khz = khz.min(self.announced_khz[cpu.id].get().unwrap_or(khz));
            self.accounts.borrow_mut()[reserve].add(task, start..end, khz);
        }
    }

    pub fn note_switch(&self, prev: TaskRef, next: TaskRef) {
        if prev.is_bound.get() && prev.name.borrow().starts_with("multirsv-clock") {
            self.read_events();
        }
        let is_preempted = prev.queued.get() && next.priority < prev.priority;
        if let Some(reserve) = prev.priority_source().filter(|_| is_preempted) {
            self.accounts.borrow_mut()[reserve].note_preemption(next.priority_source().is_some());
        }
    }

    #[inline]
    pub fn after_event(&self, time_has_passed: bool) {
        let count = &self.events_at_one_instant;
        count.set(if time_has_passed { 0 } else { count.get() + 1 });
        ensure!(count.get() < 200_000, "a livelock: time stands still");
        if now() >= self.next_review.get() {
            self.review();
        }
    }

    fn review(&self) {
        self.next_review.set(now() + REVIEW);
        self.read_events();
        self.check_held_timers();
        self.promises.check_pending();
        if self.end.get().is_some_and(|end| now() > end + PATIENCE) {
            let tasks = kernel().tasks.borrow();
            let stuck = tasks.iter().filter(|task| {
                task.blocked_on.get().is_some() || task.name.borrow().as_str() == "init"
            });
            let stuck: Vec<_> = stuck
                .map(|task| format!("{task} is {:?}", task.state.get()))
                .collect();
            breach!("the scenario hangs: {}", stuck.join(", "));
        }
    }

    pub fn expect_end_by(&self, end: u64) {
        self.end.set(Some(end));
    }

    /// Starts or stops reading the module's events.
    pub fn watch(&self, watches: bool) {
        self.read_events();
        self.cursors
            .replace(vec![0; if watches { kernel().cpus.len() } else { 0 }]);
    }

    pub fn heard(&self, kind: multirsv_event_kind) -> u64 {
        self.read_events();
        self.heard[kind as usize].get()
    }

    fn read_events(&self) {
        let mut room = [multirsv_event::default(); 8];
        kernel().observing.set(true);
        add(&this_cpu().raw_locks, 1);
        for (cpu, cursor) in self.cursors.borrow_mut().iter_mut().enumerate() {
            loop {
                let read = device().events(cpu, *cursor, &mut room);
                let Some(read) = read.ok().filter(|read| read.lost == 0) else {
                    breach!("the events of CPU {cpu} cannot be read");
                };
                *cursor = read.cursor;
                for event in &room[..read.events.count as usize] {
                    self.accounts
                        .borrow_mut()
                        .iter_mut()
                        .for_each(|account| account.hear(event));
                    if !self.is_faulty.get() {
                        self.promises.hear(cpu, event);
                        if event.kind == MULTIRSV_EVENT_SPEED {
                            self.announced_khz[cpu].set(Some(event.value));
                        }
                    }
                    self.heard
                        .get(event.kind as usize)
                        .inspect(|count| add(count, 1));
                }
                if (read.events.count as usize) < room.len() {
                    break;
                }
            }
        }
        this_cpu().raw_locks.set(this_cpu().raw_locks.get() - 1);
        kernel().observing.set(false);
    }

    fn check_held_timers(&self) {
        let (timers, mut overdue) = (&kernel().timers, self.overdue.borrow_mut());
        // A known limit: a step forward is noticed within a second.
        let has_leapt = timers
            .last_leap
            .get()
            .is_some_and(|at| now() < at + 1000 * MS);
        let held = timers.held.borrow();
        let due = held
            .iter()
            .filter(|timer| timer.due() < now() && !(has_leapt && timer.clock == Clock::Wall));
        let due = due.map(|timer| {
            let (key, spare) = (
                timer.raw() as usize,
                kernel().cpus[timer.cpu.get()].spare_time.get(),
            );
            let since = overdue
                .iter()
                .find(|seen| seen.0 == key)
                .map_or(spare, |seen| seen.1);
            let task = timer.task.get().expect("a held timer has not expired");
            let peers = kernel()
                .tasks
                .borrow()
                .iter()
                .filter(|peer| peer.reserve == task.reserve)
                .count();
            ensure!(
                spare - since <= LONGEST_NEGLECT + NEGLECT_PER_TASK * peers as u64,
                "a lost timer: {task} should have woken at {} ns",
                timer.due()
            );
            (key, since)
        });
        *overdue = due.collect();
    }

    pub fn begin_change(&self, new: &Plan) {
        self.read_events();
        let numbers = new
            .reserves
            .iter()
            .filter_map(|spec| number_of(&String::from_utf8_lossy(&spec.name)));
        let mut accounts = self.accounts.borrow_mut();
        for number in accounts.len()..numbers.max().map_or(0, |last| last + 1) {
            accounts.push(Account::new(number));
        }
        for (number, account) in accounts.iter_mut().enumerate() {
            let spec = new.reserve(number);
            let keeps_shape = self.plan.borrow().reserve(number).map(shape) == spec.map(shape);
            account.begin_change(spec.map(|spec| (spec, new.khz(spec.cpu))), keeps_shape);
            self.promises.begin_change(number, spec, keeps_shape);
        }
    }

    pub fn end_change(&self, new: &Plan) {
        let count = self.accounts.borrow().len();
        for number in 0..count {
            let id = device().state(&name_of(number)).map_or(0, |state| state.id);
            self.read_events();
            let spec = new.reserve(number);
            self.accounts.borrow_mut()[number]
                .end_change(spec.map(|spec| (spec, new.khz(spec.cpu))), id);
            self.promises.end_change(number, spec);
        }
        let fixed = new.cpus.iter().filter(|cpu| cpu.cruise.speed_den == 0);
        fixed.for_each(|cpu| self.announced_khz[cpu.cpu as usize].set(None));
        self.plan.replace(new.clone());
    }

    /// The reserves of a CPU that goes offline lose their promise.
    pub fn set_offline(&self, cpu: usize, is_offline: bool) {
        for number in 0..self.accounts.borrow().len() {
            let plan = self.plan.borrow();
            match plan.reserve(number).filter(|spec| spec.cpu == cpu as u32) {
                Some(spec) if is_offline => self.promises.begin_change(number, Some(spec), false),
                Some(spec) => self.promises.end_change(number, Some(spec)),
                None => {}
            }
        }
    }

    /// No promise holds while cpufreq has a fault, nor until the module has recovered.
    pub fn set_faulty(&self, is_faulty: bool) {
        self.read_events();
        self.is_faulty.set(is_faulty);
        (0..kernel().cpus.len()).for_each(|cpu| self.set_offline(cpu, is_faulty));
    }

    pub fn plan(&self) -> Plan {
        self.plan.borrow().clone()
    }

    pub fn check_unloaded(&self) {
        let kernel = kernel();
        ensure!(
            kernel.held.get() == 0,
            "the module leaves {} allocations or references",
            kernel.held.get()
        );
        ensure!(
            kernel.timers.held.borrow().is_empty(),
            "the module keeps a timer"
        );
        for task in kernel
            .tasks
            .borrow()
            .iter()
            .filter(|task| !task.exiting.get())
        {
            ensure!(
                !task.name.borrow().starts_with("multirsv"),
                "{task} outlives the module"
            );
            ensure!(task.state.get() != State::New, "{task} never ran");
        }
        self.settings.check_restored();
    }
}

/// What must stay the same for a reserve to keep its guarantee through a change of plan.
fn shape(spec: &multirsv_reserve) -> impl PartialEq {
    let levels = spec
        .levels
        .map(|level| (level.budget_ns, level.periods, level.key_jobs));
    (
        spec.cpu,
        spec.period_ns,
        spec.jitter_ns,
        spec.flags,
        spec.max_members,
        levels,
    )
}
