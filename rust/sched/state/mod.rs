// SPDX-License-Identifier: GPL-2.0

//! One CPU's reserves, and the accounts that span them.
//!
//! All of it runs under the CPU's lock, often inside the scheduler, so it only decides. No code
//! outside this folder can change a reserve except through [`CpuState::edit`] and its like, which
//! refresh it.

mod changes;
mod loans;
mod membership;
mod notices;
mod speed;
mod switches;
mod timers;

pub(crate) use changes::Claim;
pub(crate) use notices::ZOMBIES;

use super::budget::Activity;
use super::contention::Contention;
use super::context::Context;
use super::deferred::Deferred;
use super::events::EventRing;
use super::gear::Gear;
use super::ids::{MemberId, Slot};
use super::interference::{Interference, Mark};
use super::load::Load;
use super::lookup::Lookup;
use super::reserve::pacing::{Outcome, Request};
use super::reserve::Reserve;
use super::timer_queue::{TimerQueue, Timers};
use super::units::{Duration, Instant};
use super::visits::Visits;
use crate::abi::uapi::*;
use crate::collections::table::Table;
use crate::os::cpu::CpuId;
use crate::os::hrtimer::Callbacks;
use crate::os::memory::AllocError;
use crate::os::warn::OrWarn;
use kernel::alloc::KBox;
use kernel::sync::Arc;
use notices::Notices;

kernel::static_assert!(Slot::COUNT as u32 == 2 * MULTIRSV_MAX_RESERVES_PER_CPU);

/// A reserve, and what its CPU's accounts know of it.
struct Resident {
    reserve: KBox<Reserve>,
    /// It counts in [`Load`].
    busy: bool,
    /// The priority that it contends at, or 0.
    rank: u32,
    /// The interference so far, if it is paying for time in which it does not run.
    mark: Option<Mark>,
    /// The enforcer has come for its change once, and left it for later.
    put_off: bool,
}

pub(crate) struct CpuState {
    id: CpuId,
    online: bool,
    cx: Context,
    residents: Table<Slot, Option<Resident>>,
    lookup: Arc<Lookup>,
    /// The member that is on the CPU.
    running: Option<MemberId>,
    /// The member of this CPU whose priority the running task has borrowed.
    lender: Option<MemberId>,
    visits: Visits,
    /// The running task had a lender, here or elsewhere, when it was last looked at.
    has_borrower: bool,
    /// When to ask again whose priority the running task has, as the kernel could not yet say.
    recheck: Instant,
    timers: TimerQueue,
    interference: Interference,
    contention: Contention,
    callbacks: Callbacks,
    load: Load,
    gear: Gear,
    notices: Notices,
}

impl CpuState {
    /// Process context.
    pub(super) fn new(id: CpuId, lookup: Arc<Lookup>) -> Result<Self, AllocError> {
        Ok(Self {
            id,
            online: false,
            cx: Context {
                now: Instant::default(),
                pace: None,
                events: EventRing::new()?,
                deferred: Deferred::default(),
            },
            residents: Table::new(Slot::COUNT, || None)?,
            lookup,
            running: None,
            lender: None,
            visits: Visits::new(),
            has_borrower: false,
            recheck: Instant::NEVER,
            timers: TimerQueue::new()?,
            interference: Interference::default(),
            contention: Contention::new(),
            callbacks: Callbacks::default(),
            load: Load::default(),
            gear: Gear::new()?,
            notices: Notices::new()?,
        })
    }

    pub(crate) fn now(&self) -> Instant {
        self.cx.now
    }

    pub(super) fn set_now(&mut self, now: Instant) {
        self.cx.now = now;
    }

    pub(crate) fn is_online(&self) -> bool {
        self.online
    }

    pub(super) fn set_online(&mut self, online: bool) {
        self.online = online;
        self.running = None;
        self.gear.forget_request();
        // Members are pinned again, and the guarantee is reviewed.
        if online {
            self.cx.deferred.call_worker();
        }
    }

    pub(crate) fn events(&self) -> &EventRing {
        &self.cx.events
    }

