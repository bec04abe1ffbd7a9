// SPDX-License-Identifier: GPL-2.0

//! Adding and removing members, and checking that their settings are still the module's.

use super::cpu::lookup;
use super::cpu::state::CpuState;
use super::entity::member::{run_of, Member};
use super::entity::standing::{Placement, Standing};
use super::entity::{Entity, Phase};
use super::ids::{MemberId, MemberIndex, Slot};
use super::reserve::account::Charge;
use crate::abi::uapi::MULTIRSV_MAX_PRIORITY;
use crate::os::task::{Policy, Scheduled, Task, View};
use crate::os::warn::OrWarn;
use core::sync::atomic::{AtomicBool, Ordering};

static ANY_NEEDS_PINNING: AtomicBool = AtomicBool::new(false);

/// Has the worker pin the members of the reserve in `slot`, the next time that it runs.
pub(crate) fn request_pinning(state: &mut CpuState, slot: Slot) {
    state.edit(slot, |entity, _| entity.needs_pinning = true);
    ANY_NEEDS_PINNING.store(true, Ordering::Release);
}

/// Whether any reserve has asked since the last call. It spares the worker a look at them all.
pub(crate) fn take_any_pinning_request() -> bool {
    ANY_NEEDS_PINNING.swap(false, Ordering::Acquire)
}

/// Adds an ordinary task to a reserve, unless there is no room or it is exiting. The caller has a
/// reference to the task.
pub(crate) fn enroll(
    state: &mut CpuState,
    slot: Slot,
    mut member: Member,
    at: Placement,
) -> Option<MemberId> {
    let task = member.task.clone();
    member.next_in_bucket = state.lookup.head(&task);
    let index = state.edit(slot, |entity, _| entity.members.add(member, at))??;
    let id = MemberId { slot, index };
    lookup::announce(&task);
    state.lookup.set_head(&task, Some(id));
    // A member is dropped at its last switch, which an exiting task may have passed already.
    let view = state.view(&task);
    if view.exiting {
        remove(state, id, false);
        return None;
    }
    task.set_timer_slack(0);
    state.edit_standing(id, |standing| standing.run = run_of(&view));
    Some(id)
}

/// Makes a member of `child`, which has yet to run, if `parent`'s reserve takes it.
pub(super) fn adopt(state: &mut CpuState, parent: MemberId, child: Member) -> Option<()> {
    let (slot, placement) = (parent.slot, state.standing(parent).or_warn()?.placement);
    state.entity(slot).filter(|e| e.phase != Phase::Sealed)?;
    if enroll(state, slot, child, placement).is_none() {
        state.edit(slot, |_, reserve| reserve.counters.count_overflow());
    }
    if placement == Placement::Unpinned {
        request_pinning(state, slot);
        state.events.call_worker();
    }
    Some(())
}

/// Forgets a member, which must be demoted or dead, and gives the kernel back its sleep's timer.
///
/// Begun at real-time priority, that sleep would end in an interrupt that nobody pays for. So it
/// is made an ordinary one if the member `becomes_ordinary`.
pub(crate) fn remove(state: &mut CpuState, id: MemberId, becomes_ordinary: bool) -> Option<Member> {
    state.current.forget(id);
    let member = state.edit(id.slot, |entity, reserve| {
        let mut sleeper = entity.timers.sleeps.let_go(id.index);
        if let Some(sleeper) = sleeper.as_mut().filter(|_| becomes_ordinary) {
            sleeper.soften();
        }
        entity.remove(reserve, id.index)
    });
    let member = member.flatten().or_warn()?;
    unlink(state, id, &member).or_warn();
    // In an event of its own, or the last member's job would be counted twice.
    if state.entity(id.slot)?.members.count() == 0 {
        state.edit(id.slot, |entity, reserve| {
            reserve.account.set_paced(false);
            entity.timers.watched.clear();
        });
    }
    Some(member)
}

/// Takes `member`, which was `id`, out of its bucket's chain.
fn unlink(state: &mut CpuState, id: MemberId, member: &Member) -> Option<()> {
    lookup::withdraw(&member.task);
    let (head, next) = (state.lookup.head(&member.task), member.next_in_bucket);
    if head == Some(id) {
        state.lookup.set_head(&member.task, next);
        return Some(());
    }
    let after = |&link: &MemberId| state.member(link)?.next_in_bucket;
    let before = core::iter::successors(head, after).find(|link| after(link) == Some(id))?;
    state.edit(before.slot, |entity, _| {
        entity.members.get_mut(before.index)?.next_in_bucket = next;
        Some(())
    })?
}

