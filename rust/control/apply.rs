// SPDX-License-Identifier: GPL-2.0

//! Replaces the live plan, all or nothing, while the reserves that stay keep their guarantees.
//!
//! Everything that can fail comes first. Then, in steps that cannot:
//!
//! 1. Adaptive clocks sprint, frequencies that rise are raised, and reserves that go or change
//!    shape are demoted.
//! 2. Each CPU that lost load, was cruising, or gets another speed or deadline reaches an instant
//!    with no job open. The analysis holds from any such instant, so no job suffers both plans.
//! 3. Running is priced at the new speed, and only then are frequencies lowered.
//! 4. Priorities move, in an order that never inverts two reserves.
//! 5. New and changed reserves start, and adaptive clocks may slow down.

use super::plan::{Draft, Entry, FileId, Plan};
use super::selections::Selections;
use super::system::{enforce_until, System};
use super::{frequency, guarantee, membership, selection};
use crate::abi::refusal::{Refusal, Result};
use crate::abi::uapi::*;
use crate::collections::table::Index;
use crate::os::warn::OrWarn;
use crate::os::{self, task};
use crate::sched::cpu::state::{CpuState, Resident};
use crate::sched::cpu::{now, Cpu};
use crate::sched::entity::{Entity, Phase};
use crate::sched::ids::Slot;
use crate::sched::reserve::identity::Identity;
use crate::sched::units::Duration;
use core::ffi::CStr;
use kernel::alloc::{flags::GFP_KERNEL, KBox, KVVec};
use kernel::sync::Arc;

/// An admitted plan has a quiet instant well within this, unless the fair server is off.
const LONGEST_WAIT_FOR_QUIET: Duration = Duration::from_micros(2_000_000);

/// For each entry of a new plan, the reserve that it needs, unless it keeps the live one.
type Fresh = KVVec<Option<KBox<Resident>>>;

pub(super) fn apply(system: &System, file: FileId, request: &mut multirsv_plan) -> Result {
    let Draft { mut plan, specs } = Draft::read(request)?;
    let mut live = system.plan.lock();
    if request.generation != live.generation {
        let refusal = Refusal::new(MULTIRSV_CAUSE_STALE_GENERATION, MULTIRSV_FIELD_GENERATION);
        return Err(refusal.value(request.generation).limit(live.generation));
    }
    check_machine(system, &plan)?;
    let fresh = prepare(system, &live, &mut plan, &specs, file).map_err(|_| Refusal::NO_MEMORY)?;
    commit(system, &mut live, plan, fresh);
    request.generation = live.generation;
    Ok(())
}

pub(crate) fn clear(system: &System) {
    let mut live = system.plan.lock();
    let empty = Plan {
        last_id: live.last_id,
        ..Plan::new()
    };
    commit(system, &mut live, empty, KVVec::new());
}

/// Removes the transient reserves of a file that has been closed.
pub(super) fn remove_transient(system: &System, file: FileId) {
    let mut live = system.plan.lock();
    let is_doomed = |entry: &Entry| entry.owner == Some(file);
    if !live.entries().any(is_doomed) {
        return;
    }
    system.scaler().hold();
    retire(system, &live, is_doomed, is_doomed);
    for place in live.entries.iter_mut() {
        if let Some(entry) = place.as_ref().filter(|entry| is_doomed(entry)) {
            remove(system, entry, None);
            *place = None;
        }
    }
    if live.entries().all(|entry| entry.owner.is_none()) {
        drop_transient_clocks(&mut live);
        system.clocks.raise(system.cpus(), &live);
        restate(system, &live, live.entries());
    }
    publish(system, &mut live);
}

