// SPDX-License-Identifier: GPL-2.0

//! An open `/dev/multirsv`: routes its ioctls, and keeps what it watches.
//!
//! A file carries no rights. Each call checks the credentials that its caller has now, so an
//! inherited descriptor gives nothing.

use super::membership::check_privilege;
use super::plan::FileId;
use super::system::System;
use super::{apply, membership, report, selection, wait};
use crate::abi::buffer::{Buffer, Plain};
use crate::abi::refusal::{self, Refusal};
use crate::abi::uapi::*;
use crate::abi::validate;
use crate::sched::cpu::state::CpuState;
use crate::sched::events::Tracer;
use crate::sched::reserve::identity::Watcher;
use core::sync::atomic::{AtomicBool, AtomicU64, Ordering};
use kernel::ioctl::{_IOC_NR, _IOC_SIZE, _IOWR};
use kernel::prelude::*;
use kernel::sync::{new_mutex, Mutex};

static FILES_OPENED: AtomicU64 = AtomicU64::new(0);

struct Watch {
    reserve: Option<Watcher>,
    guarantee_changes: u64,
    _tracer: Option<Tracer>,
}

pub(crate) struct File {
    id: FileId,
    /// It may own transient reserves. If not, closing it need not wait for the plan.
    has_applied: AtomicBool,
    watch: Pin<KBox<Mutex<Option<Watch>>>>,
}

impl File {
    pub(crate) fn open() -> Result<Self> {
        Ok(Self {
            id: FILES_OPENED.fetch_add(1, Ordering::Relaxed),
            has_applied: AtomicBool::new(false),
            watch: KBox::pin_init(new_mutex!(None), GFP_KERNEL)?,
        })
    }

    pub(crate) fn close(&self, system: &System) {
        if self.has_applied.load(Ordering::Relaxed) {
            apply::remove_transient(system, self.id);
        }
    }

    pub(crate) fn has_news(&self, system: &System) -> bool {
        self.watch.lock().as_ref().is_some_and(|watch| {
            watch.guarantee_changes != system.guarantee_changes.load(Ordering::SeqCst)
                || watch.reserve.as_ref().is_some_and(Watcher::has_news)
        })
    }

    pub(crate) fn ioctl(&self, system: &System, command: u32, address: u64) -> Result {
        let (number, size) = (_IOC_NR(command), _IOC_SIZE(command) as u32);
        let size_bits = size.rotate_left(kernel::uapi::_IOC_SIZESHIFT);
        if command ^ size_bits != _IOWR::<()>(MULTIRSV_IOCTL_TYPE, number) {
            return Err(ENOTTY);
        }
        let buffer = Buffer { address, size };
        match number {
            MULTIRSV_NR_WAIT => serve(buffer, |request| wait::wait(system, request)),
            MULTIRSV_NR_STATE => serve(buffer, |request| report::state(system, request)),
            MULTIRSV_NR_INFO => serve(buffer, |request| report::info(system, request)),
            MULTIRSV_NR_GET_PLAN => serve(buffer, |request| report::plan(system, request)),
            MULTIRSV_NR_MEMBERS => serve(buffer, |request| report::members(system, request)),
            MULTIRSV_NR_CPU_STATE => serve(buffer, |request| report::cpu_state(system, request)),
            MULTIRSV_NR_WATCH => serve(buffer, |request| self.watch(system, request)),
            MULTIRSV_NR_JOIN => change(buffer, |request| membership::join(system, request)),
            MULTIRSV_NR_LEAVE => change(buffer, |request| membership::leave(system, request)),
            MULTIRSV_NR_SELECT => change(buffer, |request| selection::select(system, request)),
            MULTIRSV_NR_GET_SELECTOR => serve(buffer, |request| selection::get(system, request)),
            MULTIRSV_NR_EVENTS => serve(buffer, |request| {
                check_privilege()?;
                report::events(system, request)
            }),
            MULTIRSV_NR_APPLY => change(buffer, |request| {
                check_privilege()?;
                self.has_applied.store(true, Ordering::Relaxed);
                apply::apply(system, self.id, request)
            }),
            MULTIRSV_NR_CLEAR => change(buffer, |request: &mut multirsv_clear| {
                check_privilege()?;
                Refusal::unless_zero(MULTIRSV_FIELD_FLAGS, request.flags | request.reserved)?;
                apply::clear(system);
                Ok(())
            }),
            _ => Err(ENOTTY),
        }
    }

