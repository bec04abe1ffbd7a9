// SPDX-License-Identifier: GPL-2.0

//! Priority-inheriting locks: futexes, and the kernel's mutexes.
//!
//! As in Linux, a priority goes along a chain one lock at a time, in a task that can be preempted
//! half-way. So an owner can be left with a priority that its waiter has lost.

use super::cpu::{self, current, locked};
use super::hrtimer::{Clock, Timer};
use super::scheduler::{self, due_priority, update_priority};
use super::task::{State, TaskRef};
use super::{kernel, leak, trace, Cost};
use crate::glue::c;
use crate::judge::ensure;
use std::cell::{Cell, RefCell};

#[derive(Default)]
pub struct Lock {
    /// Names the kernel's locks that have one place in the lock order.
    class: Option<&'static str>,
    owner: Cell<Option<TaskRef>>,
    waiters: RefCell<Vec<TaskRef>>,
}

#[derive(Default)]
pub struct Locks {
    /// Pairs of classes, of which the first has been held while the second was taken.
    order: RefCell<Vec<(&'static str, &'static str)>>,
}

impl Locks {
    fn leads_to(&self, from: &str, to: &str) -> bool {
        let order = self.order.borrow();
        from == to
            || order
                .iter()
                .any(|pair| pair.0 == from && self.leads_to(pair.1, to))
    }

    fn note_order(&self, held: &'static str, taken: &'static str) {
        if !self.order.borrow().contains(&(held, taken)) {
            ensure!(
                !self.leads_to(taken, held),
                "{taken} is taken under {held}, against the lock order"
            );
            self.order.borrow_mut().push((held, taken));
        }
    }
}

impl Lock {
    pub fn futex() -> &'static Self {
        leak(Self::default())
    }

    pub fn mutex(class: &'static str) -> &'static Self {
        leak(Self {
            class: Some(class),
            ..Self::default()
        })
    }

    pub fn is_mine(&self) -> bool {
        self.owner.get() == Some(current())
    }

    fn top_waiter(&self) -> Option<TaskRef> {
        let waiters = self.waiters.borrow();
        waiters
            .iter()
            .copied()
            .min_by_key(|task| task.waiting_priority.get())
    }

    /// Takes it if it is free, and no waiter has a better claim.
    fn try_take(&'static self, task: TaskRef) -> bool {
        let gives_way = |top: TaskRef| top != task && top.waiting_priority <= task.priority;
        if self.owner.get().is_some() || self.top_waiter().is_some_and(gives_way) {
            return false;
        }
        self.waiters.borrow_mut().retain(|&other| other != task);
        task.blocked_on.set(None);
        self.owner.set(Some(task));
        task.owned.borrow_mut().push(self);
        true
    }

    /// As the kernel takes a mutex: no signal ends the wait.
    pub fn lock(&'static self) {
        cpu::might_sleep("taking a mutex");
        for held in current().owned.borrow().iter() {
            if let (Some(held), Some(taken)) = (held.class, self.class) {
                kernel().locks.note_order(held, taken);
            }
        }
        ensure!(
            self.lock_until(State::Uninterruptible, None),
            "a deadlock on a mutex"
        );
    }

    /// Returns false after a deadlock, a signal or the `limit`.
    pub fn lock_until(&'static self, state: State, limit: Option<u64>) -> bool {
        let task = current();
        if self.try_take(task) {
            return true;
        }
        let timer = limit.map(|at| Timer::sleeper(Clock::Monotonic, at));
        timer.inspect(|timer| timer.start());
        locked(Cost::Boost, || {
            trace!("{task} blocks");
            task.blocked_on.set(Some(self));
            task.waiting_priority.set(task.priority.get());
            self.waiters.borrow_mut().push(task);
            self.owner.get().inspect(|owner| inherit(owner));
        });
        let is_deadlock = !walk_chain(self.owner.get(), Some(task));
        let is_over = || {
            let is_signalled = state == State::Interruptible && task.signalled.get();
            is_deadlock || is_signalled || timer.is_some_and(|timer| timer.has_ended())
        };
        while !self.try_take(task) && !is_over() {
            task.state.set(state);
            scheduler::schedule();
        }
        if !self.is_mine() {
            locked(Cost::Boost, || {
                self.waiters.borrow_mut().retain(|&other| other != task);
                task.blocked_on.set(None);
                self.owner.get().inspect(|owner| inherit(owner));
            });
            self.wake_if_free();
            walk_chain(self.owner.get(), None);
        }
        timer.inspect(|timer| timer.cancel());
        self.is_mine()
    }

    pub fn unlock(&'static self) {
        let task = current();
        self.owner.set(None);
        task.owned
            .borrow_mut()
            .retain(|&lock| !std::ptr::eq(lock, self));
        if self.top_waiter().is_some() {
            cpu::without_preemption(|| {
                locked(Cost::Boost, || inherit(task));
                self.wake_if_free();
            });
        }
    }

    fn wake_if_free(&self) {
        if let (None, Some(top)) = (self.owner.get(), self.top_waiter()) {
            scheduler::wake(top);
        }
    }
}

/// Gives `owner` the priority of the most urgent task that waits for a lock of its.
fn inherit(owner: TaskRef) {
    let owned = owner.owned.borrow();
    let waiters = owned.iter().filter_map(|lock| lock.top_waiter());
    let top = waiters.min_by_key(|waiter| waiter.waiting_priority.get());
    owner.top_waiter.set(top);
    if due_priority(owner) != owner.priority.get() && kernel().probes.get() > 0 {
        let waiter = top.map_or(std::ptr::null_mut(), |task| task.raw());
        // SAFETY: The probe is registered.
        unsafe { c::multirsv_on_boost(owner.raw(), waiter) };
    }
    update_priority(owner);
}

/// Tells the lock that `task` waits for, and those beyond it, of its present priority.
pub fn pass_on_priority(task: TaskRef) {
    walk_chain(Some(task), None);
}

/// Returns false if the chain leads to `origin`, which is a deadlock.
fn walk_chain(mut next: Option<TaskRef>, origin: Option<TaskRef>) -> bool {
    // A ring that `origin` is not in lasts until its own last waiter has found it.
    for _ in 0..16 {
        let Some((task, lock)) = next.and_then(|task| Some((task, task.blocked_on.get()?))) else {
            break;
        };
        if next == origin {
            return false;
        }
        if task.waiting_priority.replace(task.priority.get()) == task.priority.get()
            && origin.is_none()
        {
            break;
        }
        next = lock.owner.get();
        locked(Cost::Boost, || next.inspect(|owner| inherit(owner)));
        lock.wake_if_free();
    }
    true
}