/// Goes back to the clocks and bounds that the plan has without transient reserves.
fn drop_transient_clocks(plan: &mut Plan) {
    for cpu in plan
        .cpus
        .iter_mut()
        .filter(|cpu| cpu.resting.speed_den != 0)
    {
        cpu.clock = core::mem::take(&mut cpu.resting);
        if cpu.flags & MULTIRSV_CPU_TRANSIENT_CRUISE != 0 {
            (cpu.cruise, cpu.change_ns) = Default::default();
            cpu.flags &= MULTIRSV_CPU_IDLE_LIMIT;
        }
        let specs = plan
            .entries
            .iter_mut()
            .flatten()
            .map(|entry| &mut entry.spec);
        for spec in specs.filter(|spec| spec.cpu == cpu.cpu) {
            spec.bound_ns = core::mem::take(&mut spec.resting_bound_ns);
        }
    }
}

fn check_machine(system: &System, plan: &Plan) -> Result {
    for (entry, index) in plan.cpus.iter().zip(0..) {
        let offline = Refusal::new(MULTIRSV_CAUSE_CPU_OFFLINE, MULTIRSV_FIELD_CPU);
        let cpu = system
            .cpu(entry.cpu)
            .ok()
            .filter(|cpu| cpu.peek(CpuState::is_online));
        cpu.ok_or(offline.value(entry.cpu.into()))
            .and_then(|cpu| frequency::check(cpu.id(), entry, &plan.cpus))
            .map_err(|refusal| refusal.index(index))?;
    }
    Ok(())
}

/// Fills in `plan`'s entries, and allocates all that they need.
fn prepare(
    system: &System,
    live: &Plan,
    plan: &mut Plan,
    specs: &[multirsv_reserve],
    file: FileId,
) -> kernel::error::Result<Fresh> {
    let mut fresh = Fresh::with_capacity(specs.len(), GFP_KERNEL)?;
    plan.entries.reserve(specs.len(), GFP_KERNEL)?;
    system.idling.prepare(plan)?;
    system.scaler().prepare(plan)?;
    plan.last_id = live.last_id;
    for spec in specs {
        let old = live.find(&spec.name).ok();
        let (identity, timer_thread) = match old {
            Some(old) => (old.identity.clone(), old.timer_thread.clone()),
            None => {
                let name = CStr::from_bytes_until_nul(&spec.name).ok().or_warn();
                let timer_thread = system.timer_threads.start(name.unwrap_or_default())?;
                plan.last_id = plan.last_id.saturating_add(1);
                let identity = Arc::new(Identity::new(plan.last_id, spec.name), GFP_KERNEL)?;
                (identity, Arc::new(timer_thread, GFP_KERNEL)?)
            }
        };
        let (slot, reserve) = match old.filter(|old| old.has_shape_of(spec)) {
            Some(kept) => (kept.slot, None),
            None => {
                let reserve = Resident::new(spec, identity.clone())?;
                (free_slot(live, plan, spec.cpu)?, Some(reserve))
            }
        };
        let owner = old.and_then(|old| old.owner).unwrap_or(file);
        let entry = Entry {
            spec: *spec,
            identity,
            slot,
            owner: (spec.flags & MULTIRSV_RESERVE_TRANSIENT != 0).then_some(owner),
            timer_thread,
        };
        plan.entries.push(Some(entry), GFP_KERNEL)?;
        fresh.push(reserve, GFP_KERNEL)?;
    }
    // Once it is a member, its running would start the reserve's first period.
    for entry in plan.entries().filter(|entry| entry.id() > live.last_id) {
        entry.timer_thread.wait_until_idle();
    }
    Ok(fresh)
}

/// There is one, as each of the two plans takes at most half.
fn free_slot(live: &Plan, plan: &Plan, cpu: u32) -> kernel::error::Result<Slot> {
    let mut taken = [false; Slot::COUNT as usize];
    for entry in live
        .entries()
        .chain(plan.entries())
        .filter(|entry| entry.spec.cpu == cpu)
    {
        if let Some(taken) = taken.get_mut(usize::from(entry.slot.number())).or_warn() {
            *taken = true;
        }
    }
    let free = taken.iter().position(|taken| !taken);
    free.or_warn()
        .map(|number| Slot::from_number(number as u16))
        .ok_or(kernel::error::code::ENOSPC)
}

