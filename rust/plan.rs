// SPDX-License-Identifier: GPL-2.0

//! The live plan, as the tools see it. The reserves themselves are in each CPU's state.

use crate::budget::Speed;
use crate::cpu::Cpu;
use crate::journal::Alerts;
use crate::list::Index;
use crate::os::task;
use crate::os::user::{Buffer, Plain};
use crate::refusal::{Refusal, Result};
use crate::system::System;
use crate::uapi::*;
use crate::validate::{self, Name};
use kernel::alloc::{flags::GFP_KERNEL, KVVec};
use kernel::sync::Arc;

/// Tells open files apart, for as long as the module is loaded.
pub(crate) type FileId = u64;

const GRANTS: u32 = MULTIRSV_RESERVE_GRANT_USER | MULTIRSV_RESERVE_GRANT_GROUP;

pub(crate) struct Entry {
    pub(crate) spec: multirsv_reserve,
    pub(crate) id: u64,
    /// Its place among its CPU's reserves.
    pub(crate) slot: Index,
    /// The open file that a transient reserve goes with.
    pub(crate) owner: Option<FileId>,
    pub(crate) alerts: Arc<Alerts>,
}

impl Entry {
    pub(crate) fn cpu<'a>(&self, system: &'a System) -> Result<&'a Cpu> {
        cpu(system, self.spec.cpu)
    }

    pub(crate) fn is_granted_to_caller(&self) -> bool {
        let spec = &self.spec;
        (spec.flags & MULTIRSV_RESERVE_GRANT_USER != 0 && spec.uid == task::caller_uid())
            || (spec.flags & MULTIRSV_RESERVE_GRANT_GROUP != 0
                && task::caller_is_in_group(spec.gid))
    }

    pub(crate) fn has_grant_of(&self, new: &multirsv_reserve) -> bool {
        let grant = |spec: &multirsv_reserve| (spec.flags & GRANTS, spec.uid, spec.gid);
        grant(&self.spec) == grant(new)
    }

    /// Whether the live reserve can become `new` in place, and so keep its guarantee.
    pub(crate) fn has_shape_of(&self, new: &multirsv_reserve) -> bool {
        let shape = |spec: &multirsv_reserve| {
            let levels = spec.levels.map(|l| (l.budget_ns, l.periods, l.key_jobs));
            let arrival = (spec.flags & MULTIRSV_RESERVE_ANY_ARRIVAL, spec.jitter_ns);
            (spec.cpu, spec.period_ns, arrival, spec.max_members, levels)
        };
        shape(&self.spec) == shape(new) && self.has_grant_of(new)
    }
}

pub(crate) struct Plan {
    pub(crate) generation: u64,
    /// The last id given to a reserve.
    pub(crate) last_id: u64,
    pub(crate) flags: u32,
    pub(crate) cpus: KVVec<multirsv_cpu>,
    /// A transient reserve leaves a gap, as closing a file cannot fail for want of memory.
    pub(crate) entries: KVVec<Option<Entry>>,
    pub(crate) notes: KVVec<u8>,
}

impl Plan {
    pub(crate) fn new() -> Self {
        Self {
            generation: 0,
            last_id: 0,
            flags: 0,
            cpus: KVVec::new(),
            entries: KVVec::new(),
            notes: KVVec::new(),
        }
    }

    pub(crate) fn entries(&self) -> impl Iterator<Item = &Entry> + Clone {
        self.entries.iter().flatten()
    }

    pub(crate) fn find(&self, name: &Name) -> Result<&Entry> {
        let entry = self.entries().find(|entry| entry.spec.name == *name);
        entry.ok_or(Refusal::new(
            MULTIRSV_CAUSE_NO_SUCH_RESERVE,
            MULTIRSV_FIELD_NAME,
        ))
    }

    pub(crate) fn clock(&self, cpu: u32) -> Option<&multirsv_clock> {
        let entry = self.cpus.iter().find(|entry| entry.cpu == cpu);
        entry.map(|entry| &entry.clock)
    }

    /// The frequency that it asks for on `cpu`, or 0.
    pub(crate) fn frequency(&self, cpu: u32) -> u32 {
        self.clock(cpu).map_or(0, |clock| clock.frequency_khz)
    }

    pub(crate) fn speed(&self, cpu: u32) -> Speed {
        let speed = |clock: &multirsv_clock| Speed::new(clock.speed_num, clock.speed_den);
        self.clock(cpu).and_then(speed).unwrap_or(Speed::FULL)
    }
}

/// A plan that has been copied from the caller and checked, and has no entries yet.
pub(crate) struct Draft {
    pub(crate) plan: Plan,
    pub(crate) specs: KVVec<multirsv_reserve>,
}

impl Draft {
    pub(crate) fn read(request: &multirsv_plan) -> Result<Self> {
        let unknown = request.flags & !MULTIRSV_PLAN_FORCED | request.reserved;
        Refusal::unless_zero(MULTIRSV_FIELD_FLAGS, unknown)?;
        let plan = Plan {
            flags: request.flags,
            cpus: read_array(&request.cpus, MULTIRSV_FIELD_CPUS, MULTIRSV_MAX_CPUS)?,
            notes: read_array(
                &request.notes,
                MULTIRSV_FIELD_NOTES,
                MULTIRSV_MAX_NOTES_SIZE,
            )?,
            ..Plan::new()
        };
        let specs = read_array(
            &request.reserves,
            MULTIRSV_FIELD_RESERVES,
            MULTIRSV_MAX_RESERVES,
        )?;
        validate::plan(&plan.cpus, &specs, crate::os::cpu::limit())?;
        Ok(Self { plan, specs })
    }
}

/// The CPU that a request names.
pub(crate) fn cpu(system: &System, number: u32) -> Result<&Cpu> {
    let highest = system.cpus().len().saturating_sub(1) as u64;
    let refusal = Refusal::new(MULTIRSV_CAUSE_TOO_LARGE, MULTIRSV_FIELD_CPU);
    system
        .cpu(number)
        .ok_or(refusal.value(number.into()).limit(highest))
}

fn read_array<T: Plain>(
    array: &multirsv_array,
    field: multirsv_field,
    most: u32,
) -> Result<KVVec<T>> {
    Refusal::unless_within(field, array.count.into(), 0..=most.into())?;
    let values = KVVec::with_capacity(array.count as usize, GFP_KERNEL);
    let mut values = values.map_err(|_| Refusal::NO_MEMORY)?;
    for index in 0..array.count {
        let value = Buffer::entry(array, index).read();
        let pushed = values.push(value.map_err(|refusal| refusal.index(index))?, GFP_KERNEL);
        pushed.map_err(|_| Refusal::NO_MEMORY)?;
    }
    Ok(values)
}

/// Writes as many values as there is room for, and counts them all.
pub(crate) fn write_array<T: Plain>(
    array: &mut multirsv_array,
    values: impl Iterator<Item = T>,
) -> Result {
    let room = core::mem::take(&mut array.count);
    if room > 0 {
        Buffer::check_size::<T>(array.stride)?;
    }
    for value in values {
        if array.count < room {
            Buffer::entry(array, array.count).write(&value)?;
        }
        array.count = array.count.saturating_add(1);
    }
    Ok(())
}
