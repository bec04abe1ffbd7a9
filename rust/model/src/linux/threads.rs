// SPDX-License-Identifier: GPL-2.0

//! Kernel threads: each CPU's own, those of `kthread_run()`, and the module's work queue.

use super::cpu::{self, current};
use super::scheduler::{self, sleep_until};
use super::task::{Policy, State, Task, TaskRef};
use super::{add, hrtimer, kernel, leak, Cost, US};
use crate::glue::c;
use std::cell::{Cell, RefCell};

pub struct Thread {
    pub task: TaskRef,
    control: &'static Control,
}

#[derive(Default)]
pub struct Control {
    pub should_stop: Cell<bool>,
    should_park: Cell<bool>,
    is_parked: Cell<bool>,
}

#[derive(Default)]
pub struct Threads {
    /// The module's, with the role of each.
    per_cpu: RefCell<Vec<(u32, &'static Thread)>>,
    pub others: RefCell<Vec<&'static Thread>>,
    worker: Cell<Option<&'static Thread>>,
    work_is_queued: Cell<bool>,
    /// Counts the starts and the ends of the work.
    work_steps: Cell<u64>,
}

/// Waits for another task, by looking now and then.
pub fn wait_for(done: impl Fn() -> bool) {
    while !done() {
        hrtimer::delay(200 * US);
    }
}

impl Thread {
    pub fn new(name: &str, code: impl FnOnce(&'static Control) + 'static) -> &'static Self {
        cpu::might_sleep("starting a thread");
        let control = leak(Control::default());
        let task = Task::new(name, move || code(control));
        task.is_kernel_thread.set(true);
        leak(Self { task, control })
    }

    pub fn stop(&self) {
        cpu::might_sleep("stopping a thread");
        self.control.should_stop.set(true);
        scheduler::wake(self.task);
        wait_for(|| self.task.exiting.get());
    }

    pub(super) fn park(&self, parked: bool) {
        self.control.should_park.set(parked);
        scheduler::wake(self.task);
        wait_for(|| self.control.is_parked.get() == parked);
    }
}

pub(super) fn start_softirqs() {
    for cpu in &kernel().cpus {
        let thread = Thread::new(&format!("ksoftirqd/{}", cpu.id), |_| {
            hrtimer::run_softirq(&cpu.timers)
        });
        thread.task.bind(cpu.id);
        kernel().judge.settings.follow(thread.task);
        scheduler::wake_new(cpu.timers.softirq.get_or_init(|| thread.task));
    }
}

impl Threads {
    pub fn of(&self, cpu: usize) -> Vec<&'static Thread> {
        let all = self.per_cpu.borrow();
        all.iter()
            .map(|entry| entry.1)
            .filter(|thread| thread.task.cpu.get() == cpu)
            .collect()
    }

    pub fn find(&self, cpu: u32, role: u32) -> Option<TaskRef> {
        let all = self.per_cpu.borrow();
        let found = all
            .iter()
            .find(|entry| entry.0 == role && entry.1.task.cpu.get() == cpu as usize);
        found.map(|entry| entry.1.task)
    }

    pub fn start_role(&self, role: u32) {
        let (name, policy) = match role {
            c::MRSV_ENFORCER => ("multirsv", Policy::Fifo(99)),
            c::MRSV_GUARD => ("multirsv-guard", Policy::Deadline),
            _ => ("multirsv-clock", Policy::Deadline),
        };
        for cpu in 0..kernel().cpus.len() {
            let thread = Thread::new(name, move |control| serve_cpu(control, cpu as u32, role));
            thread.task.bind(cpu);
            scheduler::set_policy(thread.task, policy);
            self.per_cpu.borrow_mut().push((role, thread));
            scheduler::wake_new(thread.task);
        }
    }

    pub fn stop_role(&self, role: u32) {
        let (stopped, others) = self
            .per_cpu
            .take()
            .into_iter()
            .partition(|entry| entry.0 == role);
        self.per_cpu.replace(others);
        Vec::into_iter(stopped).for_each(|(_, thread)| thread.stop());
    }

    pub fn start_worker(&'static self) {
        let worker = Thread::new("kworker", |control| loop {
            sleep_until(State::Uninterruptible, || {
                self.work_is_queued.get() || control.should_stop.get()
            });
            if !self.work_is_queued.take() {
                return;
            }
            add(&self.work_steps, 1);
            // SAFETY: The module stops the worker before it unloads.
            unsafe { c::multirsv_worker_work() };
            add(&self.work_steps, 1);
        });
        self.worker.set(Some(worker));
        scheduler::wake_new(worker.task);
    }

    pub fn stop_worker(&self) {
        self.worker.take().inspect(|worker| worker.stop());
    }

    /// Waits until the work is not queued, or has been done afresh.
    pub fn flush_worker(&self) {
        let (steps, done) = (
            &self.work_steps,
            self.work_steps.get().next_multiple_of(2) + 2,
        );
        wait_for(|| steps.get() >= done || (steps.get() % 2 == 0 && !self.work_is_queued.get()));
    }

    pub fn wake_worker(&self) {
        if let Some(worker) = self.worker.get() {
            if !self.work_is_queued.replace(true) {
                scheduler::wake(worker.task);
            }
        }
    }
}

/// The loop of a thread that follows its CPU offline and online.
fn serve_cpu(control: &Control, cpu: u32, role: u32) {
    let report = |online| {
        if role == c::MRSV_ENFORCER {
            // SAFETY: The module stops its threads before it unloads.
            unsafe { c::multirsv_on_hotplug(cpu, online) };
        }
    };
    // SAFETY: As above.
    let has_work = || unsafe { c::multirsv_thread_has_work(cpu, role) };
    report(true);
    loop {
        sleep_until(State::Interruptible, || {
            control.should_stop.get() || control.should_park.get() || has_work()
        });
        if control.should_stop.get() {
            return;
        } else if control.should_park.get() {
            report(false);
            control.is_parked.set(true);
            sleep_until(State::Uninterruptible, || !control.should_park.get());
            report(true);
            control.is_parked.set(false);
        } else {
            // SAFETY: As above.
            unsafe { c::multirsv_thread_work(cpu, role) };
        }
    }
}

/// The loop of a reserve's timer thread.
pub fn serve_timers(control: &Control) {
    while !control.should_stop.get() {
        // SAFETY: The module stops the thread before it unloads.
        if !unsafe { c::multirsv_timer_thread_work() } {
            cpu::spend(Cost::Syscall);
            if !control.should_stop.get() {
                current().state.set(State::Interruptible);
                scheduler::schedule();
            }
        }
    }
}
