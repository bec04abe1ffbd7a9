// SPDX-License-Identifier: GPL-2.0

//! Carries out a CPU's deferred work.
//!
//! The timer's interrupt wakes waiters, and wakes the enforcer thread to change policies. On a
//! patched kernel it changes them itself.

use super::cpu::{cpu_of, now, Cpu, Locked};
use super::deferred::Errand;
use super::ids::Slot;
use super::loans;
use super::reserve::Reserve;
use super::standing::Placement;
use super::state::Claim;
use super::units::{Duration, Instant};
use crate::abi::uapi::MULTIRSV_MAX_PROMOTED;
use crate::os::boost;
use crate::os::task::{self, Scheduled, TaskRef};
use crate::os::threads::{Role, Worker};

/// The most that one interrupt or one turn of a thread does. What is left starts another.
const MOST_CHORES: usize = 4 * Slot::COUNT as usize;

/// The most timers that one interrupt serves, and how long the rest then wait. A reserve that is
/// woken from outside the module must be able to get in between them.
const MOST_TIMERS: u32 = 4;
const BREATH: Duration = Duration::from_micros(20);

/// The timers that an interrupt has served.
#[derive(Default)]
struct Service {
    timers: u32,
    /// The reserve that pays for the interrupt.
    payer: Option<Slot>,
}

impl Service {
    /// Only one reserve can be charged the time, so the next that must pay gets its own interrupt.
    fn is_over(&self) -> bool {
        self.timers >= MOST_TIMERS || self.payer.is_some()
    }
}

/// What an interrupt does between taking the lock and taking it again.
#[must_use]
enum Chore {
    Change(Claim),
    Release(TaskRef),
    /// Wake a member whose own timer is due.
    Ring(TaskRef),
    Call(Role),
    CallWorker,
}

/// The timer has `fired`, or another CPU has called. Hard interrupt context.
pub(crate) fn on_interrupt(cpus: &[Cpu], cpu: &Cpu, fired: bool) {
    let mut state = cpu.lock();
    state.set_now(now());
    let start = state.begin_interrupt(fired).min(state.now());
    state.check_running();
    if state.serve_cpu() {
        task::preempt_current();
    }
    let is_here = cpu.id().is_current();
    let mut in_place = task::has_in_place() && is_here;
    let (mut followed, mut service) = (false, Service::default());
    for _ in 0..MOST_CHORES {
        let Some(chore) = next_chore(&mut state, &mut service, in_place) else {
            // A loan can begin or end with no event, as by a change in place.
            let is_boosted = || task::with_current(boost::is_boosted);
            if !is_here || followed || !(state.has_borrower() || is_boosted()) {
                break;
            }
            drop(state);
            // Another CPU reports a boost just before it makes it, and may be why this was called.
            boost::with_interrupted(|current| loans::follow_current(cpus, current));
            (state, followed) = (cpu.lock(), true);
            continue;
        };
        drop(state);
        let changed = do_chore(cpu, chore);
        state = cpu.lock();
        if let Some((claim, made)) = changed {
            state.set_now(now());
            state.finish(&claim, made);
            // What cannot be changed in place is left to the enforcer.
            (in_place, followed) = (made, false);
        }
    }
    // The analysis counts this interrupt against the reserve that it was for.
    let excuses = state.is_charging();
    if excuses || service.payer.is_some() {
        let end = now();
        state.set_now(end);
        match service.payer {
            Some(slot) => {
                // A refresh now would leave the switch too little time to refund its part from.
                let _ = excuses.then(|| state.excuse_outgoing(end.since(start)));
                state.charge(slot, end.since(start));
            }
            None => state.excuse_running(end.since(start)),
        }
    }
    let not_before = match service.is_over() {
        true => now().plus(BREATH),
        false => Instant::default(),
    };
    state.end_interrupt(not_before);
}

