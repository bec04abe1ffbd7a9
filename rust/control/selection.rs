// SPDX-License-Identifier: GPL-2.0

//! `SELECT`: keeps the threads that match a selector in its reserve, with no daemon.

use super::membership::{self, Admission};
use super::plan::{Entry, Plan};
use super::selections::Selection;
use super::system::System;
use crate::abi::refusal::{Refusal, Result};
use crate::abi::selector::Selector;
use crate::abi::uapi::*;
use crate::abi::validate::{self, NO_NAME};
use crate::os::cpu::CpuId;
use crate::os::identity::{self, Process, ThreadName};
use crate::os::task::{self, Policy, Scheduled, Task};
use crate::os::warn::OrWarn;
use crate::sched::candidates::{self, Candidate};
use crate::sched::cpu::with_member;
use crate::sched::roster;
use kernel::alloc::flags::GFP_KERNEL;
use kernel::sync::Arc;

/// How often the worker waits 100 us for a candidate's fork to finish.
const FORK_PATIENCE: u32 = 500;

pub(super) fn select(system: &System, request: &mut multirsv_select) -> Result {
    let for_process = request.flags & MULTIRSV_SELECT_PROCESS != 0;
    let stops = request.flags & MULTIRSV_SELECT_STOP != 0;
    let mut known = MULTIRSV_SELECT_REAL_TIME | MULTIRSV_SELECT_PROCESS;
    if for_process {
        known |= MULTIRSV_SELECT_STOP;
    } else {
        Refusal::unless_zero(MULTIRSV_FIELD_TID, request.pid as u32)?;
    }
    Refusal::unless_zero(MULTIRSV_FIELD_FLAGS, request.flags & !known)?;
    let selector = Selector::new(request)?;
    Refusal::unless_zero(MULTIRSV_FIELD_CGROUP, for_process && selector.has_cgroup())?;
    let everywhere = stops && request.name == NO_NAME;
    if !everywhere {
        validate::name(&request.name)?;
    }

    let mut plan = system.plan.lock();
    let entry = (!everywhere)
        .then(|| plan.find(&request.name))
        .transpose()?;
    let by_grant = match entry.filter(|_| !stops) {
        Some(entry) if for_process => membership::check_grant(entry)?,
        Some(_) => membership::check_privilege().map(|()| false)?,
        None => false,
    };
    let process = for_process
        .then(|| membership::target(request.pid))
        .transpose()?;
    let (process, reserve) = (
        process.map(|task| Process::of(&task)),
        entry.map(|e| e.id()),
    );

    // All that can fail comes first.
    let is_wanted = !stops && (for_process || selector.has_cgroup() || selector.is_choosy());
    let mut new = None;
    if let Some(reserve) = reserve.filter(|_| is_wanted) {
        let count = plan
            .selections
            .iter()
            .filter(|s| s.process.is_some())
            .count() as u64;
        let count = count.saturating_add(for_process.into());
        Refusal::unless_within(
            MULTIRSV_FIELD_SELECTIONS,
            count,
            0..=MULTIRSV_MAX_SELECTIONS.into(),
        )?;
        let selector = Arc::new(selector, GFP_KERNEL).map_err(|_| Refusal::NO_MEMORY)?;
        new = Some(Selection {
            reserve,
            process,
            selector,
            by_grant,
            has_ended: false,
        });
    }
    let is_replaced =
        |old: &Selection| old.process == process && (everywhere || Some(old.reserve) == reserve);
    let had_any = plan.selections.iter().any(is_replaced);
    let has_new = new.is_some();
    plan.selections
        .replace(is_replaced, new)
        .map_err(|_| Refusal::NO_MEMORY)?;

    announce(system, &plan);
    if had_any || has_new {
        let threads = identity::all_threads();
        for task in threads.filter(|task| process.is_none() || process == Some(Process::of(task))) {
            place(system, &plan, &task, None);
        }
    }
    Ok(())
}

pub(super) fn get(system: &System, request: &mut multirsv_select) -> Result {
    validate::name(&request.name)?;
    let plan = system.plan.lock();
    let id = plan.find(&request.name)?.id();
    let mut selections = plan.selections.iter();
    let own = selections.find(|s| s.reserve == id && s.process.is_none());
    *request = multirsv_select {
        name: request.name,
        ..Default::default()
    };
    if let Some(Selection { selector, .. }) = own {
        (request.cgroup, request.threads) = (selector.cgroup, selector.threads);
        if selector.real_time {
            request.flags = MULTIRSV_SELECT_REAL_TIME;
        }
    }
    Ok(())
}