    pub(super) fn deferred(&mut self) -> &mut Deferred {
        &mut self.cx.deferred
    }

    pub(crate) fn reserve(&self, slot: Slot) -> Option<&Reserve> {
        Some(&self.residents.get(slot)?.as_ref()?.reserve)
    }

    /// Puts a reserve with no members in `slot`, or takes one out. What comes back must be dropped
    /// after unlocking.
    #[must_use]
    pub(crate) fn replace(
        &mut self,
        slot: Slot,
        reserve: Option<KBox<Reserve>>,
    ) -> Option<KBox<Reserve>> {
        let Some(place) = self.residents.get_mut(slot) else {
            return reserve;
        };
        // The last member can leave a timer behind, for a period or a callback that it began.
        self.timers.set(slot, 0, Timers::NONE);
        self.gear.note(self.cx.now, slot, None);
        let resident = reserve.map(|reserve| Resident {
            reserve,
            busy: false,
            rank: 0,
            mark: None,
            put_off: false,
        });
        core::mem::replace(place, resident).map(|old| old.reserve)
    }

    /// Changes a reserve as of now: the time until now is charged first, by the old rules.
    pub(crate) fn edit<R>(
        &mut self,
        slot: Slot,
        edit: impl FnOnce(&mut Reserve) -> R,
    ) -> Option<R> {
        self.refresh(slot);
        self.edit_activity(slot, |reserve, _| edit(reserve))
    }

    /// One step of a member's `WAIT`.
    pub(crate) fn wait(&mut self, id: MemberId, request: Request) -> Option<Outcome> {
        let reserve = self.reserve(id.slot).or_warn()?;
        // A waiter that its period has just woken was accounted for when it was switched in, and
        // this is on the way to its job. Only a key job or the next waiter could change anything.
        let released = reserve.has_released(id.index, self.cx.now);
        if released && (!request.key || reserve.budget().is_key()) {
            let (reserve, cx) = self.unrefreshed(id.slot)?;
            let outcome = reserve.wait(cx, id.index, request);
            if reserve.members().first_waiter().is_some() {
                self.refresh(id.slot);
            }
            return outcome;
        }
        if !released {
            self.refresh(id.slot);
        }
        self.edit_activity(id.slot, |reserve, cx| reserve.wait(cx, id.index, request))?
    }

    /// Whether a reserve is running and has budget to lose.
    pub(super) fn is_charging(&self) -> bool {
        let running = self.timers.running();
        let running = running.and_then(|(slot, _)| self.reserve(slot));
        running.is_some_and(|reserve| reserve.promotion().is_permitted())
    }

    /// Spares the running reserve `time` that went on others.
    pub(super) fn excuse_running(&mut self, time: Duration) {
        if let Some((slot, _)) = self.timers.running() {
            self.edit_activity(slot, |reserve, _| reserve.excuse(time));
        }
    }

    /// Whether there has been an instant since `start` with no job open on this CPU.
    pub(crate) fn was_quiet_since(&self, start: Instant) -> bool {
        self.load.was_quiet_between(start, self.cx.now)
    }

    pub(crate) fn notices(&self) -> &Notices {
        &self.notices
    }

    pub(crate) fn notices_mut(&mut self) -> &mut Notices {
        &mut self.notices
    }

    /// Records an event about the whole CPU, and has the worker tell pollers.
    pub(crate) fn announce(&mut self, kind: multirsv_event_kind, value: u64) {
        self.cx.deferred.call_worker();
        self.cx.events.record(multirsv_event {
            time_ns: self.cx.now.nanos(),
            value,
            kind,
            ..Default::default()
        });
    }

    /// As [`Self::edit`], for a change in what members are doing. The budget charges the time until
    /// now by what it was last told, so one refresh is enough.
    #[inline]
    fn edit_activity<R>(
        &mut self,
        slot: Slot,
        edit: impl FnOnce(&mut Reserve, &mut Context) -> R,
    ) -> Option<R> {
        let (reserve, cx) = self.unrefreshed(slot)?;
        let result = edit(reserve, cx);
        self.refresh(slot);
        Some(result)
    }

