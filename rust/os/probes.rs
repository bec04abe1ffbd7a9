// SPDX-License-Identifier: GPL-2.0

//! The probes on the scheduler's tracepoints.

use super::glue;
use kernel::error::{to_result, Result};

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
        for probe in 0..glue::MRSV_PROBES {
            // SAFETY: The number is in range.
            to_result(unsafe { glue::mrsv_probe_register(probe) })?;
            probes.registered = probe.saturating_add(1);
        }
        Ok(probes)
    }
}

impl Drop for Probes {
    fn drop(&mut self) {
        for probe in 0..self.registered {
            // SAFETY: It is registered, by the invariant.
            unsafe { glue::mrsv_probe_unregister(probe) };
        }
        // SAFETY: It has no preconditions.
        unsafe { glue::mrsv_probes_synchronize() };
    }
}
