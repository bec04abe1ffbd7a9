// SPDX-License-Identifier: GPL-2.0

//! The scheduling core. Nothing here sleeps, and only constructors allocate: it runs under a CPU's
//! raw lock, in the timer's interrupt, or in one of the module's threads. A timer thread alone may
//! wait for a lock.
//!
//! # Vocabulary
//!
//! - A [`reserve`] is an identity and a budget. Its [`entity`] is its state on a CPU, where it has
//!   a *slot*: its threads, the *members*, which are *pinned* there.
//! - Running *charges* the budget, and each period start *replenishes* it. A reserve that has work
//!   and no budget is *throttled*.
//! - To *promote* a member is to give it `SCHED_FIFO` at its reserve's priority, and to *demote* it
//!   is to give it an ordinary policy. Both are *changes*, which the *enforcer* makes.
//! - A promoted member that waits for a priority-inheriting lock *lends* its priority to the owner.
//!   If that *borrower* is *remote*, on another CPU, its lender may be *recalled*.
//! - A *waiter* is a member that sleeps in `WAIT`. Its next period start *releases* it.
//! - A reserve *contends* while it has budget and something to run. Work for those below it waits.
//! - An adaptive clock *cruises* or *sprints*.
//!
//! # An event in, effects out
//!
//! ```text
//! hooks, loans, fork, roster,   an event
//! interrupt, enforcer
//!   CpuState::edit              settles the account, applies the event, and reviews the entity
//!   Deferred, RunQueue          hold the work and the timers that this calls for
//!   Locked                      on unlocking, sets the CPU's timer for them
//!   interrupt, enforcer         do that work, which is the next event
//! ```
//!
//! # Invariants
//!
//! 1. Only [`reserve::account`] charges a budget, and only `CpuState::edit` lends a reserve out to
//!    be changed. So whenever a CPU's lock is free, what each of its reserves needs is noted.
//! 2. Whenever the lock is free, the CPU's timer is set for the deferred work and for the earliest
//!    timer that need not wait, or an interrupt is on its way to set it.
//! 3. Whatever runs at a member's priority is charged to the member's reserve; see [`loans`].
//! 4. At most `MULTIRSV_MAX_PROMOTED` members of a reserve are promoted, and one changes at a time.
//! 5. A member is in its CPU's lookup table, and in exactly one of its entity's queues.
//!
//! A state that breaks one of these warns, through [`crate::os::warn`].
//!
//! # A member's states
//!
//! ```text
//!             join, fork            wakes                 there is budget,
//!   (none) --------------> Idle <-----------> Ready -----------------------------+
//!      ^                   | ^     sleeps     |   ^       and room or need        |
//!      +-------------------+ |        blocks  v   |                               v
//!            leave           |               Blocked <---------------------- Promoted
//!                            |                          demoted, to whichever     |
//!                            |  demoted                 of the three fits         |
//!                            +---------- Unfit <----------------------------------+
//!                                              strays, changes its policy, or leaves
//! ```
//!
//! A member that dies is forgotten from any state, at its last switch.

pub(crate) mod candidates;
pub(crate) mod cpu;
pub(crate) mod enforcer;
pub(crate) mod entity;
pub(crate) mod events;
pub(crate) mod fork;
pub(crate) mod hooks;
pub(crate) mod ids;
pub(crate) mod interrupt;
mod intervals;
pub(crate) mod loans;
pub(crate) mod reserve;
pub(crate) mod roster;
pub(crate) mod units;
