// SPDX-License-Identifier: GPL-2.0

//! What a program can ask of the kernel.

use super::cpu::{self, current, spend};
use super::hrtimer::{self, Callback, Clock, Timer};
use super::scheduler::{self, sleep_until};
use super::task::{Policy, State, Task, TaskRef, ORDINARY};
use super::{kernel, Cost};
use crate::glue::c;

/// Starts an unprivileged process that inherits nothing.
pub fn spawn(name: &str, set_up: impl FnOnce(TaskRef), code: impl FnOnce() + 'static) -> TaskRef {
    let task = Task::new(name, code);
    set_up(task);
    scheduler::update_priority(task);
    scheduler::wake_new(task);
    task
}

/// Starts a thread. Its parent can be preempted, or get another policy, between any two steps.
pub fn fork(set_up: impl FnOnce(TaskRef), code: impl FnOnce() + 'static) -> TaskRef {
    let parent = current();
    let child = Task::new(&parent.name.borrow().clone(), code);
    child.process.set(parent.process.get());
    child.cgroup.set(parent.cgroup.get());
    child.reserve.set(parent.reserve.get());
    child.privileged.set(parent.privileged.get());
    child.policy.set(parent.policy.get());
    child.nice.set(parent.nice.get());
    child.affinity.set(parent.affinity.get());
    child
        .requested_affinity
        .set(parent.requested_affinity.get());
    child.slack.set(parent.slack.get());
    child.default_slack.set(parent.slack.get());
    set_up(child);
    let half = kernel().config.scaled(Cost::Fork as u64) / 2;
    cpu::work(half);
    child.priority.set(parent.policy.get().kernel_priority());
    child.source.set(parent.reserve.get());
    if parent.reset_on_fork.get() {
        if child.policy.get().is_real_time() {
            child.policy.set(Policy::Other);
            child.nice.set(0);
        }
        child.priority.set(ORDINARY);
    }
    cpu::work(half);
    if kernel().probes.get() > 0 {
        // SAFETY: The probe is registered.
        cpu::without_preemption(|| unsafe { c::multirsv_on_fork(parent.raw(), child.raw()) });
    }
    scheduler::wake_new(child);
    child
}

pub fn exit() -> ! {
    let task = current();
    task.exiting.set(true);
    for lock in task.owned.clone().take() {
        lock.unlock();
    }
    cpu::work(kernel().config.scaled(Cost::Fork as u64));
    task.state.set(State::Dead);
    scheduler::schedule();
    unreachable!("a dead task runs")
}

pub fn signal(task: TaskRef) {
    task.signalled.set(true);
    if task.state.get() == State::Interruptible {
        scheduler::wake(task);
    }
}

/// `clock_nanosleep()` until an instant, or a signal.
pub fn sleep_to(clock: Clock, at: u64) {
    spend(Cost::Syscall);
    hrtimer::sleep(Timer::sleeper(clock, at), State::Interruptible);
}

pub fn sleep(nanos: u64) {
    sleep_to(Clock::Monotonic, super::now() + nanos);
}

/// `sched_setscheduler()`, which lets an unprivileged caller only lower a policy.
pub fn set_policy(task: TaskRef, policy: Policy) -> bool {
    spend(Cost::SetPolicy);
    let old = task.policy.get();
    let is_lower = match (old, policy) {
        (Policy::Fifo(old), Policy::Fifo(new)) => new <= old,
        (Policy::Idle, _) => false,
        _ => !policy.is_real_time(),
    };
    let may = is_lower || current().privileged.get();
    if may {
        scheduler::set_policy_now(task, policy);
    }
    may
}

pub fn set_affinity(task: TaskRef, mask: u64) -> bool {
    let old = task.requested_affinity.replace(Some(mask));
    let is_set = scheduler::set_affinity(task, mask);
    if !is_set {
        task.requested_affinity.set(old);
    }
    is_set
}

pub fn rename(name: &str) {
    if kernel().probes.get() > 0 {
        let mut padded = [0; 16];
        padded[..name.len()].copy_from_slice(name.as_bytes());
        // SAFETY: The probe is registered, and the name has its 16 bytes.
        cpu::without_preemption(|| unsafe {
            c::multirsv_on_rename(current().raw(), padded.as_ptr().cast())
        });
    }
    current().name.replace(name.into());
}

pub fn enter_cgroup(path: &'static str) {
    current().cgroup.set(path);
    if kernel().probes.get() > 0 {
        // SAFETY: The probe is registered.
        cpu::without_preemption(|| unsafe { c::multirsv_on_cgroup_change() });
    }
}

#[derive(Clone, Copy)]
pub struct Timerfd(&'static Timer);

impl Timerfd {
    pub fn new() -> Self {
        Self(Timer::new(Callback::Timerfd, Clock::Monotonic))
    }

    pub fn set(self, at: u64) {
        self.disarm();
        self.0.expiry.set(at);
        self.0.start();
    }

    pub fn disarm(self) {
        spend(Cost::Syscall);
        self.0.cancel();
        self.0.has_fired.set(false);
    }

    /// Waits for it to expire, or for a signal.
    pub fn read(self) {
        spend(Cost::Syscall);
        self.0.task.set(Some(current()));
        sleep_until(State::Interruptible, || {
            self.0.has_fired.get() || current().signalled.get()
        });
        self.0.task.set(None);
    }
}