/// Checks that the policy and affinity of `task`, the member `id`, are still the module's. There is
/// no tracepoint for a change of either, so every event that involves a member does this.
pub(crate) fn check(state: &mut CpuState, id: MemberId, task: &Task) {
    check_view(state, id, &state.view(task), false);
}

/// Checks the member that is running, which may have changed its own policy since it began to.
#[inline]
pub(super) fn check_running(state: &mut CpuState) -> Option<()> {
    let id = state.current.member?;
    check_view(state, id, &state.view(&state.member(id)?.task), false)
}

/// Checks a member that should have been running at `priority`, and has not been. Another thread
/// may have lowered its policy, so that it would not come to an event of its own.
#[cold]
pub(super) fn check_stalled(state: &mut CpuState, priority: u32) -> Option<()> {
    let stalled = |slot| {
        let entity = state.entity(slot)?;
        let queues = (entity.promotion.priority() == priority).then(|| entity.queues())?;
        let index = queues.first_promoted_runnable()?;
        Some(MemberId { slot, index })
    };
    let id = Slot::all().take_while(|_| priority > 0).find_map(stalled)?;
    check_view(state, id, &state.view(&state.member(id)?.task), false)
}

/// As [`check`]. `on_this_cpu` says that the member is running on the CPU that the caller is on.
#[inline(always)]
pub(super) fn check_view(
    state: &mut CpuState,
    id: MemberId,
    view: &View,
    on_this_cpu: bool,
) -> Option<()> {
    let entity = state.entity(id.slot).filter(|_| state.is_online())?;
    let is_away = on_this_cpu && !state.id.is_current();
    let is_pinned = view.cpus_allowed == 1 && view.allowed_on_cpu && !is_away;
    let standing = entity.queues().standing(id.index).or_warn()?;
    let is_given = is_given(entity, id.index, standing, Policy::of(view));
    if is_pinned && standing.placement == Placement::Pinned && is_given {
        return Some(());
    }
    correct(state, id, view, is_pinned)
}

#[inline(always)]
fn is_given(entity: &Entity, index: MemberIndex, standing: Standing, policy: Policy) -> bool {
    match standing.priority {
        Some(priority) => policy == Policy::fifo(priority),
        None => (entity.members.get(index)).is_some_and(|member| entity.demotes_to(member, policy)),
    }
}

#[cold]
#[inline(never)]
fn correct(state: &mut CpuState, id: MemberId, view: &View, is_pinned: bool) -> Option<()> {
    let (entity, member, standing) = (
        state.entity(id.slot)?,
        state.member(id)?,
        state.standing(id)?,
    );
    let strayed = !is_pinned && standing.placement == Placement::Pinned && !standing.leaving;
    let (policy, priority) = (Policy::held_by(&member.task), entity.promotion.priority());
    let is_changed = !is_given(entity, id.index, standing, policy)
        && !standing.tampered
        && !entity.promotion.is_changing(id.index);
    // One ordinary policy is as harmless as another.
    let tampered = is_changed && (standing.priority.is_some() || policy.is_real_time());
    let returns = !tampered && standing.placement == Placement::Strayed && member.may_return(view);
    if (strayed || returns) && !entity.needs_pinning {
        request_pinning(state, id.slot);
        state.events.call_worker();
    }
    if !strayed && !is_changed {
        return Some(());
    }
    // It may have put off its work at another priority, or run on another CPU.
    let is_penalised = tampered || (strayed && standing.priority.is_some());
    state.deferred.needs_guard |=
        is_penalised && (policy.is_deadline() || view.priority > MULTIRSV_MAX_PRIORITY);
    state.edit(id.slot, |entity, reserve| {
        // Programs copy one thread's policy to another, and do not mean to keep the reserve's.
        if is_changed && policy != Policy::fifo(priority) {
            entity.members.get_mut(id.index)?.remember(policy);
        }
        if strayed || tampered {
            reserve.counters.count_correction();
            entity.is_breached |= policy.is_real_time()
                && (strayed || policy.is_deadline() || view.priority > priority);
        }
        entity.members.edit(id.index, |standing| {
            if strayed {
                standing.placement = Placement::Strayed;
            }
            if tampered {
                (standing.tampered, standing.priority) = (true, Some(view.priority));
            }
        });
        if is_penalised {
            reserve.account.charge(Charge::Penalty);
        }
        Some(())
    })?
}
