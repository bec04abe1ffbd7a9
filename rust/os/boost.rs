// SPDX-License-Identifier: GPL-2.0

//! Priority inheritance: whose priority a task really has.

use super::cpu::CpuId;
use super::glue;
use super::task::{change_policy_and_back, raw, with_current, Task};

/// The kernel passes a priority along at most this many locks at once, unless `max_lock_depth` has
/// been raised.
const LONGEST_CHAIN: u32 = 1024;

/// Where the chain of lock waiters behind a task's priority ends.
#[derive(Clone, Copy)]
pub(crate) enum Source<'a> {
    /// At a task whose own priority it is.
    Lender(&'a Task),
    /// At a waiter that no longer has the priority that it passed on. The kernel takes a priority
    /// back one lock at a time, in a task that can be preempted half-way.
    Stale { owner: &'a Task, waiter: &'a Task },
    /// Nowhere yet. The waiters form a ring while the kernel is finding a deadlock, or the last
    /// has just lost its own waiter.
    Unsettled,
}

/// In the kernel's terms, where a lower number runs first.
fn priorities(task: &Task) -> glue::mrsv_priorities {
    let mut priorities = glue::mrsv_priorities::default();
    // SAFETY: The reference keeps the task alive.
    unsafe { glue::mrsv_task_priorities(raw(task), &mut priorities) };
    priorities
}

/// Whether `task` has a higher priority than its policy gives it.
pub(crate) fn is_boosted(task: &Task) -> bool {
    let priorities = priorities(task);
    priorities.effective < priorities.own
}

/// Calls `work` with the source of `task`'s priority, or none if that is its own. Any context.
pub(crate) fn with_source<R>(task: &Task, work: impl FnOnce(Option<Source<'_>>) -> R) -> R {
    let rcu = Rcu::enter();
    work(is_boosted(task).then(|| follow(task, &rcu)))
}

/// As [`with_source`], for an `owner` that is about to take what priority `waiter` gives it.
pub(crate) fn with_next_source<R>(
    owner: &Task,
    waiter: Option<&Task>,
    work: impl FnOnce(Option<Source<'_>>) -> R,
) -> R {
    let rcu = Rcu::enter();
    let lends = |waiter: &&Task| priorities(waiter).effective < priorities(owner).own;
    work(waiter.filter(lends).map(|waiter| follow(waiter, &rcu)))
}

fn follow<'a>(mut task: &'a Task, _rcu: &'a Rcu) -> Source<'a> {
    // Brent's way to find a ring.
    let mut landmark = task;
    for step in 1..=LONGEST_CHAIN {
        let own = priorities(task);
        if own.effective >= own.own {
            return Source::Lender(task);
        }
        // SAFETY: A waiter is alive while an owner points to it, and RCU frees it only later.
        // `Task` is a transparent `task_struct`.
        let waiter = unsafe { own.top_waiter.cast::<Task>().as_ref() };
        let Some(waiter) = waiter else {
            break;
        };
        if priorities(waiter).effective > own.effective {
            return Source::Stale {
                owner: task,
                waiter,
            };
        }
        if core::ptr::eq(waiter, landmark) {
            break;
        }
        task = waiter;
        if step.is_power_of_two() {
            landmark = task;
        }
    }
    Source::Unsettled
}

/// Calls `work` with the interrupted task, once no other CPU is half-way through changing its
/// priority. In a hard interrupt, and with no lock of the module's.
pub(crate) fn with_interrupted(work: impl FnOnce(&Task)) {
    // SAFETY: Whoever holds that lock has interrupts off, so it is not the interrupted code.
    unsafe { glue::mrsv_current_lock_priority() };
    with_current(work);
    // SAFETY: It undoes the above.
    unsafe { glue::mrsv_current_unlock_priority() };
}

/// Gives `owner`, and the owners beyond it, the present priority of `waiter`. Process context.
pub(crate) fn renew(owner: &Task, waiter: &Task) {
    // SAFETY: The reference keeps the task alive.
    unsafe { glue::mrsv_task_renew_boost(raw(waiter)) };
    // An owner can copy a priority that its waiter has for a moment and never passes on. The lock
    // then has no record of it, so the kernel finds nothing to take back.
    let is_stale = |source: Option<Source<'_>>| matches!(source, Some(Source::Stale { owner: stale, .. }) if core::ptr::eq(stale, owner));
    if with_source(owner, is_stale) {
        // SAFETY: As above.
        unsafe { glue::mrsv_task_recompute_priority(raw(owner)) };
    }
    // For a real-time or idle task, or one with its own slice, only a new policy does that.
    if with_source(owner, is_stale) {
        change_policy_and_back(owner);
    }
}

/// The CPU that `task` is running on. It holds while the task's run queue is locked.
pub(crate) fn running_on(task: &Task) -> Option<CpuId> {
    // SAFETY: The reference keeps the task alive.
    CpuId::new(unsafe { glue::mrsv_task_running_on(raw(task)) })
}

/// An RCU read-side section.
struct Rcu(core::marker::PhantomData<*mut ()>);

impl Rcu {
    fn enter() -> Self {
        // SAFETY: `drop` undoes it, in the same task.
        unsafe { glue::mrsv_rcu_lock() };
        Self(core::marker::PhantomData)
    }
}

impl Drop for Rcu {
    fn drop(&mut self) {
        // SAFETY: It undoes `enter`.
        unsafe { glue::mrsv_rcu_unlock() };
    }
}
