// SPDX-License-Identifier: GPL-2.0

//! `WAIT`: the end of one job and the start of the next.
//!
//! This is the call in a member's loop, so it takes no sleeping lock unless it is about to fail.

use crate::directory::MemberId;
use crate::member::Job;
use crate::os::cpu::{now, release_lead};
use crate::os::task::{self, Sleep, Task};
use crate::refusal::{Refusal, Result};
use crate::reserve::Release;
use crate::state::State;
use crate::system::System;
use crate::uapi::*;

enum Step {
    Done(Result),
    Sleep(Sleep),
}

pub(crate) fn wait(system: &System, request: &mut multirsv_wait) -> Result {
    let known = MULTIRSV_WAIT_KEY | MULTIRSV_WAIT_ALIGN;
    Refusal::unless_zero(
        MULTIRSV_FIELD_FLAGS,
        request.flags & !known | request.reserved,
    )?;
    if request.flags & MULTIRSV_WAIT_ALIGN == 0 {
        Refusal::unless_zero(MULTIRSV_FIELD_START, request.start_ns)?;
    } else {
        let latest = now().saturating_add(MULTIRSV_MAX_WINDOW_NS);
        Refusal::unless_within(MULTIRSV_FIELD_START, request.start_ns, 0..=latest)?;
    }
    task::with_current(|caller| loop {
        match system.with_member(caller, |_, state, id| step(state, id, caller, request)) {
            Some(Step::Done(result)) => return result,
            Some(Step::Sleep(sleep)) => sleep.begin(),
            None => check_member(system, caller)?,
        }
    })?;
    // At most the release lead: no job starts before its period does.
    while now() < request.start_ns {
        core::hint::spin_loop();
    }
    Ok(())
}

/// The sure answer: a new plan takes a member out of one reserve before it puts it in the next.
pub(crate) fn check_member(system: &System, task: &Task) -> Result {
    let _plan = system.plan.lock();
    let found = system.with_member(task, |_, _, _| Some(()));
    found.ok_or(Refusal::new(
        MULTIRSV_CAUSE_NOT_A_MEMBER,
        MULTIRSV_FIELD_NONE,
    ))
}

fn step(
    state: &mut State,
    id: MemberId,
    caller: &Task,
    request: &mut multirsv_wait,
) -> Option<Step> {
    let now = state.now;
    // A waiter that its period has just woken needs no accounting.
    let reserve = state.reserve(id.slot)?;
    let released = reserve.release == Release::Woken(id.index) && now < reserve.budget.period_end();
    if !released {
        state.refresh(id.slot);
    }
    let (reserve, journal) = state.reserve_and_journal(id.slot)?;
    reserve.forget_release(id.index);
    reserve.set_paced(true);
    let current = reserve.budget.period_number();
    let next = current.saturating_add(1);
    let (mut due, mut aligned) = match reserve.roster.member(id.index)?.job {
        Job::None => (next, false),
        Job::Started { period, release } => {
            reserve.end_job(now, release, journal);
            (period.saturating_add(1).min(next), false)
        }
        Job::Awaited { due, aligned } => (due.min(next), aligned),
    };
    if request.flags & MULTIRSV_WAIT_ALIGN != 0 && !aligned {
        reserve
            .budget
            .align(request.start_ns.saturating_sub(release_lead()));
        (due, aligned) = (next, true);
    }

    let key = request.flags & MULTIRSV_WAIT_KEY != 0;
    let late_key = key && !reserve.budget.is_key();
    let (job, step) = if due <= current {
        if key {
            reserve.budget.mark_key();
        }
        let release = reserve.shown(reserve.budget.period_start());
        request.start_ns = release;
        request.period = current;
        request.periods_missed = current.saturating_sub(due);
        let period = current;
        (Job::Started { period, release }, Step::Done(Ok(())))
    } else {
        if key {
            reserve.budget.mark_next_key();
        }
        let step = if caller.signal_pending() {
            Step::Done(Err(Refusal::INTERRUPTED))
        } else {
            Step::Sleep(Sleep::prepare())
        };
        (Job::Awaited { due, aligned }, step)
    };
    reserve.roster.member_mut(id.index)?.job = job;
    reserve
        .roster
        .set_waiting(id.index, matches!(step, Step::Sleep(_)));
    if !released || late_key || reserve.roster.first_waiter().is_some() {
        state.refresh(id.slot);
    }
    Some(step)
}
