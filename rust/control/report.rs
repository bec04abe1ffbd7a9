// SPDX-License-Identifier: GPL-2.0

//! The calls that only read.

use super::system::System;
use super::{guarantee, membership};
use crate::abi::buffer::write_array;
use crate::abi::refusal::{Refusal, Result};
use crate::abi::uapi::*;
use crate::abi::validate::{self, NO_NAME};
use crate::os::task::{self, Scheduled};
use crate::os::warn::OrWarn;
use crate::os::{self, cpufreq};
use crate::sched::cpu::state::CpuState;
use crate::sched::cpu::with_member;
use crate::sched::entity::standing::{Placement, Run};
use crate::sched::ids::{MemberIndex, Slot};
use kernel::alloc::{flags::GFP_KERNEL, KVVec};

fn flag(flag: u32, set: bool) -> u32 {
    if set {
        flag
    } else {
        0
    }
}

pub(super) fn info(system: &System, request: &mut multirsv_info) -> Result {
    Refusal::unless_zero(MULTIRSV_FIELD_FLAGS, request.reserved)?;
    request.abi_version = MULTIRSV_ABI_VERSION;
    request.features = flag(MULTIRSV_FEATURE_IN_PLACE, task::has_in_place())
        | flag(MULTIRSV_FEATURE_LEAVES_TIMERS, !os::probes::sees_timers())
        | MULTIRSV_FEATURE_KERNEL_THREADS
        | MULTIRSV_FEATURE_SELECT
        | MULTIRSV_FEATURE_GOVERNOR
        | MULTIRSV_FEATURE_SCALING;
    request.generation = system.plan.lock().generation;
    request.cpu_limit = os::cpu::limit();
    Ok(())
}

/// Copies `values` for writing out after unlocking: a caller can make its page faults last for ever.
fn snapshot<T>(values: impl Iterator<Item = T>) -> Result<KVVec<T>> {
    let mut copy = KVVec::new();
    for value in values {
        copy.push(value, GFP_KERNEL)
            .map_err(|_| Refusal::NO_MEMORY)?;
    }
    Ok(copy)
}

pub(super) fn plan(system: &System, request: &mut multirsv_plan) -> Result {
    Refusal::unless_zero(MULTIRSV_FIELD_FLAGS, request.reserved)?;
    let plan = system.plan.lock();
    (request.generation, request.flags) = (plan.generation, plan.flags);
    let cpus = snapshot(plan.cpus.iter().copied())?;
    let reserves = snapshot(plan.entries().map(|entry| entry.spec))?;
    let notes = snapshot(plan.notes.iter().copied())?;
    drop(plan);
    write_array(&mut request.cpus, cpus.into_iter())?;
    write_array(&mut request.reserves, reserves.into_iter())?;
    write_array(&mut request.notes, notes.into_iter())
}

pub(super) fn state(system: &System, request: &mut multirsv_state) -> Result {
    if request.name != NO_NAME {
        validate::name(&request.name)?;
        let plan = system.plan.lock();
        let entry = plan.find(&request.name)?;
        let cpu = system.cpu(entry.spec.cpu)?;
        cpu.with(|state| describe(state, entry.slot, request));
        request.cpu = cpu.id().number();
        return Ok(());
    }
    task::with_current(|caller| loop {
        let home = with_member(system.cpus(), caller, |cpu, state, id| {
            describe(state, id.slot, request).map(|()| cpu.id().number())
        });
        match home {
            Some(cpu) => {
                request.cpu = cpu;
                return Ok(());
            }
            None => membership::check_member(system, caller)?,
        }
    })
}

