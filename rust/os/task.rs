// SPDX-License-Identifier: GPL-2.0

//! Tasks: their scheduling settings, and the caller's credentials.

use super::{cpu::CpuId, glue, policy_swap};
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

/// A scheduling policy. Setting one leaves alone the task's nice value, its slice, and whether
/// it resets on fork.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) struct Policy {
    class: u32,
    priority: u32,
}

impl Policy {
    pub(crate) fn of(view: &View) -> Self {
        Self {
            class: view.policy,
            priority: view.priority,
        }
    }

    /// As [`Self::of`], for a policy that will be kept: this never finds that of a [`policy_swap`].
    pub(crate) fn held_by(task: &Task) -> Self {
        Self::unpack(policy_swap::read(address(task), || packed_policy(task)))
    }

    pub(crate) fn fifo(priority: u32) -> Self {
        Self {
            class: bindings::SCHED_FIFO,
            priority,
        }
    }

    pub(crate) fn idle() -> Self {
        Self {
            class: bindings::SCHED_IDLE,
            priority: 0,
        }
    }

    pub(crate) fn is_deadline(self) -> bool {
        self.class == bindings::SCHED_DEADLINE
    }

    pub(crate) fn is_real_time(self) -> bool {
        // A fork can copy the class from before a change and the priority from after it.
        let is_fixed = matches!(self.class, bindings::SCHED_FIFO | bindings::SCHED_RR);
        is_fixed || self.priority > 0 || self.is_deadline()
    }

    /// The nearest policy that is not real-time.
    pub(crate) fn ordinary(self) -> Self {
        let real_time = self.is_real_time();
        Self {
            class: if real_time {
                bindings::SCHED_NORMAL
            } else {
                self.class
            },
            priority: 0,
        }
    }

    /// What a child inherits.
    pub(crate) fn inherited(self, reset_on_fork: bool) -> Self {
        if reset_on_fork {
            self.ordinary()
        } else {
            self
        }
    }

    /// As a number that is never 0.
    fn pack(self) -> u32 {
        u32::from_le_bytes([self.class as u8, self.priority as u8, 1, 0])
    }

    fn unpack(packed: u32) -> Self {
        let [class, priority, ..] = packed.to_le_bytes().map(u32::from);
        Self { class, priority }
    }

    /// The most similar policy that is another one.
    fn twin(self) -> Self {
        let class = match self.class {
            bindings::SCHED_FIFO => bindings::SCHED_RR,
            bindings::SCHED_RR => bindings::SCHED_FIFO,
            bindings::SCHED_NORMAL => bindings::SCHED_BATCH,
            _ => bindings::SCHED_NORMAL,
        };
        Self { class, ..self }
    }
}

pub(super) fn raw(task: &Task) -> *mut glue::task_struct {
    core::ptr::from_ref(task).cast_mut().cast()
}

/// Tells a task from all others that exist.
#[inline]
pub(crate) fn address(task: &Task) -> usize {
    raw(task) as usize
}

/// What the module does with a task.
pub(crate) trait Scheduled {
    /// Its scheduling state, as it bears on `cpu`. Any context.
    fn view(&self, cpu: CpuId) -> View;
    /// Whether its fork has yet to finish. It has its number before that.
    fn is_new(&self) -> bool;
    /// Its thread and process numbers in the caller's namespace, or zeros.
    fn ids(&self) -> (i32, i32);
    /// Whether `sched_setscheduler(2)` would let the caller change it, without privilege.
    fn is_callers(&self) -> bool;
    /// Whether its own rights would take it from the policy `from` to `to`. Any context.
    fn is_entitled(&self, from: Policy, to: Policy) -> bool;
    /// Its `RLIMIT_RTTIME`, in microseconds. Any context.
    fn rt_time_limit(&self) -> Option<u64>;
    /// Starts the count towards that limit afresh, as a sleep does. Any context.
    fn reset_rt_time(&self);
    fn is_pi_blocked(&self) -> bool;
    /// No raw lock may be held. It sleeps only for a change to or from `SCHED_DEADLINE`.
    fn set_policy(&self, policy: Policy) -> Result;
    /// Interrupt context. Fails on an unpatched kernel, or if it takes `set_policy`.
    fn set_policy_in_place(&self, policy: Policy) -> Result;
    fn nice(&self) -> i32;
    /// Any context that holds no raw lock.
    fn set_nice(&self, nice: i32);
    /// In nanoseconds. A real-time policy zeroes it, and leaving one gives it its default.
    fn timer_slack(&self) -> u64;
    fn set_timer_slack(&self, slack: u64);
    /// Sets its default too, as a fork does.
    fn inherit_timer_slack(&self, slack: u64);
}

