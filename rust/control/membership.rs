// SPDX-License-Identifier: GPL-2.0

//! How tasks enter reserves, move between them, and get their own settings back.
//!
//! All of it runs under `System::plan`. Forks and exits go on meanwhile, so a member is named by
//! its task and looked up anew each time the CPU's lock is taken.

use super::pinning::{cpus_of, pin, pin_all, unpin};
use super::plan::Entry;
use super::system::{enforce_until, System};
use crate::abi::refusal::{Refusal, Result};
use crate::abi::uapi::*;
use crate::abi::validate;
use crate::os::cpu::without_preemption;
use crate::os::identity::is_movable_kernel_thread;
use crate::os::task::{self, Policy, Scheduled, Task, TaskRef};
use crate::os::warn::OrWarn;
use crate::sched::cpu::notices::ZOMBIES;
use crate::sched::cpu::state::{CpuState, Resident};
use crate::sched::cpu::{with_member, Cpu};
use crate::sched::entity::member::{Member, Origin};
use crate::sched::entity::standing::Placement;
use crate::sched::entity::{Entity, Phase};
use crate::sched::ids::{MemberIndex, Slot};
use crate::sched::roster;
use kernel::alloc::KBox;

/// Passes over a retired reserve that adopt its members' children. A chain of forks could outrun
/// any number, so one more pass follows that leaves children out.
const ADOPTING_PASSES: u32 = 4;

/// A thread whose fork takes longer than this is taken not to exist yet.
const FORK_PATIENCE_MS: u32 = 5000;

/// On what terms a task comes in.
#[derive(Clone, Copy, Default)]
pub(super) struct Admission {
    pub(super) by_grant: bool,
    pub(super) selected: bool,
    /// It may be one of the kernel's.
    pub(super) kernel_thread: bool,
}

pub(super) fn join(system: &System, request: &mut multirsv_join) -> Result {
    Refusal::unless_zero(
        MULTIRSV_FIELD_FLAGS,
        request.flags & !MULTIRSV_JOIN_KERNEL_THREAD,
    )?;
    validate::name(&request.name)?;
    wait_for_fork(request.tid)?;
    let plan = system.plan.lock();
    let entry = plan.find(&request.name)?;
    let by_grant = check_grant(entry)?;
    let admission = Admission {
        by_grant,
        selected: false,
        kernel_thread: request.flags & MULTIRSV_JOIN_KERNEL_THREAD != 0 && !by_grant,
    };
    let (task, threads) = (
        target(request.tid)?,
        &system.scaling.transitions.driver_threads,
    );
    let admitted = threads.without_loan(&task, || admit(system, entry, &task, admission));
    admitted.map_err(|refusal| match refusal.0.field {
        MULTIRSV_FIELD_TID => refusal.value(request.tid as u64),
        _ => refusal,
    })
}

pub(super) fn check_privilege() -> Result {
    let refusal = Refusal::new(MULTIRSV_CAUSE_NEEDS_CAP_SYS_NICE, MULTIRSV_FIELD_NONE);
    task::caller_is_privileged().then_some(()).ok_or(refusal)
}

/// Checks that the caller may put threads in a reserve. Returns whether that is by its grant alone.
pub(super) fn check_grant(entry: &Entry) -> Result<bool> {
    let by_grant = !task::caller_is_privileged();
    if by_grant && !entry.is_granted_to_caller() {
        let refusal = Refusal::new(MULTIRSV_CAUSE_NOT_GRANTED, MULTIRSV_FIELD_GRANT);
        return Err(refusal.value(task::caller_uid().into()));
    }
    Ok(by_grant)
}

