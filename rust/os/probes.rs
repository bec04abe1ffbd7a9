// SPDX-License-Identifier: GPL-2.0

//! The probes on the scheduler's tracepoints.

use super::{glue, hrtimer_check};
use core::sync::atomic::{AtomicBool, Ordering};
use kernel::error::{to_result, Result};
use kernel::pr_warn;

static SEES_TIMERS: AtomicBool = AtomicBool::new(false);

/// Whether the probe on timers is registered. Without it no member's timer is seen, or taken over.
pub(crate) fn sees_timers() -> bool {
    SEES_TIMERS.load(Ordering::Relaxed)
}

/// # Invariants
///
/// The probes numbered below `registered` are registered.
pub(crate) struct Probes {
    registered: u32,
}

impl Probes {
    /// # Safety
    ///
    /// They are registered once, and the entry points must be callable until this is dropped.
    pub(crate) unsafe fn register() -> Result<Self> {
        // SAFETY: It has no preconditions.
        unsafe { glue::mrsv_hrtimers_init() };
        let mut probes = Self { registered: 0 };
        while probes.registered < glue::MRSV_TIMER_PROBE {
            probes.add()?;
        }
        match probes.add_timer_probe() {
            Ok(()) => SEES_TIMERS.store(true, Ordering::Relaxed),
            Err(cause) => pr_warn!("members' timers are left to the kernel: {cause}\n"),
        }
        Ok(probes)
    }

    fn add_timer_probe(&mut self) -> core::result::Result<(), &'static str> {
        // SAFETY: It has no preconditions.
        if !unsafe { glue::mrsv_take_timers() } {
            return Err("take_timers is off");
        }
        self.add()
            .map_err(|_| "the hrtimer_start tracepoint cannot be probed")?;
        // SAFETY: The probe is registered, and that happens once.
        unsafe { hrtimer_check::check() }.inspect_err(|_| self.keep(glue::MRSV_TIMER_PROBE))
    }

    fn add(&mut self) -> Result {
        // SAFETY: The callers stop at the last probe, so the number is in range.
        to_result(unsafe { glue::mrsv_probe_register(self.registered) })?;
        self.registered = self.registered.saturating_add(1);
        Ok(())
    }

    /// Unregisters all but the first `count`.
    fn keep(&mut self, count: u32) {
        for probe in count..self.registered {
            // SAFETY: It is registered, by the invariant.
            unsafe { glue::mrsv_probe_unregister(probe) };
        }
        self.registered = self.registered.min(count);
    }
}

impl Drop for Probes {
    fn drop(&mut self) {
        self.keep(0);
        // SAFETY: It has no preconditions.
        unsafe { glue::mrsv_probes_synchronize() };
    }
}
