// SPDX-License-Identifier: GPL-2.0

//! Run queues, switches, wake-ups, and changes of policy and affinity.
//!
//! Real-time tasks follow Linux's rules for the head and the tail of a queue, but are not pushed or
//! pulled. Ordinary ones take turns at each tick, and one that wakes may or may not preempt.

use super::cpu::{self, current, locked, this_cpu, Cpu};
use super::task::{all_cpus, Policy, State, TaskRef, ORDINARY};
use super::{add, choose, hrtimer, kernel, locks, mix, now, toss, trace, Cost, US};
use crate::glue::c;
use crate::judge::ensure;

fn has_probes() -> bool {
    kernel().probes.get() > 0
}

fn cpu_of(task: TaskRef) -> &'static Cpu {
    &kernel().cpus[task.cpu.get()]
}

fn may_run_on(task: TaskRef, cpu: &Cpu) -> bool {
    task.affinity.get() & (1 << cpu.id) != 0 && (cpu.active.get() || task.is_bound.get())
}

fn pick(cpu: &Cpu) -> TaskRef {
    let queue = cpu.queue.borrow();
    let first = queue
        .iter()
        .min_by_key(|task| (task.priority.get(), task.place.get()));
    first.or(cpu.idle.get()).expect("a CPU has an idle task")
}

/// Puts a queued task before or behind the others of its priority.
fn requeue(task: TaskRef, at_head: bool) {
    let cpu = cpu_of(task);
    let queue = cpu.queue.borrow();
    let places = queue.iter().map(|task| task.place.get());
    task.place.set(match at_head {
        true => places.min().unwrap_or(0) - 1,
        false => places.max().unwrap_or(0) + 1,
    });
    if pick(cpu) != cpu.current() {
        cpu.need_resched.set(true);
    }
}

fn enqueue(task: TaskRef) {
    let allowed = || kernel().cpus.iter().filter(|cpu| may_run_on(task, cpu));
    if allowed().next().is_none() {
        task.affinity.set(all_cpus());
        task.requested_affinity.set(None);
    }
    let cpu = allowed().nth(choose(allowed().count() as u64) as usize);
    let cpu = cpu.expect("CPU 0 stays online");
    task.cpu.set(cpu.id);
    task.queued.set(true);
    cpu.queue.borrow_mut().push(task);
    let is_fair = task.priority.get() == ORDINARY && task.policy.get() == Policy::Other;
    // The guard outranks every other deadline task.
    let is_guard = task.is_bound.get() && task.policy.get() == Policy::Deadline;
    requeue(task, is_guard || (is_fair && toss()));
}

fn dequeue(task: TaskRef) {
    task.queued.set(false);
    cpu_of(task)
        .queue
        .borrow_mut()
        .retain(|&other| other != task);
}

pub(super) fn enqueue_first(task: TaskRef) {
    task.state.set(State::Running);
    enqueue(task);
}

/// Ends a task's sleep, or the one that it is about to begin.
pub fn wake(task: TaskRef) {
    if matches!(
        task.state.get(),
        State::Interruptible | State::Uninterruptible
    ) {
        wake_new(task);
    }
}

pub fn wake_new(task: TaskRef) {
    locked(Cost::WakeUp, || {
        trace!("wake {task}");
        task.state.set(State::Running);
        if !task.queued.get() {
            enqueue(task);
        }
        if has_probes() {
            // SAFETY: The probe is registered.
            unsafe { c::multirsv_on_wakeup(task.raw()) };
        }
    });
}

pub(super) fn preempt() {
    switch(true);
}

/// Gives up the CPU, and sleeps unless the task's state says that it is running.
pub fn schedule() {
    cpu::might_sleep("a call of the scheduler");
    switch(false);
    cpu::take_interrupts();
}

/// Sleeps until `done`, which someone makes true before waking this task.
pub fn sleep_until(state: State, done: impl Fn() -> bool) {
    while !done() {
        current().state.set(state);
        schedule();
    }
}

