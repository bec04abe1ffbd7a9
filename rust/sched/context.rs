// SPDX-License-Identifier: GPL-2.0

//! What a reserve needs of its CPU while it is being changed.

use super::budget::Speed;
use super::deferred::Deferred;
use super::events::EventRing;
use super::units::Instant;

pub(crate) struct Context {
    /// When the CPU's lock was taken. All that is done under it happens at this one instant.
    pub(super) now: Instant,
    /// The share of the reserves' speed that an adaptive clock is at, while it cruises.
    pub(super) pace: Option<Speed>,
    pub(super) events: EventRing,
    pub(super) deferred: Deferred,
}
