// SPDX-License-Identifier: GPL-2.0

//! The functions that the C glue calls, and the [`System`] that they reach.

use super::{cpufreq::PolicyId, glue, task::Task, threads::Role};
use crate::{device::File, hooks, keeper, system::System};
use core::ffi::c_void;
use core::ops::Deref;
use core::ptr::{self, NonNull};
use core::sync::atomic::{AtomicPtr, Ordering};
use kernel::prelude::*;

static SYSTEM: AtomicPtr<System> = AtomicPtr::new(ptr::null_mut());

/// Owns the system and shows it to the entry points.
///
/// It is made before every registration and dropped after them all.
///
/// # Invariants
///
/// The pointer came from a `KBox` that this value owns, and is in `SYSTEM`.
pub(crate) struct Published(NonNull<System>);

// SAFETY: It is a box of a `System`, which `new` shows to be `Send` and `Sync`.
unsafe impl Send for Published {}
// SAFETY: As above.
unsafe impl Sync for Published {}

impl Published {
    pub(crate) fn new(system: System) -> Result<Self>
    where
        System: Send + Sync,
    {
        let system = NonNull::from(KBox::leak(KBox::new(system, GFP_KERNEL)?));
        SYSTEM.store(system.as_ptr(), Ordering::Release);
        Ok(Self(system))
    }
}

impl Deref for Published {
    type Target = System;

    fn deref(&self) -> &System {
        // SAFETY: The box is alive, by the invariant.
        unsafe { self.0.as_ref() }
    }
}

impl Drop for Published {
    fn drop(&mut self) {
        SYSTEM.store(ptr::null_mut(), Ordering::Release);
        // SAFETY: The box is ours, and no registration is left to reach it.
        drop(unsafe { KBox::from_raw(self.0.as_ptr()) });
    }
}

/// For the length of one call from the glue.
fn system<'a>() -> &'a System {
    // SAFETY: Only registrations call this file, and `Published` outlives them.
    unsafe { &*SYSTEM.load(Ordering::Relaxed) }
}

fn role(guard: bool) -> Role {
    if guard {
        Role::Guard
    } else {
        Role::Enforcer
    }
}

#[no_mangle]
extern "C" fn multirsv_on_switch(prev: &Task, next: &Task) {
    hooks::on_switch(system, prev, next);
}

#[no_mangle]
extern "C" fn multirsv_on_wakeup(task: &Task) {
    hooks::on_wakeup(system, task);
}

#[no_mangle]
extern "C" fn multirsv_on_fork(parent: &Task, child: &Task) {
    hooks::on_fork(system(), parent, child);
}

#[no_mangle]
extern "C" fn multirsv_on_boost(waiter: Option<&Task>) {
    if let Some(waiter) = waiter {
        hooks::on_boost(system(), waiter);
    }
}

#[no_mangle]
extern "C" fn multirsv_on_interrupt(cpu: u32, timer: bool) {
    if let Some(cpu) = system().cpu(cpu) {
        cpu.on_interrupt(timer);
    }
}

#[no_mangle]
extern "C" fn multirsv_thread_has_work(cpu: u32, guard: bool) -> bool {
    system()
        .cpu(cpu)
        .is_some_and(|cpu| cpu.is_called(role(guard)))
}

#[no_mangle]
extern "C" fn multirsv_thread_work(cpu: u32, guard: bool) {
    if let Some(cpu) = system().cpu(cpu) {
        cpu.enforce(role(guard));
    }
}

#[no_mangle]
extern "C" fn multirsv_on_hotplug(cpu: u32, online: bool) {
    if let Some(cpu) = system().cpu(cpu) {
        cpu.on_hotplug(online);
    }
}

#[no_mangle]
extern "C" fn multirsv_keeper_work() {
    keeper::work(system());
}

#[no_mangle]
extern "C" fn multirsv_on_policy_removal(policy: *mut glue::cpufreq_policy) {
    system().clocks.forget(PolicyId(policy as usize));
}

#[no_mangle]
extern "C" fn multirsv_open() -> *mut c_void {
    let file = File::open().and_then(|file| Ok(KBox::new(file, GFP_KERNEL)?));
    file.map_or(ptr::null_mut(), |file| KBox::into_raw(file).cast())
}

/// # Safety
///
/// `file` came from [`multirsv_open`] and is not used again.
#[no_mangle]
unsafe extern "C" fn multirsv_release(file: *mut c_void) {
    // SAFETY: The caller hands back the box.
    unsafe { KBox::<File>::from_raw(file.cast()) }.close(system());
}

#[no_mangle]
extern "C" fn multirsv_ioctl(file: &File, command: u32, argument: u64) -> i32 {
    let result = file.ioctl(system(), command, argument);
    result.map_or_else(Error::to_errno, |()| 0)
}

#[no_mangle]
extern "C" fn multirsv_poll(file: &File) -> bool {
    file.has_news(system())
}