fn switch(is_preemption: bool) {
    let (cpu, prev) = (this_cpu(), current());
    add(&cpu.interrupts_off, 1);
    cpu::spend(Cost::HalfSwitch);
    cpu::take_raw_lock();
    match prev.state.get() {
        _ if is_preemption => {}
        State::Running => {}
        State::Interruptible if prev.signalled.get() => prev.state.set(State::Running),
        _ => {
            prev.rt_ticks.set(0);
            dequeue(prev);
        }
    }
    let moves = prev.queued.get() && !may_run_on(prev, cpu);
    if moves {
        cpu.queue.borrow_mut().retain(|&other| other != prev);
    }
    let next = pick(cpu);
    cpu.need_resched.set(false);
    if next != prev {
        trace!("switch from {prev}, {:?}, to {next}", prev.state.get());
        let digest = &kernel().digest;
        digest.set(mix(mix(digest.get(), now()), next.tid as u64));
        if has_probes() {
            // SAFETY: The probe is registered.
            unsafe { c::multirsv_on_switch(prev.raw(), next.raw(), next.is_boosted()) };
        }
        kernel().judge.note_switch(prev, next);
        super::add(&prev.switches, 1);
        hrtimer::check_not_held(next);
        cpu.current.set(Some(next));
    }
    if moves {
        enqueue(prev);
    }
    cpu.raw_locks.set(0);
    if next != prev {
        prev.suspend();
    }
    finish_switch();
}

pub(super) fn finish_switch() {
    cpu::spend(Cost::HalfSwitch);
    this_cpu().interrupts_off.set(0);
}

pub(super) fn tick(cpu: &Cpu) {
    let task = cpu.current();
    if task.priority.get() < ORDINARY {
        add(&task.rt_ticks, 1);
        let limit = task.rt_time_limit_us.get().filter(|_| !task.is_boosted());
        let is_over = limit.is_some_and(|limit| task.rt_ticks.get() > limit.div_ceil(4000));
        ensure!(!is_over, "RLIMIT_RTTIME kills {task}");
    }
    // Also while none of them runs, or a reserve that is in step with the tick would stop the turns.
    let queue = cpu.queue.borrow();
    let ordinary = queue.iter().filter(|task| task.priority.get() == ORDINARY);
    ordinary
        .min_by_key(|task| task.place.get())
        .inspect(|first| requeue(first, false));
    // It runs little, so a fair class would not keep it behind a crowd for long.
    let softirq = cpu
        .timers
        .softirq
        .get()
        .filter(|thread| thread.queued.get());
    softirq.inspect(|thread| requeue(thread, true));
}

pub fn yield_now() {
    locked(Cost::Syscall, || requeue(current(), false));
    schedule();
}

/// The priority that its policy and its top waiter give a task.
pub(super) fn due_priority(task: TaskRef) -> i32 {
    let lent = task.top_waiter.get().map(|waiter| waiter.priority.get());
    task.policy
        .get()
        .kernel_priority()
        .min(lent.unwrap_or(ORDINARY))
}

/// Gives a task its [`due_priority`]. One that falls goes to the head of its new queue.
pub fn update_priority(task: TaskRef) {
    let (old, new) = (task.priority.get(), due_priority(task));
    task.priority.set(new);
    task.source.set(task.priority_source());
    if old != new && task.queued.get() {
        requeue(task, old < new && (new < ORDINARY || toss()));
    }
}

/// Changes a policy, and passes that on along any chain of locks. No tracepoint tells of the first.
pub fn set_policy(task: TaskRef, policy: Policy) {
    ensure!(
        this_cpu().raw_locks.get() == 0,
        "a change of policy under a raw lock"
    );
    cpu::spend(Cost::SetPolicy);
    set_policy_now(task, policy);
}

pub fn set_policy_now(task: TaskRef, policy: Policy) {
    if task.policy.get() == policy {
        return;
    }
    trace!("{task} gets {policy:?}");
    cpu::without_preemption(|| {
        task.policy.set(policy);
        if policy.is_real_time() {
            task.slack.set(0);
        } else if task.slack.get() == 0 {
            task.slack.set(task.default_slack.get());
        }
        update_priority(task);
        locks::pass_on_priority(task);
    });
}

/// Returns false if no CPU of `mask` takes tasks. Otherwise it waits for the task to move.
pub fn set_affinity(task: TaskRef, mask: u64) -> bool {
    cpu::might_sleep("a change of affinity");
    let is_usable = |cpu: &Cpu| mask & (1 << cpu.id) != 0 && cpu.active.get();
    if !kernel().cpus.iter().any(is_usable) {
        return false;
    }
    locked(Cost::SetPolicy, || {
        trace!("{task} may run on {mask:#b}");
        task.affinity.set(mask & all_cpus());
        evict(task);
    });
    while task.queued.get() && !may_run_on(task, cpu_of(task)) {
        hrtimer::delay(10 * US);
    }
    true
}

/// Moves a task off a CPU that it may no longer run on.
pub(super) fn evict(task: TaskRef) {
    if !task.queued.get() || may_run_on(task, cpu_of(task)) {
    } else if task.is_on_cpu() {
        cpu_of(task).need_resched.set(true);
    } else {
        dequeue(task);
        enqueue(task);
    }
}
