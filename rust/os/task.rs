// SPDX-License-Identifier: GPL-2.0

//! Tasks: their scheduling settings, and the caller's credentials.

use super::{cpu::CpuId, glue};
use core::ptr::NonNull;
use kernel::bindings;
use kernel::error::{to_result, Result};
#[cfg(linux_6_17)]
use kernel::sync::aref::ARef;
#[cfg(not(linux_6_17))]
use kernel::types::ARef;

pub(crate) use glue::mrsv_task_view as View;
pub(crate) use kernel::task::Task;

/// Keeps a task's structure alive. Any context may drop it.
pub(crate) type TaskRef = ARef<Task>;

/// A scheduling policy. Setting one leaves the task's nice value and slice alone.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) struct Policy {
    class: u32,
    priority: u32,
    reset_on_fork: bool,
}

impl Policy {
    pub(crate) fn of(view: &View) -> Self {
        Self {
            class: view.policy,
            priority: view.priority,
            reset_on_fork: view.reset_on_fork,
        }
    }

    /// `SCHED_FIFO`, which children do not inherit.
    pub(crate) fn fifo(priority: u32) -> Self {
        Self {
            class: bindings::SCHED_FIFO,
            priority,
            reset_on_fork: true,
        }
    }

    pub(crate) fn is_deadline(self) -> bool {
        self.class == bindings::SCHED_DEADLINE
    }

    pub(crate) fn is_real_time(self) -> bool {
        self.priority > 0 || self.is_deadline()
    }

    /// The nearest policy that is not real-time.
    ///
    /// It resets on fork like [`Self::fifo`], because a fork copies the class and the flag at
    /// different moments and a promotion may fall between them.
    pub(crate) fn ordinary(self) -> Self {
        let real_time = self.is_real_time();
        Self {
            class: if real_time {
                bindings::SCHED_NORMAL
            } else {
                self.class
            },
            priority: 0,
            reset_on_fork: true,
        }
    }

    /// The nice value that a child would have inherited from `nice`.
    pub(crate) fn inherited_nice(self, nice: i32) -> i32 {
        if self.reset_on_fork {
            nice.max(0)
        } else {
            nice
        }
    }

    /// What a child would have inherited.
    pub(crate) fn inherited(self) -> Self {
        let policy = if self.reset_on_fork {
            self.ordinary()
        } else {
            self
        };
        Self {
            reset_on_fork: false,
            ..policy
        }
    }
}

/// The CPUs that a task may run on.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub(crate) struct Affinity([u64; glue::MRSV_AFFINITY_WORDS as usize]);

impl Affinity {
    /// How many CPUs it can name.
    pub(crate) const CPUS: u32 = glue::MRSV_AFFINITY_WORDS * u64::BITS;
    pub(crate) const ALL: Self = Self([u64::MAX; glue::MRSV_AFFINITY_WORDS as usize]);

    pub(crate) fn only(cpu: CpuId) -> Self {
        let mut mask = Self::default();
        if let Some(word) = mask.0.get_mut((cpu.number() / u64::BITS) as usize) {
            *word = 1u64.rotate_left(cpu.number());
        }
        mask
    }
}

fn raw(task: &Task) -> *mut glue::task_struct {
    core::ptr::from_ref(task).cast_mut().cast()
}

/// What the module does with a task.
pub(crate) trait Scheduled {
    /// Its scheduling state, as it bears on `cpu`. Any context.
    fn view(&self, cpu: CpuId) -> View;
    /// Its thread and process numbers in the caller's namespace, or zeros.
    fn ids(&self) -> (i32, i32);
    /// Whether the caller owns it, by the rule of `sched_setscheduler(2)`.
    fn is_callers(&self) -> bool;
    /// Process context. It sleeps only for a task that is leaving `SCHED_DEADLINE`.
    fn set_policy(&self, policy: Policy) -> Result;
    /// Interrupt context. Fails on an unpatched kernel, or if it takes `set_policy`.
    fn set_policy_in_place(&self, policy: Policy) -> Result;
    fn nice(&self) -> i32;
    /// Any context that holds no raw lock.
    fn set_nice(&self, nice: i32);
    fn affinity(&self) -> Affinity;
    /// Process context. It waits for the task to move.
    fn set_affinity(&self, affinity: &Affinity) -> Result;
}

fn set_policy(task: &Task, policy: Policy, in_place: bool) -> Result {
    let Policy {
        class,
        priority,
        reset_on_fork,
    } = policy;
    // SAFETY: The reference keeps the task alive.
    to_result(unsafe {
        glue::mrsv_task_set_policy(raw(task), class, priority, reset_on_fork, in_place)
    })
}

