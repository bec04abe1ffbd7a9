// SPDX-License-Identifier: GPL-2.0

//! How long the core waits for what it has no event for. What things cost is in
//! [`crate::budget::costs`].

use super::units::Duration;

const fn us(micros: u64) -> Duration {
    Duration::from_micros(micros)
}

/// Between looks at a priority that has no source yet. It can stay with no further event.
pub(super) const UNSETTLED_POLL: Duration = us(30);
/// Between looks at a recalled lender that spins for its lock, and gets it without any event.
pub(super) const SPINNER_POLL: Duration = us(200);
/// Between looks at a remote borrower, whose lender can go without any event on its CPU.
pub(super) const BORROWER_POLL: Duration = us(1_000);
/// Between looks for a jump of the wall clock, while a member sleeps by it.
pub(super) const WALL_CLOCK_POLL: Duration = us(1_000_000);

/// Until the first forced reschedule, while the most urgent reserve with work does not run.
///
/// Another thread can take a member's priority away with no event. Its reserve then seems to
/// contend, and holds back those below it for this long. The penalty pays for that time.
pub(super) const FIRST_RESCHED: Duration = us(250);
/// Between later ones. One can itself be lost, so two must fit in the 10 ms that the analysis
/// allows a turn of the fair server to overrun.
pub(super) const RESCHED: Duration = us(4_000);

/// Between wake-ups of members while others have work. Many can be due at one instant, and a
/// reserve above must be able to get in between them.
pub(super) const WAKE_UP_GAP: Duration = us(50);
/// Between interrupts that serve overdue timers, for a reserve that is woken from outside.
pub(super) const INTERRUPT_GAP: Duration = us(20);

/// `RLIMIT_RTTIME` counts ticks, which come no closer than twice this.
pub(super) const SHORTEST_RT_TIME: Duration = us(500);
