// SPDX-License-Identifier: GPL-2.0

//! The live plan, as the tools see it. The reserves themselves are in each CPU's state.

use super::selections::Selections;
use crate::abi::buffer::read_array;
use crate::abi::refusal::{Refusal, Result};
use crate::abi::uapi::*;
use crate::abi::validate::{self, Name};
use crate::budget::machine::Speed;
use crate::os::task;
use crate::os::threads::TimerThread;
use crate::sched::cpu::speed::speed_of;
use crate::sched::ids::Slot;
use crate::sched::reserve::identity::Identity;
use kernel::alloc::KVVec;
use kernel::sync::Arc;

/// Tells open files apart, for as long as the module is loaded.
pub(super) type FileId = u64;

const GRANTS: u32 = MULTIRSV_RESERVE_GRANT_USER | MULTIRSV_RESERVE_GRANT_GROUP;

pub(super) struct Entry {
    pub(super) spec: multirsv_reserve,
    pub(super) identity: Arc<Identity>,
    /// Its place among its CPU's reserves.
    pub(super) slot: Slot,
    /// The open file that a transient reserve goes with.
    pub(super) owner: Option<FileId>,
    /// It stays through changes of shape: starting a thread waits for the ordinary `kthreadd`.
    pub(super) timer_thread: Arc<TimerThread>,
}

impl Entry {
    pub(super) fn id(&self) -> u64 {
        self.identity.id
    }

    pub(super) fn is_granted_to_caller(&self) -> bool {
        let spec = &self.spec;
        (spec.flags & MULTIRSV_RESERVE_GRANT_USER != 0 && spec.uid == task::caller_uid())
            || (spec.flags & MULTIRSV_RESERVE_GRANT_GROUP != 0
                && task::caller_is_in_group(spec.gid))
    }

    pub(super) fn has_grant_of(&self, new: &multirsv_reserve) -> bool {
        let grant = |spec: &multirsv_reserve| (spec.flags & GRANTS, spec.uid, spec.gid);
        grant(&self.spec) == grant(new)
    }

    /// Whether the live reserve can become `new` in place, and so keep its guarantee.
    pub(super) fn has_shape_of(&self, new: &multirsv_reserve) -> bool {
        let shape = |spec: &multirsv_reserve| {
            let levels = spec.levels.map(|l| (l.budget_ns, l.periods, l.key_jobs));
            let kind = MULTIRSV_RESERVE_ANY_ARRIVAL | MULTIRSV_RESERVE_OVERRUN_IDLE;
            let kind = (spec.flags & kind, spec.jitter_ns);
            (spec.cpu, spec.period_ns, kind, spec.max_members, levels)
        };
        shape(&self.spec) == shape(new) && self.has_grant_of(new)
    }
}

pub(super) struct Plan {
    pub(super) generation: u64,
    /// The last id given to a reserve.
    pub(super) last_id: u64,
    pub(super) flags: u32,
    pub(super) cpus: KVVec<multirsv_cpu>,
    /// A transient reserve leaves a gap, as closing a file cannot fail for want of memory.
    pub(super) entries: KVVec<Option<Entry>>,
    pub(super) notes: KVVec<u8>,
    /// They are not part of `APPLY`, and pass from one plan to the next.
    pub(super) selections: Selections,
}

impl Plan {
    pub(super) fn new() -> Self {
        Self {
            generation: 0,
            last_id: 0,
            flags: 0,
            cpus: KVVec::new(),
            entries: KVVec::new(),
            notes: KVVec::new(),
            selections: Selections::new(),
        }
    }

    pub(super) fn entries(&self) -> impl Iterator<Item = &Entry> + Clone {
        self.entries.iter().flatten()
    }

    pub(super) fn find(&self, name: &Name) -> Result<&Entry> {
        let entry = self.entries().find(|entry| entry.spec.name == *name);
        entry.ok_or(Refusal::new(
            MULTIRSV_CAUSE_NO_SUCH_RESERVE,
            MULTIRSV_FIELD_NAME,
        ))
    }

    pub(super) fn cpu(&self, cpu: u32) -> Option<&multirsv_cpu> {
        self.cpus.iter().find(|entry| entry.cpu == cpu)
    }

    /// The frequency that it asks for on `cpu`, or 0.
    pub(super) fn frequency(&self, cpu: u32) -> u32 {
        self.cpu(cpu).map_or(0, |entry| entry.clock.frequency_khz)
    }

    pub(super) fn speed(&self, cpu: u32) -> Speed {
        let speed = self.cpu(cpu).and_then(|entry| speed_of(&entry.clock));
        speed.unwrap_or(Speed::FULL)
    }
}

/// A plan that has been copied from the caller and checked, and has no entries yet.
pub(super) struct Draft {
    pub(super) plan: Plan,
    pub(super) specs: KVVec<multirsv_reserve>,
}

impl Draft {
    pub(super) fn read(request: &multirsv_plan) -> Result<Self> {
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