/// Tells the probes what to look out for.
pub(super) fn announce(system: &System, plan: &Plan) {
    let is_active = |s: &&Selection| s.process.is_some() || s.selector.has_cgroup();
    let mut active = plan.selections.iter().filter(is_active);
    let any = active.clone().next().is_some();
    let by_policy = active.any(|selection| selection.selector.real_time);
    system.candidates.want(any, by_policy);
}

/// Moves the threads that the probes have noted. In the worker.
pub(super) fn follow_candidates(system: &System) {
    let candidates = core::iter::from_fn(|| system.candidates.take());
    let mut any = false;
    for Candidate { task, name, parent } in candidates.take(candidates::CAPACITY) {
        for _ in (0..FORK_PATIENCE).take_while(|_| task.is_new()) {
            task::sleep_micros(100);
        }
        let mut plan = system.plan.lock();
        if let Some(parent) = parent {
            plan.selections.inherit(parent, Process::of(&task));
        }
        place(system, &plan, &task, name);
        any = true;
    }
    if system.candidates.take_survey() {
        for task in identity::all_threads() {
            place(system, &system.plan.lock(), &task, None);
        }
    }
    if any {
        let mut plan = system.plan.lock();
        plan.selections.prune();
        announce(system, &plan);
    }
}

/// Puts `task` where the selectors say. Its `name` may be about to change.
fn place(system: &System, plan: &Plan, task: &Task, name: Option<ThreadName>) {
    let view = task.view(CpuId::current());
    if view.kernel_thread || view.exiting || task.is_new() {
        return;
    }
    let home = with_member(system.cpus(), task, |cpu, state, id| {
        roster::check(state, id, task);
        let reserve = state.reserve(id.slot).or_warn()?.identity.id;
        Some((cpu, reserve, state.member(id)?.origin))
    });
    if home.is_some_and(|(.., origin)| !origin.selected) {
        return;
    }
    let policy = home.map_or(Policy::of(&view), |(.., origin)| origin.policy);
    if !policy.is_real_time() {
        system.candidates.forget_policy(task);
    }
    let name = name.unwrap_or_else(|| identity::name_of(task));
    match (choose(plan, task, name, policy), home) {
        (Some((entry, _)), Some((_, reserve, _))) if entry.id() == reserve => {}
        (Some((entry, selection)), _) => {
            let admission = Admission {
                by_grant: selection.by_grant,
                selected: true,
                kernel_thread: false,
            };
            let refusal = membership::admit(system, entry, task, admission).err();
            if refusal.is_some_and(|refusal| refusal.0.cause == MULTIRSV_CAUSE_RESERVE_FULL) {
                let home = system.home(entry);
                home.map(|cpu| {
                    cpu.with(|state| state.edit(entry.slot, |_, r| r.counters.count_overflow()))
                });
            }
        }
        (None, Some((cpu, ..))) => membership::dismiss(cpu, task),
        (None, None) => {}
    }
}

fn choose<'a>(
    plan: &'a Plan,
    task: &Task,
    name: ThreadName,
    policy: Policy,
) -> Option<(&'a Entry, &'a Selection)> {
    // One byte more than any selector's, to tell `/a` from `/ab`.
    let mut cgroup = [0; MULTIRSV_CGROUP_SIZE as usize + 1];
    if plan.selections.iter().any(|s| s.selector.has_cgroup()) {
        identity::cgroup_of(task, &mut cgroup);
    }
    let process = Some(Process::of(task));
    let matching = plan.selections.iter().filter(|selection| {
        (selection.process == process || selection.selector.covers(&cgroup))
            && selection.selector.takes(&name, policy.is_real_time())
    });
    let with_entry = |selection: &'a Selection| {
        let entry = plan.entries().find(|entry| entry.id() == selection.reserve);
        Some((entry.or_warn()?, selection))
    };
    let rank = |(entry, selection): &(&Entry, &Selection)| {
        let is_choosy = selection.selector.is_choosy();
        (selection.process.is_some(), is_choosy, entry.spec.priority)
    };
    matching.filter_map(with_entry).max_by_key(rank)
}