fn commit(system: &System, live: &mut Plan, mut plan: Plan, mut fresh: Fresh) {
    let successor = |old: &Entry| plan.entries().find(|new| new.id() == old.id());
    let goes = |old: &Entry| !successor(old).is_some_and(|new| old.has_shape_of(&new.spec));
    system.scaler().hold();
    system.clocks.raise(system.cpus(), &plan);
    system.idling.set(&[live, &plan]);
    set_lowest_priorities(system, live.entries().chain(plan.entries()));
    // A job that began at a lower speed, or in another order, has no time left for new load.
    let is_altered = |old: &Entry| {
        let deadline = successor(old).map(|new| new.spec.deadline_ns);
        let cpu = old.spec.cpu;
        goes(old) || deadline != Some(old.spec.deadline_ns) || plan.speed(cpu) != live.speed(cpu)
    };
    retire(system, live, goes, is_altered);
    for old in live.entries().filter(|old| successor(old).is_none()) {
        remove(system, old, None);
    }

    let kept = plan
        .entries()
        .zip(fresh.iter())
        .filter(|(_, fresh)| fresh.is_none());
    let kept = kept.map(|(entry, _)| entry);
    restate(system, &plan, kept.clone());
    rerank(system, kept);

    for (entry, reserve) in plan.entries().zip(fresh.iter_mut()) {
        if let Some(reserve) = reserve.take() {
            start(system, entry, reserve, live.find(&entry.spec.name).ok());
        }
    }
    let mut selections = core::mem::replace(&mut live.selections, Selections::new());
    selections.remove(|selection| {
        let old = live.entries().find(|old| old.id() == selection.reserve);
        let grant_stands =
            |old: &Entry| successor(old).is_some_and(|new| old.has_grant_of(&new.spec));
        selection.by_grant && !old.is_some_and(grant_stands)
    });
    (plan.generation, plan.selections) = (live.generation, selections);
    *live = plan;
    publish(system, live);
}

fn publish(system: &System, live: &mut Plan) {
    live.generation = live.generation.saturating_add(1);
    system.idling.set(&[live]);
    system.scaler().engage(live);
    set_lowest_priorities(system, live.entries());
    let has_gone = |id| live.entries.iter().flatten().all(|entry| entry.id() != id);
    live.selections
        .remove(|selection| has_gone(selection.reserve));
    selection::announce(system, live);
    // Priorities have changed which selector wins, and there may be more room.
    system.candidates.survey();
    guarantee::review(system, live);
}

/// Tells each CPU how low the priorities of its `entries` go.
fn set_lowest_priorities<'a>(system: &System, entries: impl Iterator<Item = &'a Entry> + Clone) {
    for cpu in system.cpus() {
        let here = entries.clone().filter(|e| e.spec.cpu == cpu.id().number());
        let lowest = here.map(|entry| entry.spec.priority).min();
        cpu.with(|state| state.current.lowest_priority = lowest);
    }
}

/// Changes the live reserve of `entry`, and waits for its members' policies to follow.
fn alter(system: &System, entry: &Entry, change: impl FnOnce(&mut Entity)) {
    let Some(cpu) = system.home(entry) else {
        return;
    };
    cpu.with(|state| state.edit(entry.slot, |entity, _| change(entity)));
    catch_up(cpu, entry.slot);
}

fn catch_up(cpu: &Cpu, slot: Slot) {
    enforce_until(cpu, |state| {
        !state.entity(slot).is_some_and(Entity::is_behind)
    });
}

