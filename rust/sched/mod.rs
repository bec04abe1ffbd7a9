// SPDX-License-Identifier: GPL-2.0

//! The scheduling core. Nothing here sleeps, and only constructors allocate: it runs under a CPU's
//! raw lock, in the timer's interrupt, or in the enforcer thread. The [`timer_thread`] is the exception.
//!
//! # Vocabulary
//!
//! - A *reserve* is a budget and the threads that share it, its *members*. It lives in a *slot* of
//!   one CPU, and its members are *pinned* to that CPU.
//! - Running *charges* the budget, and each period start *replenishes* it. A reserve that has work
//!   and no budget is *throttled*.
//! - To *promote* a member is to give it `SCHED_FIFO` at its reserve's priority, and to *demote* it
//!   is to give it an ordinary policy. Both are *changes*, which the *enforcer* makes.
//! - A promoted member that waits for a priority-inheriting lock *lends* its priority to the owner.
//!   On another CPU that *borrower* is a *visitor*, and its lender may be *recalled*.
//! - A *waiter* is a member that sleeps in `WAIT`. Its next period start *releases* it.
//! - *Interference* is time that reserves of the same or a higher priority have had the CPU.
//! - A reserve *contends* while it has budget and something to run. Work for those below it waits.
//! - Its *timer thread* is a kernel thread among its members, which runs their soft timers.
//! - An adaptive clock *cruises* or *sprints*, and the CPU's *clock thread* changes it.
//! - To *refresh* a reserve is to charge it up to now, and to work out what it needs and when.
//!
//! # From an event to a demotion
//!
//! ```text
//! hooks -> state -> reserve -> budget     decides, and notes the work in `Deferred`
//!   cpu                                   on unlocking, sets the timer for that work
//!   enforcer                              does it, in the interrupt or in a thread
//! ```
//!
//! # Invariants
//!
//! 1. Whenever a CPU's lock is free, each of its reserves has been refreshed since it last changed.
//!    Only [`state::CpuState`] can lend out a reserve to change, and it refreshes it afterwards.
//! 2. Whenever the lock is free, the CPU's timer is set for the deferred work and for the earliest
//!    refresh that need not wait, or an interrupt is on its way to set it. Unlocking sees to that.
//! 3. Whatever runs at a member's priority is charged to the member's reserve; see [`loans`].
//! 4. At most `MULTIRSV_MAX_PROMOTED` members of a reserve are promoted, and one changes at a time.
//! 5. A member is in the [`lookup`] table, and in exactly one of its reserve's [`queues`].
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

pub(crate) mod budget;
pub(crate) mod candidates;
mod contention;
mod context;
pub(crate) mod cpu;
mod deferred;
pub(crate) mod enforcer;
pub(crate) mod events;
pub(crate) mod fork;
mod gear;
pub(crate) mod hooks;
pub(crate) mod ids;
mod interference;
mod load;
pub(crate) mod loans;
mod lookup;
pub(crate) mod member;
mod members;
mod queues;
pub(crate) mod reserve;
pub(crate) mod standing;
pub(crate) mod state;
mod timer_queue;
pub(crate) mod timer_thread;
pub(crate) mod units;
mod visits;
