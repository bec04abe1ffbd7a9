// SPDX-License-Identifier: GPL-2.0

//! A CPU's lock and timer. Whoever unlocks the state sets the timer for what it has left to do.

mod contention;
pub(super) mod current;
pub(super) mod deferred;
mod load;
pub(super) mod lookup;
pub(crate) mod notices;
mod run_queue;
mod run_time;
pub(crate) mod speed;
pub(crate) mod state;
mod timer_queue;

use super::entity::standing::Standing;
use super::ids::{MemberId, MemberIndex, Slot};
use super::units::Instant;
use crate::collections::table::Index;
use crate::os::cpu::CpuId;
use crate::os::lock::{Guard, RawLock};
use crate::os::task::{address, Task, TaskRef};
use crate::os::threads::Role;
use crate::os::timer::Timer;
use crate::os::warn::OrWarn;
use core::ops::{Deref, DerefMut};
use core::sync::atomic::{AtomicBool, AtomicUsize, Ordering};
use kernel::prelude::*;
use kernel::sync::Arc;
use lookup::{may_be_member, Lookup};
use state::CpuState;

pub(crate) fn now() -> Instant {
    Instant::from_nanos(crate::os::cpu::now())
}

struct Inner {
    state: CpuState,
    /// Present while the module is loaded.
    timer: Option<Timer>,
    armed_for: Instant,
    /// When it was set. A timer that is overdue cannot fire before that.
    armed_at: Instant,
    /// An interrupt is at work, and will set the timer when it is done.
    interrupted: bool,
    /// The enforcer has been woken, and will go on until no change is left.
    enforcer_awake: bool,
    interrupts: u64,
}

pub(crate) struct Cpu {
    id: CpuId,
    inner: RawLock<Inner>,
    lookup: Arc<Lookup>,
    enforcer_called: AtomicBool,
    guard_called: AtomicBool,
    clock_called: AtomicBool,
    /// The address of a member that the interrupt is waking, which the state knows already.
    waking: AtomicUsize,
}

impl Cpu {
    /// Process context.
    pub(crate) fn new(id: CpuId) -> Result<Self> {
        let lookup = Arc::new(Lookup::new()?, GFP_KERNEL)?;
        let inner = RawLock::new(Inner {
            state: CpuState::new(id, lookup.clone())?,
            timer: None,
            armed_for: Instant::NEVER,
            armed_at: Instant::default(),
            interrupted: false,
            enforcer_awake: false,
            interrupts: 0,
        })?;
        Ok(Self {
            id,
            inner,
            lookup,
            enforcer_called: AtomicBool::new(false),
            guard_called: AtomicBool::new(false),
            clock_called: AtomicBool::new(false),
            waking: AtomicUsize::new(0),
        })
    }

    pub(crate) fn id(&self) -> CpuId {
        self.id
    }

    /// Returns the timer that it had, to be dropped in process context.
    #[must_use]
    pub(crate) fn replace_timer(&self, timer: Option<Timer>) -> Option<Timer> {
        core::mem::replace(&mut self.inner.lock().timer, timer)
    }

    /// How often its timer has fired, or another CPU has called it.
    pub(crate) fn interrupts(&self) -> u64 {
        self.inner.lock().interrupts
    }

    /// Calls `work` under the lock, and sees to what it leaves undone.
    #[inline]
    pub(crate) fn with<R>(&self, work: impl FnOnce(&mut CpuState) -> R) -> R {
        let mut locked = self.lock();
        locked.read_clock();
        work(&mut locked)
    }

    /// Looks at the state without reading the clock.
    pub(crate) fn peek<R>(&self, look: impl FnOnce(&CpuState) -> R) -> R {
        look(&self.inner.lock().state)
    }

    /// Each member that is still in its place when its turn comes. The lock is taken once a place,
    /// so the caller may sleep between them.
    pub(crate) fn members(
        &self,
        slot: Slot,
    ) -> impl Iterator<Item = (MemberId, TaskRef, Standing)> + '_ {
        let places = self.peek(|state| state.entity(slot).map(|e| e.queues().capacity()));
        (0..places.unwrap_or(0)).filter_map(move |number| {
            let index = MemberIndex::from_number(number);
            let id = MemberId { slot, index };
            self.peek(|state| Some((id, state.member(id)?.task.clone(), state.standing(id)?)))
        })
    }

    /// Wakes one of its threads. Any context that holds no raw lock.
    pub(crate) fn call(&self, role: Role) {
        self.called(role).store(true, Ordering::Release);
        role.wake(self.id);
    }

    pub(crate) fn is_called(&self, role: Role) -> bool {
        self.called(role).load(Ordering::Acquire)
    }

    pub(crate) fn answer(&self, role: Role) {
        self.called(role).store(false, Ordering::Relaxed);
    }

    /// False for most tasks that are not members here. Takes no lock.
    #[inline]
    pub(super) fn may_host(&self, task: &Task) -> bool {
        self.lookup.head(task).is_some()
    }

    /// Wakes a member, and spares the probe the news.
    pub(super) fn wake_member(&self, task: &Task) {
        self.waking.store(address(task), Ordering::Relaxed);
        task.wake_up();
        self.waking.store(0, Ordering::Relaxed);
    }

    pub(super) fn is_waking(&self, task: &Task) -> bool {
        self.waking.load(Ordering::Relaxed) == address(task)
    }

    /// The state's clock is as the last holder left it.
    #[inline]
    pub(super) fn lock(&self) -> Locked<'_> {
        Locked {
            inner: self.inner.lock(),
            id: self.id,
            not_before: Instant::default(),
        }
    }

    fn called(&self, role: Role) -> &AtomicBool {
        match role {
            Role::Enforcer => &self.enforcer_called,
            Role::Guard => &self.guard_called,
            Role::Clock => &self.clock_called,
        }
    }
}