/// Puts `task` in the reserve of `entry`, out of any other.
pub(super) fn admit(system: &System, entry: &Entry, task: &Task, admission: Admission) -> Result {
    let (cpu, slot) = (system.cpu(entry.spec.cpu)?, entry.slot);
    let about_task = |cause| Refusal::new(cause, MULTIRSV_FIELD_TID);
    if task.is_new() {
        return Err(about_task(MULTIRSV_CAUSE_NO_SUCH_TASK));
    }
    let view = task.view(cpu.id());
    let is_bound =
        view.kernel_thread && !(admission.kernel_thread && is_movable_kernel_thread(task));
    if is_bound || Policy::of(&view).is_deadline() {
        return Err(about_task(MULTIRSV_CAUSE_UNSUITABLE_TASK));
    }
    let home = with_member(system.cpus(), task, |cpu, state, id| {
        roster::check(state, id, task);
        Some((cpu, id.slot, state.standing(id)?.placement))
    });
    match home.filter(|home| (home.0.id(), home.1) == (cpu.id(), slot)) {
        Some((.., Placement::Pinned)) => {
            cpu.with(|state| {
                let id = state.find(task)?;
                state.edit(slot, |entity, _| {
                    entity.members.get_mut(id.index)?.origin.selected &= admission.selected;
                    Some(())
                })
            });
            return Ok(());
        }
        // A stray joins afresh, in the place that it has.
        Some(_) => {}
        None => cpu.peek(|state| has_room(state, entry))?,
    }
    if let Some((home, ..)) = home {
        dismiss(home, task);
    }

    let origin = take_origin(task, admission);
    // The caller has this call to finish, and is promoted first.
    if !task::with_current(|caller| core::ptr::eq(caller, task)) {
        give_demoted_policy(cpu, slot, task, &origin);
    }
    let member = Member::new(task.into(), origin);
    if cpu
        .with(|state| roster::enroll(state, slot, member, Placement::Unpinned))
        .is_none()
    {
        restore_settings(task, &origin);
        cpu.peek(|state| has_room(state, entry))?;
        return Err(about_task(MULTIRSV_CAUSE_NO_SUCH_TASK));
    }
    if !pin(cpu, task) {
        dismiss(cpu, task);
        return Err(offline(entry));
    }
    cpu.with(|state| {
        let id = state.find(task)?;
        state.edit(slot, |entity, _| entity.promotion.welcome(id.index))
    });
    let is_awaited = |entity: &Entity| entity.promotion.has_newcomer();
    enforce_until(cpu, |state| !state.entity(slot).is_some_and(is_awaited));
    Ok(())
}

/// Until its fork is over, a thread may have its parent's promoted policy, and may yet be adopted.
fn wait_for_fork(tid: i32) -> Result {
    let task = task::find(tid);
    for _ in 0..FORK_PATIENCE_MS {
        if !task.as_ref().is_some_and(|task| task.is_new()) {
            break;
        }
        if task::with_current(Task::signal_pending) {
            return Err(Refusal::INTERRUPTED);
        }
        task::sleep_micros(1000);
    }
    Ok(())
}

pub(super) fn leave(system: &System, request: &mut multirsv_leave) -> Result {
    Refusal::unless_zero(MULTIRSV_FIELD_FLAGS, request.flags)?;
    let _plan = system.plan.lock();
    let task = target(request.tid)?;
    let stranger = Refusal::new(MULTIRSV_CAUSE_NOT_A_MEMBER, MULTIRSV_FIELD_TID);
    let cpu = with_member(system.cpus(), &task, |cpu, _, id| {
        (id.index != MemberIndex::TIMER_THREAD).then_some(cpu)
    });
    dismiss(cpu.ok_or(stranger.value(request.tid as u64))?, &task);
    Ok(())
}

/// Puts a new reserve on its CPU, with its timer thread as its first member.
pub(super) fn install(cpu: &Cpu, slot: Slot, reserve: KBox<Resident>, timer_thread: &TaskRef) {
    let member = Member::new(
        timer_thread.clone(),
        take_origin(timer_thread, Admission::default()),
    );
    drop(cpu.with(|state| {
        let old = state.replace(slot, Some(reserve));
        let id = roster::enroll(state, slot, member, Placement::Unpinned);
        id.filter(|id| id.index == MemberIndex::TIMER_THREAD)
            .or_warn();
        old
    }));
    if !pin(cpu, timer_thread) {
        cpu.with(|state| roster::request_pinning(state, slot));
    }
}

