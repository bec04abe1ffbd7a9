// SPDX-License-Identifier: GPL-2.0

//! CPU numbers, the clock, and the module's parameters.

use super::glue;

/// `CLOCK_MONOTONIC`, in nanoseconds.
pub(crate) fn now() -> u64 {
    // SAFETY: It has no preconditions.
    unsafe { glue::mrsv_now() }
}

/// The `wakeup_cost_ns` module parameter.
pub(crate) fn wakeup_cost() -> u64 {
    // SAFETY: It has no preconditions.
    unsafe { glue::mrsv_wakeup_cost_ns() }.into()
}

/// The `release_lead_ns` module parameter, which is fixed at load.
pub(crate) fn release_lead() -> u64 {
    // SAFETY: It has no preconditions.
    unsafe { glue::mrsv_release_lead_ns() }.min(50_000).into()
}

/// CPU numbers are below this.
pub(crate) fn limit() -> u32 {
    // SAFETY: It has no preconditions.
    unsafe { glue::mrsv_cpu_limit() }
}

/// Runs `work`, which must not sleep, without being preempted.
pub(crate) fn without_preemption<R>(work: impl FnOnce() -> R) -> R {
    // SAFETY: It is undone below.
    unsafe { glue::mrsv_preempt_disable() };
    let result = work();
    // SAFETY: It undoes the call above.
    unsafe { glue::mrsv_preempt_enable() };
    result
}

/// A CPU.
///
/// # Invariants
///
/// The number is below [`limit`].
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) struct CpuId(u32);

impl CpuId {
    pub(crate) fn new(number: u32) -> Option<Self> {
        (number < limit()).then_some(Self(number))
    }

    /// Stays the caller's only while preemption is off.
    pub(crate) fn current() -> Self {
        // SAFETY: It has no preconditions.
        Self(unsafe { glue::mrsv_this_cpu() })
    }

    pub(crate) fn all() -> impl Iterator<Item = Self> {
        (0..limit()).map(Self)
    }

    pub(crate) fn number(self) -> u32 {
        self.0
    }

    /// Stays true only while preemption is off.
    pub(crate) fn is_current(self) -> bool {
        self == Self::current()
    }

    pub(crate) fn is_online(self) -> bool {
        // SAFETY: The number is in range, by the invariant.
        unsafe { glue::mrsv_cpu_online(self.0) }
    }
}
