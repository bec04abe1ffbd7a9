// SPDX-License-Identifier: GPL-2.0

//! What tells tasks apart: their names, processes and cgroups.

use super::glue;
use super::task::{raw, Policy, Task, TaskRef};
use core::ffi::CStr;
use core::ptr::NonNull;
use kernel::bindings;

/// A thread's name, padded with NULs.
pub(crate) type ThreadName = [u8; 16];

/// Any context.
pub(crate) fn name_of(task: &Task) -> ThreadName {
    let mut name = ThreadName::default();
    // SAFETY: The reference keeps the task alive, and a task's name has 16 bytes.
    unsafe { glue::mrsv_task_name(raw(task), name.as_mut_ptr().cast()) };
    name
}

/// Whether `task` is a kernel thread that may be pinned and demoted: an interrupt's, or one that is
/// bound to no CPU. A workqueue's serves everyone, and `kthreadd` starts all the others.
pub(crate) fn is_movable_kernel_thread(task: &Task) -> bool {
    let name = name_of(task);
    // SAFETY: The reference keeps the task alive.
    let flags = unsafe { glue::mrsv_task_flags(raw(task)) };
    let is_free = flags & (bindings::PF_NO_SETAFFINITY | bindings::PF_WQ_WORKER) == 0;
    let is_reserved = name.starts_with(b"kthreadd\0") || name.starts_with(b"multirsv");
    flags & bindings::PF_KTHREAD != 0 && !is_reserved && (is_free || name.starts_with(b"irq/"))
}

/// Whether `task` is a kernel thread that may do interrupts' work: a real-time one, or `ksoftirqd`.
pub(crate) fn serves_interrupts(task: &Task) -> bool {
    let name = name_of(task);
    // SAFETY: The reference keeps the task alive.
    let flags = unsafe { glue::mrsv_task_flags(raw(task)) };
    let is_urgent = Policy::held_by(task).is_real_time() || name.starts_with(b"ksoftirqd/");
    flags & bindings::PF_KTHREAD != 0 && is_urgent && !name.starts_with(b"multirsv")
}

/// How often `task` has been switched in or out.
pub(crate) fn switches_of(task: &Task) -> u64 {
    // SAFETY: The reference keeps the task alive.
    unsafe { glue::mrsv_task_switches(raw(task)) }
}

/// Names one process for as long as the machine runs. It stays the same through `exec`.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) struct Process {
    /// In the initial namespace.
    number: i32,
    start_time: u64,
}

impl Process {
    /// Any context.
    pub(crate) fn of(task: &Task) -> Self {
        let mut number = 0;
        // SAFETY: The reference keeps the task alive.
        let start_time = unsafe { glue::mrsv_task_process(raw(task), &mut number) };
        Self { number, start_time }
    }

    pub(crate) fn exists(self) -> bool {
        first_from(self.number).is_some_and(|(_, task)| Self::of(&task) == self)
    }
}

/// Fills `path` with the start of the path of `task`'s cgroup, in v2. Process context.
pub(crate) fn cgroup_of(task: &Task, path: &mut [u8]) {
    // SAFETY: The reference keeps the task alive, and the length is the buffer's.
    unsafe { glue::mrsv_task_cgroup(raw(task), path.as_mut_ptr().cast(), path.len() as u32) };
}

/// Every thread, by rising number. The caller may sleep between them.
pub(crate) fn all_threads() -> impl Iterator<Item = TaskRef> {
    let next = |&(number, _): &(i32, TaskRef)| first_from(number.checked_add(1)?);
    core::iter::successors(first_from(1), next).map(|(_, task)| task)
}

/// The thread with the lowest number from `number` on, with that number.
fn first_from(mut number: i32) -> Option<(i32, TaskRef)> {
    // SAFETY: It has no preconditions.
    let task = NonNull::new(unsafe { glue::mrsv_task_from(&mut number) })?;
    // SAFETY: The glue took a reference for us, and `Task` is a transparent `task_struct`.
    Some((number, unsafe { TaskRef::from_raw(task.cast()) }))
}

/// Says in the kernel's log that a member of `reserve` has left `cpu`. A member cannot flood it.
pub(crate) fn log_stray(task: &Task, reserve: &CStr, cpu: u32) {
    // SAFETY: The reference keeps the task alive, and the name ends in a NUL.
    unsafe { glue::mrsv_log_stray(raw(task), reserve.as_ptr().cast(), cpu) };
}
