// SPDX-License-Identifier: GPL-2.0

//! A CPU's hard timer, whose expiry calls `multirsv_on_interrupt`.

use super::{cpu::CpuId, glue};
use core::ptr::NonNull;
use kernel::alloc::AllocError;

/// Any context may use it, with interrupts off. Dropping it takes process context, and waits for
/// its handler.
///
/// # Invariants
///
/// The pointer is to an initialised timer that this value owns.
pub(crate) struct Timer(NonNull<glue::mrsv_timer>);

// SAFETY: A timer belongs to no thread.
unsafe impl Send for Timer {}

impl Timer {
    /// # Safety
    ///
    /// The entry points must be callable until it is dropped.
    pub(crate) unsafe fn new(cpu: CpuId) -> Result<Self, AllocError> {
        // SAFETY: The CPU number is in range.
        let timer = unsafe { glue::mrsv_timer_new(cpu.number()) };
        NonNull::new(timer).map(Self).ok_or(AllocError)
    }

    /// The timer fires on the CPU that starts it, at `nanos` of `CLOCK_MONOTONIC`.
    pub(crate) fn start(&mut self, nanos: u64) {
        // SAFETY: The timer is initialised, by the invariant.
        unsafe { glue::mrsv_timer_start(self.0.as_ptr(), nanos) };
    }

    pub(crate) fn stop(&mut self) {
        // SAFETY: The timer is initialised, by the invariant.
        unsafe { glue::mrsv_timer_stop(self.0.as_ptr()) };
    }

    /// Has the timer's CPU run the handler now. That CPU must not be this one.
    pub(crate) fn interrupt(&mut self) {
        // SAFETY: The timer is initialised, by the invariant, and `&mut` serialises the call.
        unsafe { glue::mrsv_timer_interrupt(self.0.as_ptr()) };
    }
}

impl Drop for Timer {
    fn drop(&mut self) {
        // SAFETY: This value owns the timer, so no one can start it again.
        unsafe { glue::mrsv_timer_free(self.0.as_ptr()) };
    }
}