/// Takes the timer thread out of a retired reserve. It has no settings to get back, and is not woken.
pub(super) fn withdraw_timer_thread(cpu: &Cpu, timer_thread: &Task) {
    demote_for_good(cpu, timer_thread);
    take_out(cpu, timer_thread, true);
}

/// Makes a task ordinary, as a new member is, and returns what it had.
fn take_origin(task: &Task, admission: Admission) -> Origin {
    let origin = Origin {
        policy: Policy::held_by(task),
        cpus: cpus_of(task),
        timer_slack: task.timer_slack(),
        by_grant: admission.by_grant,
        selected: admission.selected,
    };
    let _ = task.set_policy(origin.policy.ordinary());
    origin
}

/// For a task that is no member yet, and may wait long for its first promotion.
fn give_demoted_policy(cpu: &Cpu, slot: Slot, task: &Task, origin: &Origin) {
    let policy = cpu.peek(|state| Some(state.entity(slot)?.demoted_policy(origin.policy)));
    if let Some(policy) = policy.filter(|&policy| policy != Policy::held_by(task)) {
        let _ = task.set_policy(policy);
    }
}

/// The sure answer: a new plan takes a member out of one reserve before it puts it in the next.
pub(super) fn check_member(system: &System, task: &Task) -> Result {
    let _plan = system.plan.lock();
    let stranger = Refusal::new(MULTIRSV_CAUSE_NOT_A_MEMBER, MULTIRSV_FIELD_NONE);
    with_member(system.cpus(), task, |_, _, _| Some(())).ok_or(stranger)
}

/// Gives dead members that have not been reaped their settings back.
pub(super) fn restore_zombies(cpu: &Cpu) {
    let take = || cpu.with(|state| state.notices.take_zombie());
    for (task, origin) in core::iter::from_fn(take).take(ZOMBIES) {
        unpin(&task, &origin.cpus, Placement::Pinned);
        let_go(&task, &origin);
    }
}

/// Empties a retired reserve, whose members are demoted. They go to `heir` if there is one and it
/// has room; those that a grant let in go only if `grant_stands`.
pub(super) fn empty(cpu: &Cpu, slot: Slot, heir: Option<(&Cpu, Slot)>, grant_stands: bool) {
    for pass in 0..=ADOPTING_PASSES {
        let remaining = cpu.with(|state| {
            if pass == ADOPTING_PASSES {
                state.edit(slot, |entity, _| entity.phase = Phase::Sealed);
            }
            Some(state.entity(slot).or_warn()?.members.count())
        });
        if remaining.unwrap_or(0) == 0 {
            break;
        }
        for (id, task, _) in cpu
            .members(slot)
            .filter(|m| m.0.index != MemberIndex::TIMER_THREAD)
        {
            let by_grant = cpu.peek(|state| Some(state.member(id)?.origin.by_grant));
            match heir.filter(|_| grant_stands || by_grant == Some(false)) {
                Some((to, slot)) => transfer(cpu, &task, to, slot),
                None => dismiss(cpu, &task),
            }
        }
    }
    if let Some((cpu, slot)) = heir {
        pin_all(cpu, slot);
    }
}

/// The thread that a request names, if the caller may move it.
pub(super) fn target(tid: i32) -> Result<TaskRef> {
    let refusal = |cause| Refusal::new(cause, MULTIRSV_FIELD_TID).value(tid as u64);
    let task = task::find(tid).ok_or(refusal(MULTIRSV_CAUSE_NO_SUCH_TASK))?;
    if task.is_callers() || task::caller_is_privileged() {
        Ok(task)
    } else {
        Err(refusal(MULTIRSV_CAUSE_NOT_YOUR_TASK))
    }
}