/// Demotes the reserves that go, and waits for an instant with no job open on each CPU that has an
/// altered reserve or may have cruised.
fn retire(
    system: &System,
    live: &Plan,
    goes: impl Fn(&Entry) -> bool,
    is_altered: impl Fn(&Entry) -> bool,
) {
    for entry in live.entries().filter(|entry| goes(entry)) {
        alter(system, entry, |entity| entity.phase = Phase::Retired);
    }
    let start = now();
    let give_up = start.plus(LONGEST_WAIT_FOR_QUIET);
    for cpu in system.cpus() {
        let mut here = live
            .entries()
            .filter(|entry| entry.spec.cpu == cpu.id().number());
        if here.any(&is_altered) || cpu.peek(|state| state.speed().adapts()) {
            let was_quiet = |state: &CpuState| state.queue.was_quiet_between(start, state.now());
            while !cpu.with(|state| was_quiet(state) || state.now() >= give_up) {
                task::sleep_micros(500);
            }
        }
    }
    system.scaler().release();
}

/// Takes a retired reserve off its CPU. Its members go to `heir`, or are dismissed.
fn remove(system: &System, old: &Entry, heir: Option<(&Cpu, &Entry)>) {
    let Some(cpu) = system.home(old) else {
        return;
    };
    let grant_stands = heir.is_some_and(|(_, new)| old.has_grant_of(&new.spec));
    membership::empty(
        cpu,
        old.slot,
        heir.map(|(cpu, new)| (cpu, new.slot)),
        grant_stands,
    );
    if heir.is_none() {
        membership::withdraw_timer_thread(cpu, old.timer_thread.task());
    }
    catch_up(cpu, old.slot);
    drop(cpu.with(|state| state.replace(old.slot, None)));
    if heir.is_none() && old.identity.alert() {
        os::device::wake_pollers();
    }
}

/// Gives the CPUs the speeds of `plan` and its `kept` reserves their deadlines, then sets its frequencies.
fn restate<'a>(system: &System, plan: &Plan, kept: impl Iterator<Item = &'a Entry>) {
    for cpu in system.cpus() {
        let planned = plan.speed(cpu.id().number());
        cpu.with(|state| state.edit_speed(|speed, _| speed.set_planned(planned)));
    }
    for (entry, cpu) in kept.filter_map(|entry| Some((entry, system.home(entry)?))) {
        let deadline = Duration::from_nanos(entry.spec.deadline_ns);
        cpu.with(|state| state.edit(entry.slot, |_, reserve| reserve.set_deadline(deadline)));
    }
    system.clocks.set(system.cpus(), plan);
}

/// Reserves that rise go highest first, and those that fall lowest first, so none passes another
/// that it does not pass in the plan.
fn rerank<'a>(system: &System, kept: impl Iterator<Item = &'a Entry> + Clone) {
    let priorities = MULTIRSV_MIN_PRIORITY..=MULTIRSV_MAX_PRIORITY;
    let rising = priorities.clone().rev().map(|priority| (priority, true));
    for (priority, rises) in rising.chain(priorities.map(|priority| (priority, false))) {
        for entry in kept.clone().filter(|entry| entry.spec.priority == priority) {
            alter(system, entry, |entity| {
                if rises == (priority > entity.promotion.priority()) {
                    entity.promotion.set_priority(priority);
                }
            });
        }
    }
}

/// Puts a new reserve on its CPU, where it takes over from `old`.
fn start(system: &System, entry: &Entry, mut new: KBox<Resident>, old: Option<&Entry>) {
    let Some(cpu) = system.home(entry) else {
        return;
    };
    if let Some((old, from)) = old.and_then(|old| Some((old, system.home(old)?))) {
        from.with(|state| state.edit(old.slot, |_, old| new.reserve.succeed(old)));
        membership::withdraw_timer_thread(from, old.timer_thread.task());
    }
    membership::install(cpu, entry.slot, new, entry.timer_thread.task());
    if let Some(old) = old {
        remove(system, old, Some((cpu, entry)));
    }
}
