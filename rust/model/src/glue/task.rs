// SPDX-License-Identifier: GPL-2.0

//! `glue/task.c`, `affinity.c` and `identity.c`. All unprivileged tasks belong to one user.

use super::c::{self, task_struct};
use super::copy_text;
use crate::device::USER;
use crate::judge::ensure;
use crate::linux::cpu::{self, current, this_cpu};
use crate::linux::hrtimer::{self, Clock, Timer};
use crate::linux::task::{Policy, State, Task, TaskRef};
use crate::linux::{add, choose, kernel, locks, now, scheduler, Cost, US};
use std::ffi::c_char;
use std::ptr::null_mut;

type Raw = *mut task_struct;

fn task(raw: Raw) -> TaskRef {
    Task::from_raw(raw)
}

/// Takes a reference for the module.
fn hand_over(task: Option<TaskRef>) -> Raw {
    task.inspect(|_| add(&kernel().held, 1))
        .map_or(null_mut(), Task::raw)
}

/// A dead task is reaped at once, unless it is its process's first.
fn exists(task: &TaskRef) -> bool {
    task.state.get() != State::Dead || task.process.get() == task.tid
}

glue! {
    super::c;

    fn mrsv_task_view(raw: Raw, cpu: u32, view: *mut c::mrsv_task_view) {
        let task = task(raw);
        let ((policy, priority), dead) = (task.policy.get().numbers(), task.state.get() == State::Dead);
        *view = c::mrsv_task_view {
            policy,
            priority,
            cpus_allowed: task.affinity.get().count_ones(),
            allowed_on_cpu: task.affinity.get() & (1 << cpu) != 0,
            reset_on_fork: task.reset_on_fork.get(),
            runnable: task.queued.get(),
            pi_blocked: task.blocked_on.get().is_some(),
            exiting: task.exiting.get(),
            dead,
            zombie: dead && exists(&task),
            kernel_thread: task.is_kernel_thread.get(),
        };
    }

    fn mrsv_task_find(tid: i32) -> Raw {
        hand_over(Task::find(tid as usize).filter(exists))
    }

    fn mrsv_task_from(number: *mut i32) -> Raw {
        let found = (*number as usize..).map_while(Task::find).find(exists);
        hand_over(found.inspect(|task| *number = task.tid as i32))
    }

    fn mrsv_task_is_new(raw: Raw) -> bool {
        task(raw).state.get() == State::New
    }

    fn mrsv_task_flags(raw: Raw) -> u32 {
        (u32::from(task(raw).is_kernel_thread.get()) * c::shim::MRSV_PF_KTHREAD)
            | (u32::from(task(raw).is_bound.get()) * c::shim::MRSV_PF_NO_SETAFFINITY)
    }

    fn mrsv_task_switches(raw: Raw) -> u64 {
        2 * task(raw).switches.get() + u64::from(task(raw).is_on_cpu())
    }

    fn mrsv_task_tid(raw: Raw) -> i32 {
        task(raw).tid as i32
    }

    fn mrsv_task_pid(raw: Raw) -> i32 {
        task(raw).process.get() as i32
    }

    fn mrsv_task_is_callers(raw: Raw) -> bool {
        task(raw).privileged == current().privileged
    }

    fn mrsv_task_outranks_caller(raw: Raw) -> bool {
        task(raw).privileged > current().privileged
    }

    fn mrsv_task_may_nice(raw: Raw) -> bool {
        task(raw).privileged.get()
    }

    fn mrsv_task_priority_limit(_: Raw) -> u64 {
        0
    }

    fn mrsv_task_rt_time_limit_us(raw: Raw) -> u64 {
        task(raw).rt_time_limit_us.get().unwrap_or(u64::MAX)
    }

    fn mrsv_task_reset_rt_time(raw: Raw) {
        task(raw).rt_ticks.set(0);
    }

    fn mrsv_task_set_policy(raw: Raw, class: u32, priority: u32, in_place: bool) -> i32 {
        let Some(policy) = Policy::from_numbers(class, priority) else {
            return -libc::EINVAL;
        };
        ensure!(in_place || !this_cpu().in_interrupt.get(), "a change of policy in an interrupt");
        if in_place && !kernel().config.patched {
            return -libc::EOPNOTSUPP;
        } else if in_place && task(raw).blocked_on.get().is_some() {
            return -libc::EBUSY;
        }
        scheduler::set_policy(task(raw), policy);
        task(raw).given.set(policy);
        0
    }

    fn mrsv_task_nice(raw: Raw) -> i32 {
        task(raw).nice.get()
    }

    fn mrsv_task_timer_slack(raw: Raw) -> u64 {
        task(raw).slack.get()
    }

    fn mrsv_task_set_timer_slack(raw: Raw, slack: u64, inherited: bool) {
        task(raw).slack.set(slack);
        if inherited {
            task(raw).default_slack.set(slack);
        }
    }

    fn mrsv_task_pi_blocked(raw: Raw) -> bool {
        task(raw).blocked_on.get().is_some()
    }

    fn mrsv_task_priorities(raw: Raw, priorities: *mut c::mrsv_priorities) {
        let task = task(raw);
        *priorities = c::mrsv_priorities {
            effective: task.priority.get(),
            own: task.policy.get().kernel_priority(),
            top_waiter: task.top_waiter.get().map_or(null_mut(), Task::raw),
        };
    }

    fn mrsv_current_lock_priority() {
        cpu::take_raw_lock();
    }

    fn mrsv_current_unlock_priority() {
        cpu::drop_raw_lock(Cost::Syscall);
    }

    fn mrsv_task_running_on(raw: Raw) -> u32 {
        if task(raw).is_on_cpu() { task(raw).cpu.get() as u32 } else { u32::MAX }
    }

    fn mrsv_task_recompute_priority(raw: Raw) {
        cpu::spend(Cost::SetPolicy);
        if matches!(task(raw).policy.get(), Policy::Other | Policy::Batch) {
            scheduler::update_priority(task(raw));
            cpu::without_preemption(|| locks::pass_on_priority(task(raw)));
        }
    }

    fn mrsv_task_renew_boost(raw: Raw) {
        cpu::spend(Cost::SetPolicy);
        cpu::without_preemption(|| locks::pass_on_priority(task(raw)));
    }

    fn mrsv_has_in_place() -> bool {
        kernel().config.patched
    }

    fn mrsv_caller_may_nice() -> bool {
        current().privileged.get() || kernel().observing.get()
    }

    fn mrsv_caller_uid() -> u32 {
        if current().privileged.get() { 0 } else { USER }
    }

    fn mrsv_caller_in_group(gid: u32) -> bool {
        gid == mrsv_caller_uid()
    }

    fn mrsv_preempt_current() {
        this_cpu().need_resched.set(true);
    }

    fn mrsv_prepare_to_sleep() {
        current().state.set(State::Interruptible);
    }

    fn mrsv_sleep() {
        scheduler::schedule();
    }

    fn mrsv_sleep_us(micros: u32) {
        let least = u64::from(micros) * US;
        let timer = Timer::sleeper(Clock::Monotonic, now() + least + choose(least));
        hrtimer::sleep(timer, State::Uninterruptible);
    }

    fn mrsv_task_affinity(raw: Raw, words: *mut u64) {
        *words = task(raw).affinity.get();
    }

    fn mrsv_task_set_affinity(raw: Raw, words: *const u64) -> i32 {
        if scheduler::set_affinity(task(raw), *words) { 0 } else { -libc::EINVAL }
    }

    fn mrsv_task_request(raw: Raw, words: *mut u64) -> bool {
        task(raw).requested_affinity.get().inspect(|&mask| *words = mask).is_some()
    }

    fn mrsv_task_set_request(raw: Raw, words: *const u64) {
        cpu::might_sleep("an allocation");
        task(raw).requested_affinity.set(words.as_ref().copied());
    }

    fn mrsv_task_cpuset(_: Raw, _: *mut u64) -> bool {
        false
    }

    fn mrsv_task_name(raw: Raw, name: *mut c_char) {
        copy_text(&task(raw).name.borrow(), name, 16);
    }

    fn mrsv_task_process(raw: Raw, number: *mut i32) -> u64 {
        *number = task(raw).process.get() as i32;
        1
    }

    fn mrsv_task_cgroup(raw: Raw, path: *mut c_char, size: u32) {
        copy_text(task(raw).cgroup.get(), path, size as usize);
    }

    fn mrsv_log_stray(_: Raw, _: *const c_char, _: u32) {}
}
