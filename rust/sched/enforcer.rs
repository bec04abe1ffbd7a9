// SPDX-License-Identifier: GPL-2.0

//! The module's threads: the enforcer and the guard, which change policies, and the timer threads.

use super::cpu::deferred::Revocation;
use super::cpu::state::CpuState;
use super::cpu::{cpu_of, with_member, Cpu, Locked};
use super::entity::promotion::Change;
use super::entity::standing::Placement;
use super::ids::{MemberId, Slot};
use super::units::Instant;
use super::{loans, roster};
use crate::abi::uapi::*;
use crate::os::boost;
use crate::os::task::{self, Policy, Scheduled, TaskRef};
use crate::os::threads::{Role, Worker};

/// The most that one interrupt or one turn of a thread does. What is left starts another.
pub(super) const MOST_STEPS: usize = 4 * Slot::COUNT as usize;

/// A change of policy that is under way. Its reserve makes no other until [`Self::finish`].
#[must_use]
pub(super) struct Claim {
    pub(super) task: TaskRef,
    pub(super) policy: Policy,
    slot: Slot,
    change: Change,
    since: Instant,
}

impl Claim {
    /// Takes the CPU's next change, so that no one else makes it.
    #[inline(always)]
    pub(super) fn next(state: &mut CpuState) -> Option<Self> {
        loop {
            let slot = state.next_to_change()?;
            if let Some(claim) = Self::of(state, slot) {
                return Some(claim);
            }
        }
    }

    /// The same for one reserve. Its need may have passed, or it may have gone.
    #[inline]
    fn of(state: &mut CpuState, slot: Slot) -> Option<Self> {
        let (change, task, policy) = state.take_change(slot)?;
        Some(Self {
            task,
            policy,
            slot,
            change,
            since: state.deferred.changes_since,
        })
    }

    /// Ends it. The change may not have been `made`.
    #[inline]
    pub(super) fn finish(&self, state: &mut Locked<'_>, made: bool) {
        let (slot, change, index) = (self.slot, self.change, self.change.index);
        // The task may have died meanwhile, and a child have taken its place.
        let made = made && state.find(&self.task) == Some(MemberId { slot, index });
        let on_cpu = made && task::with_current(|current| core::ptr::eq(current, &*self.task));
        if made && change.priority.is_none() {
            self.task.set_timer_slack(0);
        }
        if on_cpu {
            state.current.member = Some(MemberId { slot, index });
        }
        state.read_clock();
        state.deferred.changes_since = state.now();
        // The switch to the member is yet to come: it takes about half as long as a trip through
        // the enforcer, or as long as a change in place.
        let took = state.now().since(self.since);
        let took = took.plus(if task::has_in_place() {
            took
        } else {
            took.half()
        });
        state.edit(slot, |entity, reserve| {
            entity.end_change(reserve, made.then_some(change), took);
        });
        if on_cpu {
            // A change in place has no switch, so show the two that the enforcer would have made.
            state.trace(slot, MULTIRSV_EVENT_STOP, true);
            state.trace(slot, MULTIRSV_EVENT_RUN, change.priority.is_some());
        }
    }
}

/// One turn of a CPU's enforcer or guard.
pub(crate) fn enforce(cpus: &[Cpu], cpu: &Cpu, role: Role) {
    let (mut revocation, mut calls_worker) = (None, false);
    make_changes(cpu, MOST_STEPS, |state, may_go_on| {
        let next = may_go_on.then(|| Claim::next(state)).flatten();
        if role == Role::Enforcer {
            state.set_enforcer_awake(next.is_some());
        }
        if next.is_none() {
            (revocation, calls_worker) = (state.deferred.revocation.take(), state.take_worker());
        }
        next
    });
    if calls_worker {
        Worker::wake();
    }
    if let Some(revocation) = revocation {
        revoke(cpus, cpu, revocation);
    }
}

#[cold]
fn revoke(cpus: &[Cpu], here: &Cpu, revocation: Revocation) {
    let (home, slot) = match revocation {
        Revocation::Renew { owner, waiter } => return boost::renew(&owner, &waiter),
        Revocation::Recheck => {
            let recheck = |state: &mut CpuState| state.current.recheck(state.events.now, here.id());
            return cpus.iter().for_each(|cpu| cpu.with(recheck));
        }
        Revocation::Evict(home, slot) => (home, slot),
        Revocation::Recall(lender, ceiling) => {
            loans::edit_lender(cpus, lender, |entity, reserve| {
                (entity.lending).recall(&mut reserve.account, lender.member.index, ceiling);
            });
            (lender.home, lender.member.slot)
        }
    };
    // The reserve's own enforcer would take longer, and its CPU may be asleep.
    if let Some(home) = cpu_of(cpus, home) {
        make_changes(home, MULTIRSV_MAX_PROMOTED as usize, |state, may_go_on| {
            may_go_on.then(|| Claim::of(state, slot))?
        });
    }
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
            claim.finish(&mut state, true);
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
            roster::request_pinning(state, id.slot);
            Some(())
        });
    }
    if online {
        let mut state = cpu.lock();
        state.set_online(true);
        // The timer may be queued on another CPU, and an interrupt brings it home.
        state.forget_timer();
    }
    enforce(cpus, cpu, Role::Enforcer);
    // Members are pinned again, and the guarantee is reviewed.
    Worker::wake();
}

/// Runs one of a reserve's soft timers that is due, and returns whether there was one.
///
/// The caller is the reserve's timer thread, which is a member. So callbacks run at the reserve's
/// priority and are charged to it. One may wait for a lock, whose owner then inherits that priority.
pub(crate) fn run_timer(cpus: &[Cpu]) -> bool {
    let timer = task::with_current(|thread| {
        with_member(cpus, thread, |_, state, id| {
            let now = state.now();
            (state.entity(id.slot)).filter(|entity| entity.timers.watched.next() <= now)?;
            state.edit(id.slot, |entity, _| entity.timers.watched.take_due(now))?
        })
    });
    timer.inspect(|timer| timer.deliver()).is_some()
}