/// One turn of a CPU's enforcer or guard.
pub(crate) fn enforce(cpus: &[Cpu], cpu: &Cpu, role: Role) {
    let (mut errand, mut calls_worker) = (None, false);
    make_changes(cpu, MOST_CHORES, |state, may_go_on| {
        let next = may_go_on.then(|| state.claim()).flatten();
        if next.is_none() {
            errand = state.deferred().take_errand();
        }
        if role == Role::Enforcer {
            state.set_enforcer_awake(next.is_some());
        }
        calls_worker = next.is_none() && state.take_worker();
        next
    });
    if calls_worker {
        Worker::wake();
    }
    let (home, slot, recall) = match errand {
        None => return,
        Some(Errand::Renew { owner, waiter }) => return boost::renew(&owner, &waiter),
        Some(Errand::Recheck) => return loans::recheck_visitors(cpus, cpu.id()),
        Some(Errand::Evict(home, slot)) => (home, slot, None),
        Some(Errand::Recall(lender, ceiling)) => {
            (lender.home, lender.member.slot, Some((lender, ceiling)))
        }
    };
    // The reserve's own enforcer would take longer, and its CPU may be asleep.
    let Some(home) = cpu_of(cpus, home) else {
        return;
    };
    if let Some((lender, ceiling)) = recall {
        home.with(|state| state.recall(lender, ceiling));
    }
    make_changes(home, MULTIRSV_MAX_PROMOTED as usize, |state, may_go_on| {
        may_go_on.then(|| state.claim_in(slot))?
    });
}

/// Makes up to `most` changes. `claim` chooses each, and is told whether there may be another.
#[inline]
fn make_changes(
    cpu: &Cpu,
    most: usize,
    mut claim: impl FnMut(&mut Locked<'_>, bool) -> Option<Claim>,
) {
    let mut made: Option<Claim> = None;
    for left in (0..=most).rev() {
        let mut state = cpu.lock();
        if let Some(claim) = &made {
            state.set_now(now());
            state.finish(claim, true);
        }
        let next = claim(&mut state, left > 0);
        drop(state);
        made = next;
        let Some(claim) = &made else {
            return;
        };
        // It fails only for a policy that is not valid; the next probe would show it.
        let _ = claim.task.set_policy(claim.policy);
    }
}

/// Runs in the enforcer, as its CPU comes up or before it goes down.
///
/// While the CPU is down its members run elsewhere as ordinary tasks, and its timer runs on
/// whichever CPU sets it, so that waiters still wake.
pub(crate) fn on_hotplug(cpus: &[Cpu], cpu: &Cpu, online: bool) {
    if !online {
        cpu.with(|state| state.set_online(false));
    }
    // Hotplug moves tasks and rewrites their affinity, so none is taken to be pinned.
    for (_, task, _) in Slot::all().flat_map(|slot| cpu.members(slot)) {
        cpu.with(|state| {
            let id = state.find(&task)?;
            state.edit_standing(id, |standing| standing.placement = Placement::Unpinned);
            state.edit(id.slot, Reserve::request_pinning)
        });
    }
    if online {
        let mut state = cpu.lock();
        state.set_online(true);
        // The timer may be queued on another CPU, and an interrupt brings it home.
        state.forget_timer();
    }
    enforce(cpus, cpu, Role::Enforcer);
    Worker::wake();
}

fn next_chore(state: &mut Locked<'_>, service: &mut Service, in_place: bool) -> Option<Chore> {
    while let Some(slot) = state.first_due().filter(|_| !service.is_over()) {
        service.timers = service.timers.saturating_add(1);
        if let Some(member) = state.serve(slot, &mut service.payer) {
            return Some(Chore::Ring(member));
        }
    }
    if state.review_clock() {
        return Some(Chore::Call(Role::Clock));
    }
    if in_place && !state.is_enforcer_awake() {
        if let Some(claim) = state.claim() {
            return Some(Chore::Change(claim));
        }
    }
    if let Some(waiter) = state.take_waiter() {
        Some(Chore::Release(waiter))
    } else if state.deferred().take_guard() {
        Some(Chore::Call(Role::Guard))
    } else if state.needs_enforcer() {
        state.set_enforcer_awake(true);
        Some(Chore::Call(Role::Enforcer))
    } else if state.take_worker() {
        Some(Chore::CallWorker)
    } else {
        None
    }
}

/// Returns a claim to finish, and whether its change was made.
fn do_chore(cpu: &Cpu, chore: Chore) -> Option<(Claim, bool)> {
    match chore {
        Chore::Change(claim) => {
            let made = claim.task.set_policy_in_place(claim.policy).is_ok();
            return Some((claim, made));
        }
        Chore::Release(waiter) => cpu.wake_member(&waiter),
        Chore::Ring(member) => {
            cpu.wake_member(&member);
            if !member.view(cpu.id()).runnable {
                cpu.with(|state| state.doubt_wake_up(&member));
            }
        }
        Chore::Call(role) => cpu.call(role),
        Chore::CallWorker => Worker::wake(),
    }
    None
}
