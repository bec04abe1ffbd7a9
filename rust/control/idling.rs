// SPDX-License-Identifier: GPL-2.0

//! Keeps CPUs with reserves out of the idle states that take too long to leave.

use super::plan::Plan;
use crate::abi::uapi::MULTIRSV_CPU_IDLE_LIMIT;
use crate::os::cpu::CpuId;
use crate::os::idle::IdleLimit;
use kernel::prelude::*;
use kernel::sync::{new_mutex, Mutex};

pub(super) struct Idling(Pin<KBox<Mutex<KVec<Option<IdleLimit>>>>>);

impl Idling {
    pub(super) fn new() -> Result<Self> {
        let mut limits = KVec::new();
        for _ in CpuId::all() {
            limits.push(None, GFP_KERNEL)?;
        }
        Ok(Self(KBox::pin_init(new_mutex!(limits), GFP_KERNEL)?))
    }

    /// Allocates what `plan` needs, and limits nothing yet.
    pub(super) fn prepare(&self, plan: &Plan) -> Result {
        for (cpu, limit) in CpuId::all().zip(self.0.lock().iter_mut()) {
            if limit.is_none() && wanted(plan, cpu).is_some() {
                *limit = Some(IdleLimit::new(cpu)?);
            }
        }
        Ok(())
    }

    /// Holds the tightest limit that any of `plans` has.
    pub(super) fn set(&self, plans: &[&Plan]) {
        for (cpu, limit) in CpuId::all().zip(self.0.lock().iter_mut()) {
            if let Some(limit) = limit {
                limit.set(plans.iter().filter_map(|plan| wanted(plan, cpu)).min());
            }
        }
    }
}

fn wanted(plan: &Plan, cpu: CpuId) -> Option<u32> {
    let entry = plan.cpu(cpu.number())?;
    (entry.flags & MULTIRSV_CPU_IDLE_LIMIT != 0).then_some(entry.idle_limit_us)
}
