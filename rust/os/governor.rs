// SPDX-License-Identifier: GPL-2.0

//! The module's cpufreq governor. Process context; frequencies are in kHz.
//!
//! It calls `multirsv_on_governor_event` when it starts or stops on a policy, and when that
//! policy's limits change. It wakes the worker when it loses a policy.

use super::cpu::CpuId;
use super::cpufreq::Policy;
use super::glue;

/// Registered only while some policy needs it, so that nobody else finds it on offer.
///
/// # Invariants
///
/// A policy has the governor only while it `is_registered`.
pub(crate) struct Governor {
    is_registered: bool,
}

impl Governor {
    /// # Safety
    ///
    /// It is made once, and the entry points must be callable while it has a policy.
    pub(crate) unsafe fn new() -> Self {
        // SAFETY: Nothing uses the governor yet.
        unsafe { glue::mrsv_governor_init() };
        Self {
            is_registered: false,
        }
    }

    /// Replaces the governor of `policy`, and remembers that. Returns whether the policy has this one.
    ///
    /// If that was `userspace`, it is given back at `khz`. It waits for the policy's lock and for
    /// ordinary threads, and the caller must be one that is frozen for suspend.
    pub(crate) fn take(&mut self, policy: &Policy, khz: u32) -> bool {
        // SAFETY: It is not registered yet.
        self.is_registered = self.is_registered || unsafe { glue::mrsv_governor_register() } == 0;
        if self.is_registered && !has(policy) {
            // SAFETY: The policy is alive, the governor is registered, and `self` keeps others out.
            unsafe { glue::mrsv_governor_take(policy.raw(), khz) };
        }
        has(policy)
    }

    /// Gives `policy` its own governor again, with the settings that it had. It waits as taking does.
    pub(crate) fn give_back(&mut self, policy: &Policy) {
        if has(policy) {
            // SAFETY: The policy is alive, the governor is registered, and `self` keeps others out.
            unsafe { glue::mrsv_governor_give_back(policy.raw()) };
        }
    }

    /// Gives every policy back, and leaves cpufreq.
    pub(crate) fn withdraw(&mut self) {
        if core::mem::take(&mut self.is_registered) {
            for policy in CpuId::all().filter_map(Policy::of) {
                self.give_back(&policy);
            }
            // SAFETY: It is registered, and has no policy.
            unsafe { glue::mrsv_governor_unregister() };
        }
    }
}

impl Drop for Governor {
    fn drop(&mut self) {
        self.withdraw();
    }
}

/// Whether `policy` has the module's governor.
pub(crate) fn has(policy: &Policy) -> bool {
    // SAFETY: The policy is alive.
    unsafe { glue::mrsv_governor_has(policy.raw()) }
}

/// Asks the driver for the lowest step from `khz` up that the policy's limits allow, and waits for it.
/// It takes no lock that a reader of sysfs can hold.
///
/// Returns the frequency that the driver then reports. That is 0 unless the governor is running on
/// `policy`, which it is not during suspend or hotplug.
pub(crate) fn set(policy: &Policy, khz: u32) -> u32 {
    // SAFETY: The policy is alive, and the glue keeps the governor from stopping meanwhile.
    unsafe { glue::mrsv_governor_set(policy.raw(), khz) }
}