fn packed_policy(task: &Task) -> u32 {
    Policy::of(&task.view(CpuId::current())).pack()
}

/// Changes a task's policy and changes it back. Process context.
pub(super) fn change_policy_and_back(task: &Task) {
    let set = |policy| {
        let _ = write_policy(task, policy, false);
    };
    // A deadline task would lose its bandwidth, and outranks any reserve anyway.
    let leave = |own| match Policy::unpack(own) {
        own if own.is_deadline() => {}
        own => set(own.twin()),
    };
    let come_back = |own| set(Policy::unpack(own));
    policy_swap::take(address(task), || packed_policy(task), leave, come_back);
}

fn set_policy(task: &Task, policy: Policy, in_place: bool) -> Result {
    let set = || write_policy(task, policy, in_place);
    policy_swap::write(address(task), policy.pack(), set)
}

fn write_policy(task: &Task, policy: Policy, in_place: bool) -> Result {
    let Policy { class, priority } = policy;
    // Linux rescales a task's lag for a new weight only within the fair class. One that went
    // straight to `SCHED_IDLE` would be forgiven what it owes, and take a whole tick each time.
    if policy == Policy::idle() && Policy::of(&task.view(CpuId::current())).is_real_time() {
        // SAFETY: The reference keeps the task alive.
        to_result(unsafe {
            glue::mrsv_task_set_policy(raw(task), bindings::SCHED_NORMAL, 0, in_place)
        })?;
    }
    // SAFETY: The reference keeps the task alive.
    to_result(unsafe { glue::mrsv_task_set_policy(raw(task), class, priority, in_place) })
}

impl Scheduled for Task {
    fn view(&self, cpu: CpuId) -> View {
        let mut view = View::default();
        // SAFETY: The reference keeps the task alive, and the CPU number is in range.
        unsafe { glue::mrsv_task_view(raw(self), cpu.number(), &mut view) };
        view
    }

    fn is_new(&self) -> bool {
        // SAFETY: The reference keeps the task alive.
        unsafe { glue::mrsv_task_is_new(raw(self)) }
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
        unsafe {
            glue::mrsv_task_is_callers(raw(self)) && !glue::mrsv_task_outranks_caller(raw(self))
        }
    }

    fn is_entitled(&self, from: Policy, to: Policy) -> bool {
        // SAFETY: The reference keeps the task alive.
        let (privileged, limit) = unsafe {
            (
                glue::mrsv_task_may_nice(raw(self)),
                glue::mrsv_task_priority_limit(raw(self)),
            )
        };
        let leaves_idle = from.class == bindings::SCHED_IDLE && to != from;
        let within_limit = u64::from(to.priority) <= limit.max(from.priority.into());
        privileged || (within_limit && !leaves_idle)
    }

    fn rt_time_limit(&self) -> Option<u64> {
        // SAFETY: The reference keeps the task alive.
        let limit = unsafe { glue::mrsv_task_rt_time_limit_us(raw(self)) };
        (limit != u64::MAX).then_some(limit)
    }

    fn reset_rt_time(&self) {
        // SAFETY: The reference keeps the task alive.
        unsafe { glue::mrsv_task_reset_rt_time(raw(self)) };
    }

    fn is_pi_blocked(&self) -> bool {
        // SAFETY: The reference keeps the task alive.
        unsafe { glue::mrsv_task_pi_blocked(raw(self)) }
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

    fn timer_slack(&self) -> u64 {
        // SAFETY: The reference keeps the task alive.
        unsafe { glue::mrsv_task_timer_slack(raw(self)) }
    }

    fn set_timer_slack(&self, slack: u64) {
        // SAFETY: The reference keeps the task alive.
        unsafe { glue::mrsv_task_set_timer_slack(raw(self), slack, false) };
    }

    fn inherit_timer_slack(&self, slack: u64) {
        // SAFETY: The reference keeps the task alive.
        unsafe { glue::mrsv_task_set_timer_slack(raw(self), slack, true) };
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