    fn watch(&self, system: &System, request: &mut multirsv_watch) -> refusal::Result {
        Refusal::unless_zero(MULTIRSV_FIELD_FLAGS, request.flags & !MULTIRSV_WATCH_TRACE)?;
        let traces = request.flags & MULTIRSV_WATCH_TRACE != 0;
        if traces {
            check_privilege()?;
        }
        let plan = system.plan.lock();
        let guarantee_changes = system.guarantee_changes.load(Ordering::SeqCst);
        let lost = |state: &CpuState| state.notices.guarantee.lost;
        let reserve = if request.name == validate::NO_NAME {
            let each = system.cpus().iter().map(|cpu| cpu.peek(lost));
            request.lost = each.fold(0, |all, lost| all | lost);
            (request.demotions, request.misses) = (0, 0);
            None
        } else {
            validate::name(&request.name)?;
            let entry = plan.find(&request.name)?;
            // Before the totals are read, so that an alert is in them or wakes the poller.
            let watcher = Watcher::new(entry.identity.clone());
            system.cpu(entry.spec.cpu)?.peek(|state| {
                let counters = state.reserve(entry.slot).map(|r| &r.counters);
                (request.demotions, request.misses) =
                    counters.map_or((0, 0), |c| (c.demotions, c.misses));
                request.lost = lost(state);
            });
            Some(watcher)
        };
        drop(plan);
        *self.watch.lock() = Some(Watch {
            reserve,
            guarantee_changes,
            _tracer: traces.then(Tracer::start),
        });
        Ok(())
    }
}

/// Reads a request, and writes back `handle`'s answer or its refusal.
#[inline(never)] // Or the caller's frame would hold every kind of request.
fn serve<T: Request>(buffer: Buffer, handle: impl FnOnce(&mut T) -> refusal::Result) -> Result {
    let served = buffer.read().and_then(|mut request: T| {
        request.clear_refusal();
        handle(&mut request)?;
        buffer.write(&request)
    });
    served.map_err(|refusal| refuse(buffer, refusal))
}

/// As [`serve`], but first makes sure that the answer can be written: a call that fails must have
/// changed nothing.
fn change<T: Request>(buffer: Buffer, handle: impl FnOnce(&mut T) -> refusal::Result) -> Result {
    serve(buffer, |request| {
        buffer.write(request)?;
        handle(request)
    })
}

#[cold]
fn refuse(buffer: Buffer, refusal: Refusal) -> Error {
    let size = multirsv_refusal::FIRST_SIZE as u32;
    if buffer.size >= size {
        // The errno says enough if this cannot be written.
        let _ = Buffer { size, ..buffer }.write(&refusal.0);
    }
    match refusal.0.cause {
        MULTIRSV_CAUSE_NONE => ERESTARTSYS,
        MULTIRSV_CAUSE_BAD_ADDRESS => EFAULT,
        MULTIRSV_CAUSE_NO_MEMORY => ENOMEM,
        MULTIRSV_CAUSE_NEEDS_CAP_SYS_NICE
        | MULTIRSV_CAUSE_NOT_GRANTED
        | MULTIRSV_CAUSE_NOT_YOUR_TASK => EPERM,
        MULTIRSV_CAUSE_STALE_GENERATION => stale(),
        MULTIRSV_CAUSE_NO_SUCH_RESERVE | MULTIRSV_CAUSE_NOT_A_MEMBER => ENOENT,
        MULTIRSV_CAUSE_NO_SUCH_TASK => ESRCH,
        MULTIRSV_CAUSE_RESERVE_FULL => ENOSPC,
        MULTIRSV_CAUSE_CPU_OFFLINE | MULTIRSV_CAUSE_NO_CPUFREQ | MULTIRSV_CAUSE_NO_GOVERNOR => {
            ENODEV
        }
        _ => EINVAL,
    }
}

/// `ESTALE`, which the `kernel` crate does not name.
fn stale() -> Error {
    Error::from_errno((kernel::bindings::ESTALE as i32).wrapping_neg())
}

/// The argument of an ioctl.
trait Request: Plain {
    fn clear_refusal(&mut self);
}

macro_rules! requests {
    ($($type:ty),*) => {$(
        impl Request for $type {
            fn clear_refusal(&mut self) {
                self.refusal = multirsv_refusal::default();
            }
        }
    )*};
}

requests!(
    multirsv_info,
    multirsv_plan,
    multirsv_clear,
    multirsv_join,
    multirsv_leave,
    multirsv_wait,
    multirsv_state,
    multirsv_members,
    multirsv_cpu_state,
    multirsv_events,
    multirsv_watch,
    multirsv_select
);