fn offline(entry: &Entry) -> Refusal {
    Refusal::new(MULTIRSV_CAUSE_CPU_OFFLINE, MULTIRSV_FIELD_NONE).value(entry.spec.cpu.into())
}

fn has_room(state: &CpuState, entry: &Entry) -> Result {
    match state.entity(entry.slot).or_warn() {
        Some(entity) if entity.queues().is_full() => {
            let refusal = Refusal::new(MULTIRSV_CAUSE_RESERVE_FULL, MULTIRSV_FIELD_MAX_MEMBERS);
            let count = entity.members.count().into();
            Err(refusal.value(count).limit(count))
        }
        _ if state.is_online() => Ok(()),
        _ => Err(offline(entry)),
    }
}

/// Demotes a member for good. Returns its origin and placement, unless it has died.
fn demote_for_good(cpu: &Cpu, task: &Task) -> Option<(Origin, Placement)> {
    cpu.with(|state| {
        let id = state.find(task)?;
        roster::check(state, id, task);
        state.edit_standing(id, |standing| standing.leaving = true);
        Some(())
    });
    enforce_until(cpu, |state| {
        let Some(id) = state.find(task) else {
            return true;
        };
        let priority = state.standing(id).and_then(|standing| standing.priority);
        let changing = |entity: &Entity| entity.promotion.is_changing(id.index);
        priority.is_none() && !state.entity(id.slot).is_some_and(changing)
    });
    cpu.peek(|state| {
        let id = state.find(task)?;
        Some((
            state.member(id)?.origin_now(),
            state.standing(id)?.placement,
        ))
    })
}

/// `for_good` says that it is not on its way to another reserve.
fn take_out(cpu: &Cpu, task: &Task, for_good: bool) -> Option<Member> {
    cpu.with(|state| {
        let id = state.find(task)?;
        roster::check(state, id, task);
        let is_ordinary = !state.member(id)?.origin.policy.is_real_time();
        roster::remove(state, id, for_good && is_ordinary)
    })
}

fn restore_settings(task: &Task, origin: &Origin) {
    let _ = task.set_policy(origin.policy);
    // Linux gives a real-time task no slack, and one that was real-time its default.
    if !origin.policy.is_real_time() && origin.timer_slack != 0 {
        task.set_timer_slack(origin.timer_slack);
    }
}

fn let_go(task: &Task, origin: &Origin) {
    restore_settings(task, origin);
    // It may be in `WAIT`, for a period that will not come.
    task.wake_up();
}

pub(super) fn dismiss(cpu: &Cpu, task: &Task) {
    if let Some((origin, placement)) = demote_for_good(cpu, task) {
        // While it is still a member, so that a child that inherits the pin is one too.
        unpin(task, &origin.cpus, placement);
        // It may have asked for another policy meanwhile.
        let member = take_out(cpu, task, true);
        let_go(task, &member.map_or(origin, |member| member.origin_now()));
    }
}

fn transfer(from: &Cpu, task: &Task, to: &Cpu, slot: Slot) {
    let Some((origin, before)) = demote_for_good(from, task) else {
        return;
    };
    let placement = match before {
        Placement::Pinned if from.id() != to.id() => Placement::Unpinned,
        kept => kept,
    };
    // A child forked between the two steps is left out, so keep them together.
    let moved = without_preemption(|| {
        let member = take_out(from, task, false)?;
        if !Policy::of(&task.view(to.id())).is_real_time() {
            give_demoted_policy(to, slot, task, &member.origin);
        }
        to.with(|state| roster::enroll(state, slot, member, placement))
    });
    match moved {
        // If it is in `WAIT`, it queues again in its new reserve.
        Some(_) => task.wake_up(),
        None => {
            unpin(task, &origin.cpus, before);
            let_go(task, &origin);
        }
    }
}
