// SPDX-License-Identifier: GPL-2.0

//! What the scheduler's events mean for reserves.
//!
//! These run under a run-queue lock, with interrupts off. A member's event may happen on any CPU: a
//! wake-up runs on the waker's, and a member may have strayed.

use super::cpu::current::any_borrower;
use super::cpu::deferred::Revocation;
pub(crate) use super::cpu::lookup::may_be_member;
use super::cpu::state::CpuState;
use super::cpu::{cpu_of, Cpu};
use super::entity::member::run_of;
use super::entity::standing::{Placement, Run};
use super::ids::MemberId;
use super::units::{Duration, Instant};
use super::{loans, roster};
use crate::abi::uapi::{MULTIRSV_EVENT_RUN, MULTIRSV_EVENT_STOP};
use crate::os::cpu::{wakeup_cost, CpuId};
use crate::os::hrtimer::{Sleeper, Started};
use crate::os::task::Task;
use crate::os::warn::OrWarn;

/// `cpus` is called only for a member, so that other tasks pay for nothing but the lookup.
#[inline]
pub(crate) fn on_switch<'a>(cpus: impl Fn() -> &'a [Cpu], prev: &Task, next: &Task, boosted: bool) {
    if may_be_member(prev) || may_be_member(next) {
        switch_members(cpus(), prev, next);
    }
    if boosted || any_borrower() {
        loans::follow_current(cpus(), next);
    }
}

#[inline]
pub(crate) fn on_wakeup<'a>(cpus: impl FnOnce() -> &'a [Cpu], task: &Task) {
    if may_be_member(task) {
        wake_member(cpus(), task);
    }
}

#[inline(never)]
fn wake_member(cpus: &[Cpu], task: &Task) {
    let is_host = |cpu: &&Cpu| cpu.may_host(task) && !cpu.is_waking(task);
    for cpu in cpus.iter().filter(is_host) {
        cpu.with(|state| {
            let id = state.find(task)?;
            roster::check_running(state);
            roster::check(state, id, task);
            state.edit(id.slot, |entity, _| entity.wake(id.index))
        });
    }
}

#[inline(never)]
fn switch_members(cpus: &[Cpu], prev: &Task, next: &Task) {
    let is_host = |cpu: &&Cpu| cpu.may_host(prev) || cpu.may_host(next);
    for home in cpus.iter().filter(is_host) {
        let stray = home.with(|state| {
            let (outgoing, incoming) = (state.find(prev), state.find(next));
            incoming.and_then(|id| spare_preempted(state, id));
            outgoing.and_then(|id| switch_out(state, id, prev));
            let is_promoted = switch_in(state, incoming?, next)?;
            incoming.filter(|_| is_promoted && state.current.member != incoming)
        });
        // It has brought a real-time priority to a CPU that is not its reserve's.
        if let Some((id, here)) = stray.and_then(|id| Some((id, cpu_of(cpus, CpuId::current())?))) {
            here.with(|state| state.deferred.revoke(Revocation::Evict(home.id(), id.slot)));
        }
    }
}

/// Spares the running reserve what it cost to start the `incoming` one, which has paid for that.
#[inline]
fn spare_preempted(state: &mut CpuState, incoming: MemberId) -> Option<()> {
    let running = state.entity(state.queue.running()?)?.promotion.priority();
    let entity = state.entity(incoming.slot)?;
    let cost = (entity.start_cost()).filter(|_| running < entity.promotion.priority())?;
    let time = (state.speed().speeds().actual).time_for(cost.scaled(wakeup_cost()));
    state.spare_running(Duration::from_nanos(time))
}

#[inline]
#[allow(unsafe_code)]
fn switch_out(state: &mut CpuState, id: MemberId, task: &Task) -> Option<()> {
    let view = state.view(task);
    if state.current.member == Some(id) && view.runnable && !state.deferred.changes.is_empty() {
        // It has only held the CPU until the enforcer came.
        state.spare_running(state.now().since(state.deferred.changes_since));
    }
    state.current.member = state.current.member.filter(|&member| member != id);
    if view.dead {
        // The scheduler holds the task until this switch is over, so ours is not the last
        // reference. Waiting for the last switch means that all of an exit is charged.
        state.trace(id.slot, MULTIRSV_EVENT_STOP, false);
        let member = roster::remove(state, id, false).filter(|_| view.zombie)?;
        state.notices.add_zombie(member);
        state.events.call_worker();
        return None;
    }
    roster::check_view(state, id, &view, true);
    let (standing, run, now) = (state.standing(id).or_warn()?, run_of(&view), state.now());
    let take_timers = |started: &mut Started| {
        // Elsewhere it is an ordinary task, and its timers are too.
        let is_home = |_: &_| {
            standing.placement == Placement::Pinned && state.is_online() && state.id.is_current()
        };
        let (sleep, others) = started.take(task).filter(is_home).unwrap_or_default();
        let sleep = sleep.and_then(|seen| {
            // SAFETY: The task cannot run before `switch_in` has taken this CPU's lock and given
            // the timer back. `roster::remove` does so before the lookup forgets the task.
            let sleeper = unsafe { Sleeper::take(&seen, task) }?;
            Some((sleeper, Instant::from_nanos(seen.expiry())))
        });
        // A demoted member is not charged, so it matters only whether it is runnable.
        if standing.priority.is_some() || standing.run != run || sleep.is_some() {
            state.edit(id.slot, |entity, _| {
                entity.members.edit(id.index, |standing| standing.run = run);
                sleep.map(|(timer, at)| entity.timers.sleeps.hold(now, id.index, timer, at))
            });
        }
        for &seen in others {
            if let Some(timer) = state.callbacks.check(seen) {
                state.edit(id.slot, |entity, _| entity.timers.watched.watch(now, timer));
            }
        }
    };
    // SAFETY: Interrupts are off under the lock, and nothing above starts a timer.
    unsafe { Started::with(take_timers) };
    state.trace(id.slot, MULTIRSV_EVENT_STOP, view.runnable);
    Some(())
}

/// Returns whether it is promoted.
#[inline]
#[allow(unsafe_code)]
fn switch_in(state: &mut CpuState, id: MemberId, task: &Task) -> Option<bool> {
    if state.id.is_current() {
        state.current.member = Some(id);
    }
    roster::check_view(state, id, &state.view(task), true);
    let standing = state.standing(id).or_warn()?;
    let is_promoted = standing.priority.is_some();
    if is_promoted
        || standing.run != Run::Runnable
        || state.entity(id.slot)?.timers.sleeps.holds(id.index)
    {
        state.edit(id.slot, |entity, _| {
            entity.members.edit(id.index, |s| s.run = Run::Runnable);
            // Its sleep may yet go on.
            let sleeper = entity.timers.sleeps.let_go(id.index);
            // SAFETY: Interrupts are off under the lock, and the sleeper is this task's.
            sleeper.map(|sleeper| unsafe { sleeper.give_back(task) })
        });
    }
    state.trace(id.slot, MULTIRSV_EVENT_RUN, is_promoted);
    Some(is_promoted)
}