impl Scheduled for Task {
    fn view(&self, cpu: CpuId) -> View {
        let mut view = View::default();
        // SAFETY: The reference keeps the task alive, and the CPU number is in range.
        unsafe { glue::mrsv_task_view(raw(self), cpu.number(), &mut view) };
        view
    }

    fn ids(&self) -> (i32, i32) {
        // SAFETY: The reference keeps the task alive.
        unsafe {
            (
                glue::mrsv_task_tid(raw(self)),
                glue::mrsv_task_pid(raw(self)),
            )
        }
    }

    fn is_callers(&self) -> bool {
        // SAFETY: The reference keeps the task alive.
        unsafe { glue::mrsv_task_is_callers(raw(self)) }
    }

    fn set_policy(&self, policy: Policy) -> Result {
        set_policy(self, policy, false)
    }

    fn set_policy_in_place(&self, policy: Policy) -> Result {
        set_policy(self, policy, true)
    }

    fn nice(&self) -> i32 {
        // SAFETY: The reference keeps the task alive.
        unsafe { glue::mrsv_task_nice(raw(self)) }
    }

    fn set_nice(&self, nice: i32) {
        // SAFETY: The reference keeps the task alive, and a value out of range is ignored.
        unsafe { bindings::set_user_nice(raw(self).cast(), nice as _) };
    }

    fn affinity(&self) -> Affinity {
        let mut mask = Affinity::default();
        // SAFETY: The task is alive. The module does not load with more CPUs than the mask holds.
        unsafe { glue::mrsv_task_affinity(raw(self), mask.0.as_mut_ptr()) };
        mask
    }

    fn set_affinity(&self, affinity: &Affinity) -> Result {
        // SAFETY: The task is alive. The module does not load with more CPUs than the mask holds.
        to_result(unsafe { glue::mrsv_task_set_affinity(raw(self), affinity.0.as_ptr()) })
    }
}

/// Whether the kernel has the patch that [`Scheduled::set_policy_in_place`] needs.
pub(crate) fn has_in_place() -> bool {
    // SAFETY: It has no preconditions.
    unsafe { glue::mrsv_has_in_place() }
}

/// Calls `work` with the task that is on this CPU.
pub(crate) fn with_current<R>(work: impl FnOnce(&Task) -> R) -> R {
    work(kernel::current!())
}

/// Makes this CPU's scheduler choose again when the interrupt ends. Hard interrupt context.
pub(crate) fn preempt_current() {
    // SAFETY: It only sets flags, and one set needlessly costs a call of the scheduler.
    unsafe { glue::mrsv_preempt_current() };
}

/// The thread numbered `tid` in the caller's namespace; 0 is the caller.
pub(crate) fn find(tid: i32) -> Option<TaskRef> {
    if tid == 0 {
        return Some(with_current(|task| task.into()));
    }
    // SAFETY: It has no preconditions.
    let task = NonNull::new(unsafe { glue::mrsv_task_find(tid) })?;
    // SAFETY: The glue took a reference for us, and `Task` is a transparent `task_struct`.
    Some(unsafe { ARef::from_raw(task.cast()) })
}

/// Whether the caller has `CAP_SYS_NICE` in the initial user namespace.
pub(crate) fn caller_is_privileged() -> bool {
    // SAFETY: It has no preconditions.
    unsafe { glue::mrsv_caller_may_nice() }
}

/// The caller's effective user, as the initial namespace numbers it.
pub(crate) fn caller_uid() -> u32 {
    // SAFETY: It has no preconditions.
    unsafe { glue::mrsv_caller_uid() }
}

pub(crate) fn caller_is_in_group(gid: u32) -> bool {
    // SAFETY: It has no preconditions.
    unsafe { glue::mrsv_caller_in_group(gid) }
}

/// A sleep that any wake-up or signal from now on ends, even before it begins.
#[must_use]
pub(crate) struct Sleep(());

impl Sleep {
    /// Process context; a raw lock may be held.
    pub(crate) fn prepare() -> Self {
        // SAFETY: It has no preconditions.
        unsafe { glue::mrsv_prepare_to_sleep() };
        Self(())
    }

    /// With no lock held.
    pub(crate) fn begin(self) {
        // SAFETY: It has no preconditions.
        unsafe { glue::mrsv_sleep() };
    }
}

/// Sleeps for one to two times `micros`. Process context.
pub(crate) fn sleep_micros(micros: u32) {
    // SAFETY: It has no preconditions.
    unsafe { glue::mrsv_sleep_us(micros) };
}
