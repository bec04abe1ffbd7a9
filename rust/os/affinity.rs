// SPDX-License-Identifier: GPL-2.0

//! The CPUs that a task may run on.

use super::cpu::CpuId;
use super::glue;
use super::task::{raw, Task};
use kernel::error::{to_result, Result};

const WORDS: usize = glue::MRSV_AFFINITY_WORDS as usize;

/// A set of CPUs. The module does not load on a machine with more than it can hold.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub(crate) struct Affinity([u64; WORDS]);

impl Affinity {
    /// How many CPUs it can name.
    pub(crate) const CPUS: u32 = glue::MRSV_AFFINITY_WORDS * u64::BITS;
    pub(crate) const ALL: Self = Self([u64::MAX; WORDS]);

    pub(crate) fn only(cpu: CpuId) -> Self {
        let mut mask = Self::default();
        if let Some(word) = mask.0.get_mut((cpu.number() / u64::BITS) as usize) {
            *word = 1u64.rotate_left(cpu.number());
        }
        mask
    }

    /// The CPUs that are in both, if there are any.
    pub(crate) fn intersection(mut self, other: Self) -> Option<Self> {
        for (word, other) in self.0.iter_mut().zip(other.0) {
            *word &= other;
        }
        (self != Self::default()).then_some(self)
    }

    /// Where `task` may run now. Any context.
    pub(crate) fn of(task: &Task) -> Self {
        let mut mask = Self::default();
        // SAFETY: The task is alive, and the mask has room for every CPU.
        unsafe { glue::mrsv_task_affinity(raw(task), mask.0.as_mut_ptr()) };
        mask
    }

    /// What was last asked for `task` by `sched_setaffinity()`. Linux keeps to it, where it can,
    /// whenever a cpuset changes. Process context.
    pub(crate) fn requested_for(task: &Task) -> Option<Self> {
        let mut mask = Self::default();
        // SAFETY: The task is alive, and the mask has room for every CPU.
        unsafe { glue::mrsv_task_request(raw(task), mask.0.as_mut_ptr()) }.then_some(mask)
    }

    /// The CPUs of `task`'s cpuset, unless that is the root. Process context.
    pub(crate) fn cpuset_of(task: &Task) -> Option<Self> {
        let mut mask = Self::default();
        // SAFETY: The task is alive, and the mask has room for every CPU.
        unsafe { glue::mrsv_task_cpuset(raw(task), mask.0.as_mut_ptr()) }.then_some(mask)
    }

    /// Confines `task` to it, and waits for the task to move. Process context.
    pub(crate) fn apply_to(&self, task: &Task) -> Result {
        // SAFETY: The task is alive, and the mask covers every CPU.
        to_result(unsafe { glue::mrsv_task_set_affinity(raw(task), self.0.as_ptr()) })
    }
}

/// Sets what [`Affinity::requested_for`] gives, and moves nothing. Only a first request takes
/// memory, and without any it is left out. Process context.
pub(crate) fn set_request(task: &Task, request: Option<&Affinity>) {
    let words = request.map_or(core::ptr::null(), |mask| mask.0.as_ptr());
    // SAFETY: The task is alive, and the mask is null or covers every CPU.
    unsafe { glue::mrsv_task_set_request(raw(task), words) };
}
