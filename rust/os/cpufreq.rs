// SPDX-License-Identifier: GPL-2.0

//! cpufreq policies and frequency QoS requests. Process context; frequencies are in kHz.

use super::{cpu::CpuId, glue};
use core::ptr::NonNull;
use kernel::alloc::AllocError;

/// Tells one policy from another while both exist.
#[derive(Clone, Copy, PartialEq, Eq)]
#[repr(transparent)]
pub(crate) struct PolicyId(usize);

/// The cpufreq policy of the CPUs that share a clock. Its driver cannot unload while this lives.
///
/// # Invariants
///
/// It holds a reference to the policy.
pub(crate) struct Policy(NonNull<glue::cpufreq_policy>);

impl Policy {
    pub(crate) fn of(cpu: CpuId) -> Option<Self> {
        // SAFETY: The CPU number is in range.
        NonNull::new(unsafe { glue::mrsv_policy_get(cpu.number()) }).map(Self)
    }

    pub(crate) fn id(&self) -> PolicyId {
        PolicyId(self.0.as_ptr() as usize)
    }

    /// The hardware's lowest and highest frequency.
    pub(crate) fn range(&self) -> (u32, u32) {
        let policy = self.0.as_ptr();
        // SAFETY: The policy is alive, by the invariant.
        unsafe {
            (
                glue::mrsv_policy_lowest(policy),
                glue::mrsv_policy_highest(policy),
            )
        }
    }

    /// The lowest number among its CPUs, whether or not that one is online.
    pub(crate) fn first_cpu(&self) -> u32 {
        // SAFETY: The policy is alive, by the invariant.
        unsafe { glue::mrsv_policy_first_cpu(self.0.as_ptr()) }
    }

    /// Waits until it has taken up all requests so far. That takes an ordinary worker, and its lock.
    pub(crate) fn settle(&self) {
        // SAFETY: The policy is alive, by the invariant.
        unsafe { glue::mrsv_policy_settle(self.0.as_ptr()) }
    }

    /// The highest frequency that it allows now.
    pub(crate) fn limit(&self) -> u32 {
        // SAFETY: The policy is alive, by the invariant.
        unsafe { glue::mrsv_policy_limit(self.0.as_ptr()) }
    }

    /// What the driver last reported to a governor.
    pub(crate) fn frequency(&self) -> u32 {
        // SAFETY: The policy is alive, by the invariant.
        unsafe { glue::mrsv_policy_frequency(self.0.as_ptr()) }
    }

    /// How long the driver says that a change takes, in nanoseconds. 0 if it does not know.
    pub(crate) fn latency(&self) -> u32 {
        // SAFETY: The policy is alive, by the invariant.
        match unsafe { glue::mrsv_policy_latency_ns(self.0.as_ptr()) } {
            u32::MAX => 0,
            nanos => nanos,
        }
    }

    /// False while its CPUs are offline, and for a driver that chooses frequencies by itself.
    pub(crate) fn has_governor(&self) -> bool {
        // SAFETY: The policy is alive, by the invariant.
        unsafe { glue::mrsv_policy_has_governor(self.0.as_ptr()) }
    }

    pub(super) fn raw(&self) -> *mut glue::cpufreq_policy {
        self.0.as_ptr()
    }
}

impl Drop for Policy {
    fn drop(&mut self) {
        // SAFETY: It holds a reference, by the invariant.
        unsafe { glue::mrsv_policy_put(self.0.as_ptr()) };
    }
}

/// The frequency that cpufreq last set, or 0.
pub(crate) fn frequency(cpu: CpuId) -> u32 {
    // SAFETY: The CPU number is in range.
    unsafe { glue::mrsv_frequency(cpu.number()) }
}

/// Waits until no CPU is half-way online or offline.
pub(crate) fn wait_for_hotplug() {
    // SAFETY: It has no preconditions.
    unsafe { glue::mrsv_wait_for_hotplug() };
}

/// A request for one frequency, or for at least that. While it is held, a change of either limit
/// wakes the worker.
///
/// # Invariants
///
/// `qos` is owned, and is added to `policy` if there is one. That policy exists: the owner calls
/// [`Self::forget`] for each that is removed, under the lock that it calls [`Self::hold`] under.
pub(crate) struct Request {
    qos: NonNull<glue::mrsv_qos>,
    policy: Option<PolicyId>,
}

// SAFETY: The QoS calls work from any thread.
unsafe impl Send for Request {}

impl Request {
    pub(crate) fn new() -> Result<Self, AllocError> {
        // SAFETY: It has no preconditions.
        let qos = NonNull::new(unsafe { glue::mrsv_qos_new() }).ok_or(AllocError)?;
        Ok(Self { qos, policy: None })
    }

    /// Asks for `khz` on `cpu`, `or_more`, if it has a policy. Returns whether the request is held.
    ///
    /// It yields to anyone's higher minimum, as cpufreq has it yield to a lower maximum.
    pub(crate) fn hold(&mut self, cpu: CpuId, khz: u32, or_more: bool) -> bool {
        let qos = self.qos.as_ptr();
        if let Some(policy) = Policy::of(cpu).filter(|_| self.policy.is_none()) {
            // SAFETY: The request is not added yet, and the policy is alive.
            unsafe { glue::mrsv_qos_add(qos, policy.raw()) };
            self.policy = Some(policy.id());
        }
        if self.policy.is_some() {
            // SAFETY: The request is added to a live policy, by the invariant.
            unsafe {
                let least = glue::mrsv_qos_set_min(qos, khz.try_into().unwrap_or(i32::MAX));
                glue::mrsv_qos_set_max(qos, if or_more { i32::MAX } else { least });
            }
        }
        self.policy.is_some()
    }

    pub(crate) fn release(&mut self) {
        if self.policy.take().is_some() {
            // SAFETY: The request is added to a live policy, by the invariant.
            unsafe { glue::mrsv_qos_remove(self.qos.as_ptr()) };
        }
    }

    /// Lets go of `policy`, which is about to be freed.
    pub(crate) fn forget(&mut self, policy: PolicyId) {
        if self.policy == Some(policy) {
            self.release();
        }
    }
}

impl Drop for Request {
    fn drop(&mut self) {
        self.release();
        // SAFETY: It is owned, and no longer added.
        unsafe { glue::mrsv_qos_free(self.qos.as_ptr()) };
    }
}

/// Reports removed policies to `multirsv_on_policy_removal`, and wakes the worker when
/// one comes or goes.
pub(crate) struct PolicyWatch(());

impl PolicyWatch {
    /// `None` if cpufreq is turned off, and so will never have a policy.
    ///
    /// # Safety
    ///
    /// It is started once, and the entry points must be callable until it is dropped.
    pub(crate) unsafe fn start() -> Option<Self> {
        // SAFETY: By the caller's promise.
        (unsafe { glue::mrsv_policies_watch() } == 0).then(|| Self(()))
    }
}

impl Drop for PolicyWatch {
    fn drop(&mut self) {
        // SAFETY: `start` started it.
        unsafe { glue::mrsv_policies_unwatch() };
    }
}
