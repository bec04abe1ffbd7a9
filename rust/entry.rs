// SPDX-License-Identifier: GPL-2.0

//! The functions that the C glue calls, and the [`System`] that they reach.
//!
//! # Safety
//!
//! Each may be called only while a [`Published`] exists, in the context that its callee names.

#![allow(unsafe_code, clippy::missing_safety_doc)]

use crate::control::{device::File, system::System, worker};
use crate::os::{
    cpufreq::PolicyId, hrtimer::Started, identity::ThreadName, task::Task, threads::Role,
    warn::OrWarn,
};
use crate::sched::{candidates, cpu::Cpu, enforcer, fork, hooks, interrupt, loans};
use core::ffi::c_void;
use core::ops::Deref;
use core::ptr;
use core::sync::atomic::{AtomicPtr, Ordering};
use kernel::prelude::*;
use kernel::sync::Arc;

static SYSTEM: AtomicPtr<System> = AtomicPtr::new(ptr::null_mut());

/// Shows the system to the entry points while it lives.
pub(crate) struct Published(Arc<System>);

impl Published {
    /// # Safety
    ///
    /// There is one at a time.
    pub(crate) unsafe fn new(system: Arc<System>) -> Self {
        SYSTEM.store(ptr::from_ref(&*system).cast_mut(), Ordering::Release);
        Self(system)
    }
}

impl Deref for Published {
    type Target = System;

    fn deref(&self) -> &System {
        &self.0
    }
}

impl Drop for Published {
    fn drop(&mut self) {
        SYSTEM.store(ptr::null_mut(), Ordering::Release);
    }
}

/// # Safety
///
/// A [`Published`] exists for as long as the result is used.
unsafe fn system<'a>() -> &'a System {
    // SAFETY: It stored the pointer, and keeps the system alive.
    unsafe { &*SYSTEM.load(Ordering::Relaxed) }
}

fn cpu(system: &System, number: u32) -> Option<&Cpu> {
    system.cpus().get(number as usize).or_warn()
}

/// Defines entry points, each with a closure that gives it the system.
macro_rules! entry_points {
    ($(fn $name:ident($system:ident $(, $arg:ident: $type:ty)*) $(-> $result:ty)? $body:block)*) => {$(
        #[no_mangle]
        unsafe extern "C" fn $name($($arg: $type),*) $(-> $result)? {
            // SAFETY: The system is published for the length of the call, by the caller's promise.
            let $system = || unsafe { self::system() };
            $body
        }
    )*};
}

entry_points! {
    fn multirsv_on_switch(system, prev: &Task, next: &Task, boosted: bool) {
        hooks::on_switch(|| system().cpus(), prev, next, boosted);
        if candidates::wants_policies() {
            for task in [prev, next] {
                system().candidates.on_switch(system().cpus(), task);
            }
        }
    }

    fn multirsv_on_wakeup(system, task: &Task) {
        hooks::on_wakeup(|| system().cpus(), task);
    }

    fn multirsv_on_fork(system, parent: &Task, child: &Task) {
        fork::on_fork(system().cpus(), parent, child);
        system().candidates.on_fork(parent, child);
    }

    fn multirsv_on_rename(system, task: &Task, name: &ThreadName) {
        system().candidates.on_rename(task, *name);
    }

    fn multirsv_on_cgroup_change(system) {
        system().candidates.survey();
    }

    fn multirsv_on_boost(system, owner: &Task, waiter: Option<&Task>) {
        loans::on_boost(system().cpus(), owner, waiter);
    }

    fn multirsv_on_interrupt(system, number: u32, fired: bool) {
        if let Some(cpu) = cpu(system(), number) {
            interrupt::on_interrupt(system().cpus(), cpu, fired);
        }
    }

    fn multirsv_thread_has_work(system, number: u32, role: Role) -> bool {
        cpu(system(), number).is_some_and(|cpu| cpu.is_called(role))
    }

    fn multirsv_thread_work(system, number: u32, role: Role) {
        let Some(cpu) = cpu(system(), number) else {
            return;
        };
        cpu.answer(role);
        match role {
            Role::Clock => system().scaling.transitions.run_turn(system().cpus(), cpu),
            _ => enforcer::enforce(system().cpus(), cpu, role),
        }
    }

    fn multirsv_timer_thread_work(system) -> bool {
        enforcer::run_timer(system().cpus())
    }

    fn multirsv_on_hotplug(system, number: u32, online: bool) {
        if let Some(cpu) = cpu(system(), number) {
            enforcer::on_hotplug(system().cpus(), cpu, online);
        }
    }

    fn multirsv_worker_work(system) {
        worker::work(system());
    }

    fn multirsv_on_policy_removal(system, policy: PolicyId) {
        system().forget_policy(policy);
    }

    fn multirsv_on_governor_event(system, number: u32) {
        if let Some(cpu) = cpu(system(), number) {
            cpu.call(Role::Clock);
        }
    }

    fn multirsv_ioctl(system, file: &File, command: u32, argument: u64) -> i32 {
        let result = file.ioctl(system(), command, argument);
        result.map_or_else(Error::to_errno, |()| 0)
    }

    fn multirsv_poll(system, file: &File) -> bool {
        file.has_news(system())
    }

    fn multirsv_release(system, file: *mut c_void) {
        // SAFETY: The glue hands back the box of `multirsv_open`, and does not use it again.
        unsafe { KBox::<File>::from_raw(file.cast()) }.close(system());
    }
}

#[no_mangle]
extern "C" fn multirsv_open() -> *mut c_void {
    let file = File::open().and_then(|file| Ok(KBox::new(file, GFP_KERNEL)?));
    file.map_or(ptr::null_mut(), |file| KBox::into_raw(file).cast())
}

/// # Safety
///
/// `timer` is being started, under its queue's lock.
#[no_mangle]
unsafe extern "C" fn multirsv_on_timer_start(task: &Task, timer: *mut c_void) {
    if hooks::may_be_member(task) {
        // SAFETY: The timer is alive, and that lock keeps interrupts off.
        unsafe { Started::with(|started| started.note(timer, task)) };
    }
}
