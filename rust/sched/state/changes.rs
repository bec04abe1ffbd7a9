// SPDX-License-Identifier: GPL-2.0

//! Hands out the deferred changes of policy and releases, and takes in how they went.

use super::CpuState;
use crate::abi::uapi::{MULTIRSV_EVENT_RUN, MULTIRSV_EVENT_STOP};
use crate::os::task::{self, Policy, Scheduled, TaskRef};
use crate::os::warn::OrWarn;
use crate::sched::ids::{MemberId, MemberIndex, Slot};
use crate::sched::reserve::promotion::Change;
use crate::sched::standing::{Run, Standing};
use crate::sched::units::Instant;

/// A change of policy that is under way. Its reserve makes no other until [`CpuState::finish`].
#[must_use]
pub(crate) struct Claim {
    pub(in crate::sched) task: TaskRef,
    pub(in crate::sched) policy: Policy,
    slot: Slot,
    change: Change,
    since: Instant,
}

impl CpuState {
    /// Takes the next change of policy, so that no one else makes it.
    pub(in crate::sched) fn claim(&mut self) -> Option<Claim> {
        while let Some(slot) = self.cx.deferred.take_change() {
            if self.put_off(slot) {
                self.refresh(slot);
            } else if let Some(claim) = self.claim_in(slot) {
                return Some(claim);
            }
        }
        None
    }

    /// Whether a change must wait, as a reserve above has woken since it was asked for.
    ///
    /// If its own reserve then runs instead and asks again, waiting would go round in circles.
    fn put_off(&mut self, slot: Slot) -> bool {
        let (threshold, runs) = (self.threshold(), self.timers.is_running(slot));
        let Some(Some(resident)) = self.residents.get_mut(slot) else {
            return false;
        };
        resident.put_off = resident.reserve.urgency() < threshold && !runs && !resident.put_off;
        resident.put_off
    }

    /// As [`Self::claim`], for one reserve. Its need may have passed, or it may have gone.
    #[inline]
    pub(in crate::sched) fn claim_in(&mut self, slot: Slot) -> Option<Claim> {
        // `finish` refreshes it.
        let resident = self.residents.get_mut(slot)?.as_mut()?;
        let change = resident.reserve.begin_change()?;
        let member = resident.reserve.members().get(change.index).or_warn()?;
        // One that is leaving may hold the plan's mutex, and a timer thread must get to its sleep.
        let stays =
            |standing: Standing| !standing.leaving && change.index != MemberIndex::TIMER_THREAD;
        let ordinary = match change.priority.is_none()
            && resident
                .reserve
                .queues()
                .standing(change.index)
                .is_some_and(stays)
        {
            true => resident.reserve.demoted_policy(member.origin.policy),
            false => member.origin.policy.ordinary(),
        };
        Some(Claim {
            task: member.task.clone(),
            policy: change.priority.map_or(ordinary, Policy::fifo),
            slot,
            change,
            since: self.cx.deferred.changes_since(),
        })
    }

    /// Whether the enforcer has work that need not wait.
    pub(crate) fn has_changes(&self) -> bool {
        self.cx.deferred.has_changes()
    }

    /// Ends a claim, whose change may not have been `made`.
    pub(in crate::sched) fn finish(&mut self, claim: &Claim, made: bool) {
        let Claim { slot, change, .. } = *claim;
        let index = change.index;
        let id = MemberId { slot, index };
        // The task may have died meanwhile, and a child have taken its place.
        let made = made && self.find(&claim.task) == Some(id);
        let on_cpu = made && task::with_current(|current| core::ptr::eq(current, &*claim.task));
        if made && change.priority.is_none() {
            claim.task.set_timer_slack(0);
        }
        if on_cpu {
            self.running = Some(id);
        }
        // The switch to the member is yet to come: it takes about half as long as a trip through
        // the enforcer, or as long as a change in place.
        let took = self.cx.now.since(claim.since);
        let switch = match task::has_in_place() {
            true => took,
            false => took.half(),
        };
        self.cx.deferred.restart_changes(self.cx.now);
        self.edit_activity(slot, |reserve, _| {
            reserve.end_change(made.then_some(change), took.plus(switch));
        });
        if on_cpu {
            // A change in place has no switch, so show the two that the enforcer would have made.
            self.trace(slot, MULTIRSV_EVENT_STOP, true);
            self.trace(slot, MULTIRSV_EVENT_RUN, change.priority.is_some());
        }
    }

    /// The next waiter whose period has come. The caller must wake it.
    #[must_use]
    pub(in crate::sched) fn take_waiter(&mut self) -> Option<TaskRef> {
        while let Some(slot) = self.cx.deferred.take_release() {
            // It may have left meanwhile. If not, its reserve counts it as runnable already.
            let resident = self.residents.get_mut(slot)?.as_mut();
            let Some(index) = resident.and_then(|r| r.reserve.take_waiter_to_wake()) else {
                continue;
            };
            let id = MemberId { slot, index };
            // Unless it fell asleep only after its period began: the probe skips this wake-up.
            if self.standing(id).or_warn()?.run != Run::Runnable {
                self.edit_standing(id, |standing| standing.run = Run::Runnable);
            }
            return Some(self.member(id)?.task.clone());
        }
        None
    }
}