    /// For what changes neither a budget nor what members need. Each caller says why that is so.
    #[inline]
    fn unrefreshed(&mut self, slot: Slot) -> Option<(&mut Reserve, &mut Context)> {
        let resident = self.residents.get_mut(slot)?.as_mut().or_warn()?;
        Some((&mut resident.reserve, &mut self.cx))
    }

    /// Brings a reserve up to date, and notes what it needs and when.
    fn refresh(&mut self, slot: Slot) {
        let (now, payer) = (self.cx.now, self.payer());
        // A set may still name a reserve that has gone.
        let Some(Some(resident)) = self.residents.get_mut(slot) else {
            return;
        };
        let reserve = &mut *resident.reserve;

        if let Some(mark) = resident.mark.take() {
            reserve.excuse_interference(now, self.interference.since(now, mark));
        }

        let running = payer.filter(|id| id.slot == slot).map(|id| id.index);
        let paused = now < self.load.pause_end();
        let mut timers = reserve.update(&mut self.cx, running, self.online && !paused);
        let (activity, priority) = (reserve.budget().activity(), reserve.priority());
        let runs = activity == Activity::Running;

        if self.gear.adapts() {
            self.gear
                .note(now, slot, reserve.sprint_need(now, timers.own));
        }

        // The load decides when all reserves pause. The one that runs then must stop for it, and
        // those with work must go on after it.
        let wants_cpu = reserve.queues().wants_cpu();
        let busy = wants_cpu && reserve.promotion().is_permitted();
        match (core::mem::replace(&mut resident.busy, busy), busy) {
            (false, true) => self.load.add_busy(now),
            (true, false) => self.load.remove_busy(now, reserve.budget().suspended_job()),
            _ => {}
        }
        if paused && wants_cpu {
            timers.own = timers.own.min(self.load.pause_end());
        } else if runs && busy {
            timers.own = timers.own.min(self.load.next_pause());
        }

        // What runs interferes with those at or below its priority.
        let ran = self.timers.is_running(slot);
        if runs != ran {
            self.interference.switch(now, runs.then_some(priority));
            self.timers.set_running(slot, runs);
        }
        match activity {
            Activity::Running | Activity::Ready => {}
            // A lone waiter wakes only in the next period, so its sleep costs nothing.
            Activity::Waiting if reserve.member_count() == 1 && !reserve.has_alarms() => {}
            _ => resident.mark = Some(self.interference.mark(now, priority)),
        }
        self.load.watch(now, self.timers.running().is_some());

        // One that only lends leaves the CPU to those below, whose work then need not wait.
        let contends = busy && (runs || reserve.queues().has_runnable());
        let rank = if contends {
            reserve.promotion().rank()
        } else {
            0
        };
        let before = core::mem::replace(&mut resident.rank, rank);
        if before != rank || ran != runs {
            // A nudge lets the work of those below go ahead, and this one has only begun to wait.
            if !runs && rank > self.contention.highest() {
                self.load.put_off_nudge(now);
            }
            self.contention.shift((before, ran), (rank, runs));
        }

        // Waking a task and changing a policy cannot be done here. If they must wait for a reserve
        // above, an overdue timer brings this one back when it could run.
        let releases = reserve.pacing().has_waiter_to_wake();
        let changes = reserve.next_change().is_some();
        let urgency = reserve.urgency();
        if (releases || changes) && !runs && urgency < self.contention.threshold() {
            timers.own = timers.own.min(now);
        } else {
            if releases {
                self.cx.deferred.add_release(slot);
            }
            if changes {
                resident.put_off &= runs;
                self.cx.deferred.add_change(now, slot);
            }
        }
        self.timers.set(slot, urgency, timers);
    }

    /// Records an event of a frequent kind about a reserve.
    #[inline]
    fn trace(&mut self, slot: Slot, kind: multirsv_event_kind, value: bool) {
        if let Some(Some(resident)) = self.residents.get(slot) {
            resident.reserve.trace(&mut self.cx, kind, value.into());
        }
    }
}