/// Works on a copy of the budget, so that looking, which anyone may do, changes nothing.
fn describe(state: &CpuState, slot: Slot, out: &mut multirsv_state) -> Option<()> {
    let reserve = state.reserve(slot).or_warn()?;
    let (now, counters, live) = (state.now(), &reserve.counters, &reserve.account);
    let mut account = live.clone();
    account.set_paced(true);
    account.settle(now);
    let (budget, time) = (account.budget(), |work| account.time_for(work).nanos());
    *out = multirsv_state {
        name: reserve.identity.name,
        id: reserve.identity.id,
        now_ns: now.nanos(),
        period: budget.period_number(),
        period_start_ns: live.shown(budget.period_start()).min(now).nanos(),
        period_ns: account.period().nanos(),
        available_ns: time(budget.available()),
        charged_ns: account.charged().nanos(),
        jobs: counters.jobs,
        misses: counters.misses,
        worst_response_ns: counters.worst_response.nanos(),
        demotions: counters.demotions,
        corrections: counters.corrections,
        overflows: counters.overflows,
        flags: flag(MULTIRSV_STATE_DEMOTED, !account.has_budget())
            | flag(MULTIRSV_STATE_KEY, budget.is_key()),
        member_count: state.entity(slot)?.members.count(),
        sleep_demotions: counters.sleep_demotions,
        wakeup_interval_ns: counters.interval.nanos(),
        wakeup_deviation_ns: counters.deviation.nanos(),
        level_count: budget.levels().count() as u32,
        ..Default::default()
    };
    let levels = budget.levels().zip(counters.demotions_by_level);
    for (out, (level, demotions)) in out.levels.iter_mut().zip(levels) {
        *out = multirsv_level_state {
            budget_ns: time(level.budget),
            left_ns: time(level.left),
            window_end_ns: live.shown(level.window_end).nanos(),
            demotions,
        };
    }
    Some(())
}

pub(super) fn members(system: &System, request: &mut multirsv_members) -> Result {
    validate::name(&request.name)?;
    let plan = system.plan.lock();
    let entry = plan.find(&request.name)?;
    let cpu = system.cpu(entry.spec.cpu)?;
    let listed = cpu
        .members(entry.slot)
        .filter(|(id, ..)| id.index != MemberIndex::TIMER_THREAD);
    let members = snapshot(listed.map(|(id, task, standing)| {
        let (view, (tid, pid)) = (task.view(cpu.id()), task.ids());
        let waiting = cpu.peek(|state| Some(state.member(id)?.is_waiting()));
        multirsv_member {
            tid,
            pid,
            policy: view.policy,
            priority: view.priority,
            flags: flag(MULTIRSV_MEMBER_RUNNABLE, standing.run == Run::Runnable)
                | flag(MULTIRSV_MEMBER_WAITING, waiting == Some(true))
                | flag(
                    MULTIRSV_MEMBER_AWAY,
                    standing.placement != Placement::Pinned,
                ),
            reserved: 0,
        }
    }))?;
    drop(plan);
    write_array(&mut request.members, members.into_iter())
}

pub(super) fn cpu_state(system: &System, request: &mut multirsv_cpu_state) -> Result {
    let cpu = system.cpu(request.cpu)?;
    guarantee::review(system, &system.plan.lock());
    request.frequency_khz = cpufreq::frequency(cpu.id());
    request.timer_wakeups = cpu.interrupts();
    cpu.peek(|state| {
        let guarantee = state.notices.guarantee;
        (request.lost, request.cap_khz) = (guarantee.lost, guarantee.cap_khz);
        request.next_event = state.events.next();
        request.changes = state.speed().changes();
        request.late_raises = state.speed().late_raises();
    });
    let clock = system.scaling.transitions.clock(cpu.id());
    request.longest_change_ns = clock.map_or(0, |clock| clock.longest_change());
    Ok(())
}

pub(super) fn events(system: &System, request: &mut multirsv_events) -> Result {
    Refusal::unless_zero(MULTIRSV_FIELD_FLAGS, request.reserved)?;
    let cpu = system.cpu(request.cpu)?;
    let end = cpu.peek(|state| state.events.next());
    let room = request.events.count as usize;
    let (cursor, lost) = (&mut request.cursor, &mut request.lost);
    (*cursor, *lost) = (end.min(*cursor), 0);
    let events = core::iter::from_fn(|| {
        let read = cpu.peek(|state| state.events.read(*cursor));
        let (number, event) = read.filter(|_| *cursor < end)?;
        *lost = lost.saturating_add(number.saturating_sub(*cursor));
        *cursor = number.saturating_add(1);
        Some(event)
    });
    write_array(&mut request.events, events.take(room))
}
