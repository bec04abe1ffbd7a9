// SPDX-License-Identifier: GPL-2.0

//! Threads that may have come to match a selector, or ceased to. A probe cannot move a thread into
//! a reserve, so it leaves the thread here for the worker.

use super::cpu::lookup::{bucket, may_be_member};
use super::cpu::{cpu_of, Cpu};
use crate::os::cpu::CpuId;
use crate::os::identity::{Process, ThreadName};
use crate::os::lock::RawLock;
use crate::os::memory::{AllocError, Array};
use crate::os::task::{address, Scheduled, Task, TaskRef};
use crate::os::threads::Worker;
use core::sync::atomic::{AtomicBool, AtomicUsize, Ordering::Relaxed};

/// Beyond this many, the worker looks at every thread instead.
pub(crate) const CAPACITY: usize = 1024;

/// Whether there is any selector, and any that goes by policy. Without, a probe reads only these.
static ANY: AtomicBool = AtomicBool::new(false);
static BY_POLICY: AtomicBool = AtomicBool::new(false);

#[inline]
pub(crate) fn wants_policies() -> bool {
    BY_POLICY.load(Relaxed)
}

pub(crate) struct Candidate {
    pub(crate) task: TaskRef,
    /// The name that it is about to take.
    pub(crate) name: Option<ThreadName>,
    /// The process that has just started it.
    pub(crate) parent: Option<Process>,
}

struct Queue {
    ring: Array<Option<Candidate>>,
    first: usize,
    len: usize,
    /// Every thread must be looked at.
    survey: bool,
}

pub(crate) struct Candidates {
    queue: RawLock<Queue>,
    /// Addresses of real-time tasks that have been noted. No tracepoint reports a change of
    /// policy, so they are seen at a switch, and once is enough.
    real_time: Array<AtomicUsize>,
}

impl Candidates {
    /// Process context.
    pub(crate) fn new() -> Result<Self, AllocError> {
        Ok(Self {
            queue: RawLock::new(Queue {
                ring: Array::new(CAPACITY, || None)?,
                first: 0,
                len: 0,
                survey: false,
            })?,
            real_time: Array::new(CAPACITY, AtomicUsize::default)?,
        })
    }

    /// Says which selectors there are.
    pub(crate) fn want(&self, any: bool, by_policy: bool) {
        ANY.store(any, Relaxed);
        BY_POLICY.store(by_policy, Relaxed);
    }

    pub(crate) fn on_fork(&self, parent: &Task, child: &Task) {
        if ANY.load(Relaxed) {
            self.forget_policy(child);
            self.add(child, None, Some(Process::of(parent)));
            Worker::wake();
        }
    }

    pub(crate) fn on_rename(&self, task: &Task, name: ThreadName) {
        if ANY.load(Relaxed) {
            self.add(task, Some(name), None);
            Worker::wake();
        }
    }

    /// Has every thread looked at, as when some have changed their cgroup.
    pub(crate) fn survey(&self) {
        if ANY.load(Relaxed) {
            self.queue.lock().survey = true;
            Worker::wake();
        }
    }

    /// `task` is on either side of a switch. Under the run-queue lock.
    #[inline(never)]
    pub(crate) fn on_switch(&self, cpus: &[Cpu], task: &Task) {
        let view = task.view(CpuId::current());
        if view.priority == 0 || view.kernel_thread || view.exiting {
            return;
        }
        let address = address(task);
        // A member has its reserve's priority, so what counts is the policy that it asked for.
        let asked = |cpu: &Cpu| cpu.peek(|s| Some(s.member(s.find(task)?)?.origin.policy));
        let mut hosts = cpus.iter().filter(|cpu| cpu.may_host(task));
        let asked = may_be_member(task).then(|| hosts.find_map(asked)).flatten();
        let is_real_time = !matches!(asked, Some(policy) if !policy.is_real_time());
        let is_news = |seen: &&AtomicUsize| (seen.load(Relaxed) == address) != is_real_time;
        let Some(seen) = self.seen(task).filter(is_news) else {
            return;
        };
        seen.store(if is_real_time { address } else { 0 }, Relaxed);
        self.add(task, None, None);
        if let Some(cpu) = cpu_of(cpus, CpuId::current()) {
            cpu.with(|state| state.events.call_worker());
        }
    }

    /// Has `task` noted again when it is next seen with a real-time policy.
    pub(crate) fn forget_policy(&self, task: &Task) {
        if let Some(seen) = self.seen(task) {
            let address = address(task);
            let _ = seen.compare_exchange(address, 0, Relaxed, Relaxed);
        }
    }

    /// The oldest.
    pub(crate) fn take(&self) -> Option<Candidate> {
        let queue = &mut *self.queue.lock();
        queue.len = queue.len.checked_sub(1)?;
        let first = queue.first;
        queue.first = first.wrapping_add(1) % CAPACITY;
        queue.ring.get_mut(first)?.take()
    }

    pub(crate) fn take_survey(&self) -> bool {
        core::mem::take(&mut self.queue.lock().survey)
    }

    fn seen(&self, task: &Task) -> Option<&AtomicUsize> {
        self.real_time.get(bucket(task) % CAPACITY)
    }

    fn add(&self, task: &Task, name: Option<ThreadName>, parent: Option<Process>) {
        let queue = &mut *self.queue.lock();
        let end = queue.first.wrapping_add(queue.len) % CAPACITY;
        match queue.ring.get_mut(end).filter(|place| place.is_none()) {
            Some(place) => {
                let task = task.into();
                *place = Some(Candidate { task, name, parent });
                queue.len = queue.len.saturating_add(1);
            }
            None => queue.survey = true,
        }
    }
}
