// SPDX-License-Identifier: GPL-2.0

//! Names for reserves and members, on one CPU.

use crate::collections::table::Index;

macro_rules! index {
    ($(#[$doc:meta])* $name:ident) => {
        $(#[$doc])*
        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        pub(crate) struct $name(u16);

        impl Index for $name {
            fn from_number(number: u16) -> Self {
                Self(number)
            }

            fn number(self) -> u16 {
                self.0
            }
        }
    };
}

index! {
    /// A reserve's place on its CPU.
    Slot
}

index! {
    /// A member's place in its reserve.
    MemberIndex
}

impl MemberIndex {
    /// Every reserve's first member is the thread that runs its soft timers.
    pub(crate) const TIMER_THREAD: Self = Self(0);
}

impl Slot {
    /// Enough for a plan's reserves, and for those of the plan that replaces it.
    pub(crate) const COUNT: u16 = crate::collections::set::CAPACITY;

    pub(crate) fn all() -> impl Iterator<Item = Self> {
        (0..Self::COUNT).map(Self)
    }
}

/// Once the CPU's lock is dropped the member may die, and another take its place.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) struct MemberId {
    pub(crate) slot: Slot,
    pub(crate) index: MemberIndex,
}
