// SPDX-License-Identifier: GPL-2.0

//! The registration of `/dev/multirsv`.

use super::glue;
use kernel::error::{to_result, Result};

/// Each open file holds the module, so none is left when this is dropped.
pub(crate) struct Device(());

impl Device {
    /// # Safety
    ///
    /// It is registered once, and the entry points must be callable until it is dropped.
    pub(crate) unsafe fn register() -> Result<Self> {
        // SAFETY: By the caller's promise.
        to_result(unsafe { glue::mrsv_device_register() })?;
        Ok(Self(()))
    }
}

impl Drop for Device {
    fn drop(&mut self) {
        // SAFETY: `register` registered it.
        unsafe { glue::mrsv_device_deregister() };
    }
}

/// Has everyone in `poll` look again. Process context.
pub(crate) fn wake_pollers() {
    // SAFETY: It has no preconditions.
    unsafe { glue::mrsv_wake_pollers() };
}
