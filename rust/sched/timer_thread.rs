// SPDX-License-Identifier: GPL-2.0

//! Runs a reserve's soft timers, in a kernel thread that is one of its members.
//!
//! So they run at the reserve's priority, are preempted like its other work, and are charged to it.
//! Of all this folder, only this may wait: for a lock, whose owner then inherits that priority.

use super::cpu::{with_member, Cpu};
use crate::os::task;

/// Runs one timer that is due, and returns whether there was one.
pub(crate) fn deliver(cpus: &[Cpu]) -> bool {
    let timer = task::with_current(|timer_thread| {
        with_member(cpus, timer_thread, |_, state, id| {
            state.take_delivery(id.slot)
        })
    });
    timer.inspect(|timer| timer.deliver()).is_some()
}
