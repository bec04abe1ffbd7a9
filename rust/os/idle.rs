// SPDX-License-Identifier: GPL-2.0

//! Limits on how long a CPU may take to leave an idle state. Process context.

use super::{cpu::CpuId, glue};
use core::ptr::NonNull;
use kernel::alloc::AllocError;

/// A request that cpuidle's governors obey.
///
/// # Invariants
///
/// The pointer is owned, and came from `mrsv_idle_limit_new`.
pub(crate) struct IdleLimit(NonNull<glue::dev_pm_qos_request>);

// SAFETY: The QoS calls work from any thread.
unsafe impl Send for IdleLimit {}

impl IdleLimit {
    /// For a CPU that is present. It limits nothing yet.
    pub(crate) fn new(cpu: CpuId) -> Result<Self, AllocError> {
        // SAFETY: The CPU number is in range.
        let request = unsafe { glue::mrsv_idle_limit_new(cpu.number()) };
        NonNull::new(request).map(Self).ok_or(AllocError)
    }

    pub(crate) fn set(&mut self, micros: Option<u32>) {
        // The highest number stands for no limit.
        let micros = micros.and_then(|micros| micros.try_into().ok());
        // SAFETY: The request is owned, by the invariant.
        unsafe { glue::mrsv_idle_limit_set(self.0.as_ptr(), micros.unwrap_or(i32::MAX)) };
    }
}

impl Drop for IdleLimit {
    fn drop(&mut self) {
        // SAFETY: The request is owned, by the invariant.
        unsafe { glue::mrsv_idle_limit_free(self.0.as_ptr()) };
    }
}