pub(super) fn cpu_of(cpus: &[Cpu], id: CpuId) -> Option<&Cpu> {
    cpus.get(id.number() as usize).or_warn()
}

/// Calls `work` as [`Cpu::with`] does, on the one of `cpus` where `task` is a member, if it is one.
pub(crate) fn with_member<'a, R>(
    cpus: &'a [Cpu],
    task: &Task,
    mut work: impl FnMut(&'a Cpu, &mut CpuState, MemberId) -> Option<R>,
) -> Option<R> {
    if !may_be_member(task) {
        return None;
    }
    let mut hosts = cpus.iter().filter(|cpu| cpu.may_host(task));
    hosts.find_map(|cpu| {
        cpu.with(|state| {
            let id = state.find(task)?;
            work(cpu, state, id)
        })
    })
}

/// The only way to change a CPU's state. Dropping it sets the timer, so no work is forgotten.
pub(super) struct Locked<'a> {
    inner: Guard<'a, Inner>,
    id: CpuId,
    not_before: Instant,
}

impl Locked<'_> {
    #[inline]
    pub(super) fn read_clock(&mut self) {
        self.events.now = now();
    }

    /// Leaves the timer alone until [`Self::end_interrupt`]. If the timer `fired`, returns when it
    /// was meant to.
    pub(super) fn begin_interrupt(&mut self, fired: bool) -> Instant {
        self.inner.interrupted = true;
        self.inner.interrupts = self.inner.interrupts.saturating_add(1);
        match fired {
            true => self.forget_timer().max(self.inner.armed_at),
            false => Instant::NEVER,
        }
    }

    /// Timers that are overdue wait until `not_before`, unless some event comes first.
    pub(super) fn end_interrupt(&mut self, not_before: Instant) {
        self.not_before = not_before;
        self.inner.interrupted = false;
    }

    /// Has the timer set afresh. Returns what it was set for.
    pub(super) fn forget_timer(&mut self) -> Instant {
        core::mem::replace(&mut self.inner.armed_for, Instant::NEVER)
    }

    pub(super) fn is_enforcer_awake(&self) -> bool {
        self.inner.enforcer_awake
    }

    pub(super) fn set_enforcer_awake(&mut self, awake: bool) {
        self.inner.enforcer_awake = awake;
    }

    /// Whether to wake the worker now.
    #[must_use]
    pub(super) fn take_worker(&mut self) -> bool {
        self.has_room_for_worker() && self.events.take_worker()
    }

    /// The worker waits for reserves, and for demotions too. The fair class places a demoted member
    /// among the tasks that are runnable then. If the worker were always one of them, the member
    /// would gain its credit each time, and starve the others.
    fn has_room_for_worker(&self) -> bool {
        self.queue.threshold() == 0 && !self.inner.enforcer_awake
    }

    #[inline]
    pub(super) fn needs_enforcer(&self) -> bool {
        let has_work = !self.deferred.changes.is_empty() || self.deferred.revocation.is_some();
        has_work && !self.inner.enforcer_awake
    }

    /// Sets the timer for the next thing to do, which may be now.
    fn set_timer(&mut self) {
        let has_work = !self.deferred.releases.is_empty()
            || self.deferred.needs_guard
            || self.needs_enforcer()
            || (self.events.needs_worker() && self.has_room_for_worker());
        let at = match has_work {
            true => self.now().min(self.inner.armed_for),
            false => self.next_timer().max(self.not_before),
        };
        let inner = &mut *self.inner;
        let Some(timer) = inner.timer.as_mut().filter(|_| at != inner.armed_for) else {
            return;
        };
        // The timer fires where it was set, so its own CPU must set it.
        if !self.id.is_current() && inner.state.is_online() {
            timer.interrupt();
            return;
        }
        (inner.armed_for, inner.armed_at) = (at, inner.state.now());
        match at {
            Instant::NEVER => timer.stop(),
            at => timer.start(at.nanos()),
        }
    }
}

impl Drop for Locked<'_> {
    #[inline]
    fn drop(&mut self) {
        if !self.inner.interrupted {
            self.set_timer();
        }
    }
}

impl Deref for Locked<'_> {
    type Target = CpuState;

    fn deref(&self) -> &CpuState {
        &self.inner.state
    }
}

impl DerefMut for Locked<'_> {
    fn deref_mut(&mut self) -> &mut CpuState {
        &mut self.inner.state
    }
}
