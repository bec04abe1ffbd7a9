// SPDX-License-Identifier: GPL-2.0

//! `standalone/shim.c`.

use super::c::shim::{lock_class_key, mutex, task_struct};
use super::{allocate, object, release, text_of};
use crate::judge::ensure;
use crate::linux::cpu::{current, might_sleep, this_cpu};
use crate::linux::locks::Lock;
use crate::linux::task::Task;
use crate::linux::{add, kernel, scheduler, trace};
use std::ffi::{c_char, c_void, CStr};

glue! {
    super::c::shim;

    fn mrsv_allocate(size: u64, _: bool) -> *mut c_void {
        might_sleep("an allocation");
        add(&kernel().held, 1);
        libc::malloc(size as usize)
    }

    fn mrsv_free(memory: *mut c_void) {
        release();
        libc::free(memory);
    }

    fn mrsv_mutex_new(name: *const c_char, _: *mut lock_class_key) -> *mut mutex {
        allocate(Lock::mutex(CStr::from_ptr(name).to_str().unwrap_or_default()))
    }

    fn mrsv_mutex_free(_: *mut mutex) {
        release();
    }

    fn mrsv_mutex_lock(mutex: *mut mutex) {
        object::<&Lock, _>(mutex).lock();
    }

    fn mrsv_mutex_unlock(mutex: *mut mutex) {
        object::<&Lock, _>(mutex).unlock();
    }

    fn mrsv_task_current() -> *mut task_struct {
        current().raw().cast()
    }

    fn mrsv_task_get(_: *mut task_struct) {
        add(&kernel().held, 1);
    }

    fn mrsv_task_put(_: *mut task_struct) {
        add(&kernel().held, -1);
    }

    fn mrsv_task_wake(task: *mut task_struct) {
        ensure!(this_cpu().raw_locks.get() == 0, "a wake-up under a raw lock");
        scheduler::wake(Task::from_raw(task.cast()));
    }

    fn mrsv_task_has_signal(task: *mut task_struct) -> bool {
        Task::from_raw(task.cast()).signalled.get()
    }

    fn mrsv_set_user_nice(task: *mut task_struct, nice: i64) {
        Task::from_raw(task.cast()).nice.set(nice as i32);
    }

    fn mrsv_copy_from_user(to: *mut c_void, from: u64, size: u64) -> bool {
        copy(to, from as _, size)
    }

    fn mrsv_copy_to_user(to: u64, from: *const c_void, size: u64) -> bool {
        copy(to as _, from, size)
    }

    fn mrsv_log(_: u32, text: *const c_char, length: i32) {
        trace!("log: {}", text_of(text, length).trim_end());
    }

    fn mrsv_bug_on(condition: bool) {
        ensure!(!condition, "BUG()");
    }
}

unsafe fn copy(to: *mut c_void, from: *const c_void, size: u64) -> bool {
    if !kernel().observing.get() {
        might_sleep("touching the caller's memory");
    }
    let is_mapped = !to.is_null() && !from.is_null();
    if is_mapped {
        to.copy_from(from, size as usize);
    }
    is_mapped
}
