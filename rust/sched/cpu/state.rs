// SPDX-License-Identifier: GPL-2.0

//! One CPU's reserves and its parts. All of it runs under the CPU's lock, often inside the
//! scheduler, so it only decides.
//!
//! This file alone can lend a reserve out to be changed: see [`CpuState::edit`].

use super::current::Current;
use super::deferred::{Deferred, Revocation};
use super::lookup::Lookup;
use super::notices::Notices;
use super::run_queue::{Place, RunQueue};
use super::speed::CpuSpeed;
use crate::abi::uapi::*;
use crate::collections::table::Table;
use crate::os::cpu::CpuId;
use crate::os::hrtimer::Callbacks;
use crate::os::memory::AllocError;
use crate::os::task::{Policy, Scheduled, Task, TaskRef, View};
use crate::os::warn::OrWarn;
use crate::sched::entity::member::Member;
use crate::sched::entity::pacing::{Outcome, Request};
use crate::sched::entity::promotion::Change;
use crate::sched::entity::standing::Standing;
use crate::sched::entity::timers::Due;
use crate::sched::entity::{Entity, Host};
use crate::sched::events::{Events, Tracer};
use crate::sched::ids::{MemberId, Slot};
use crate::sched::reserve::identity::Identity;
use crate::sched::reserve::Reserve;
use crate::sched::units::{Duration, Instant};
use kernel::prelude::{KBox, EINVAL, GFP_KERNEL};
use kernel::sync::Arc;

kernel::static_assert!(Slot::COUNT as u32 == 2 * MULTIRSV_MAX_RESERVES_PER_CPU);

/// What a slot holds.
pub(crate) struct Resident {
    pub(crate) reserve: Reserve,
    entity: Entity,
    place: Place,
    /// As of its last refresh.
    urgency: u32,
    /// The enforcer has come for its change once, and left it for later.
    put_off: bool,
}

impl Resident {
    /// From a checked `spec`. Process context.
    pub(crate) fn new(
        spec: &multirsv_reserve,
        identity: Arc<Identity>,
    ) -> kernel::error::Result<KBox<Self>> {
        let resident = Self {
            reserve: Reserve::new(spec, identity).or_warn().ok_or(EINVAL)?,
            entity: Entity::new(spec)?,
            place: Place::default(),
            urgency: 0,
            put_off: false,
        };
        Ok(KBox::new(resident, GFP_KERNEL)?)
    }
}

pub(crate) struct CpuState {
    pub(crate) id: CpuId,
    online: bool,
    residents: Table<Slot, Option<KBox<Resident>>>,
    speed: CpuSpeed,
    pub(in crate::sched) lookup: Arc<Lookup>,
    pub(in crate::sched) callbacks: Callbacks,
    pub(crate) current: Current,
    pub(crate) queue: RunQueue,
    pub(crate) deferred: Deferred,
    pub(crate) events: Events,
    pub(crate) notices: Notices,
}

impl CpuState {
    /// Process context.
    pub(super) fn new(id: CpuId, lookup: Arc<Lookup>) -> Result<Self, AllocError> {
        Ok(Self {
            id,
            online: false,
            residents: Table::new(Slot::COUNT, || None)?,
            speed: CpuSpeed::new()?,
            lookup,
            callbacks: Callbacks::default(),
            current: Current::new(),
            queue: RunQueue::new()?,
            deferred: Deferred::default(),
            events: Events::new()?,
            notices: Notices::new()?,
        })
    }

    pub(crate) fn now(&self) -> Instant {
        self.events.now
    }

    pub(crate) fn is_online(&self) -> bool {
        self.online
    }

    pub(in crate::sched) fn set_online(&mut self, online: bool) {
        (self.online, self.current.member) = (online, None);
        self.speed.forget_request();
    }

    pub(crate) fn speed(&self) -> &CpuSpeed {
        &self.speed
    }

    pub(crate) fn reserve(&self, slot: Slot) -> Option<&Reserve> {
        Some(&self.residents.get(slot)?.as_ref()?.reserve)
    }

    pub(crate) fn entity(&self, slot: Slot) -> Option<&Entity> {
        Some(&self.residents.get(slot)?.as_ref()?.entity)
    }

    pub(crate) fn member(&self, id: MemberId) -> Option<&Member> {
        self.entity(id.slot)?.members.get(id.index)
    }

    pub(crate) fn standing(&self, id: MemberId) -> Option<Standing> {
        self.entity(id.slot)?.queues().standing(id.index)
    }

    pub(crate) fn view(&self, task: &Task) -> View {
        task.view(self.id)
    }

    #[inline(always)]
    pub(crate) fn find(&self, task: &Task) -> Option<MemberId> {
        let mut id = self.lookup.head(task)?;
        loop {
            let member = self.member(id).or_warn()?;
            if core::ptr::eq(&*member.task, task) {
                return Some(id);
            }
            id = member.next_in_bucket?;
        }
    }

    /// When the timer's interrupt next has something to do.
    #[inline]
    pub(super) fn next_timer(&self) -> Instant {
        let next = self.queue.timer().min(self.speed.timer(self.now()));
        // While the CPU is offline its timer fires elsewhere, and cannot look at its task.
        match self.online {
            true => next.min(self.current.timer()),
            false => next,
        }
    }

    /// Puts a reserve with no members in `slot`, or takes one out. What comes back must be dropped
    /// after unlocking.
    #[must_use]
    pub(crate) fn replace(
        &mut self,
        slot: Slot,
        new: Option<KBox<Resident>>,
    ) -> Option<KBox<Resident>> {
        let Some(place) = self.residents.get_mut(slot) else {
            return new;
        };
        // The last member can leave a timer behind, for a period or a callback that it began.
        self.queue.set_timers(slot, 0, Due::NEVER);
        self.speed.forget(slot);
        core::mem::replace(place, new)
    }

    /// Applies an `event` to the reserve in `slot`, if it is still there. The time until now is
    /// charged first, by the old state. Afterwards the CPU notes what the reserve needs, and when.
    #[inline]
    pub(crate) fn edit<R>(
        &mut self,
        slot: Slot,
        event: impl FnOnce(&mut Entity, &mut Reserve) -> R,
    ) -> Option<R> {
        let resident = self.settle(slot)?;
        let result = event(&mut resident.entity, &mut resident.reserve);
        self.review(slot);
        Some(result)
    }

    /// The event of time passing.
    pub(in crate::sched) fn refresh(&mut self, slot: Slot) {
        self.edit(slot, |_, _| {});
    }

    pub(crate) fn edit_standing(&mut self, id: MemberId, edit: impl FnOnce(&mut Standing)) {
        self.edit(id.slot, |entity, _| entity.members.edit(id.index, edit));
    }

    /// Changes the speed. Reserves that are not running learn of it at their next event.
    #[inline]
    pub(crate) fn edit_speed<R>(&mut self, edit: impl FnOnce(&mut CpuSpeed, Instant) -> R) -> R {
        let (speeds, changes, late) = (
            self.speed.speeds(),
            self.speed.changes(),
            (self.speed.was_late(), self.speed.late_raises()),
        );
        let result = edit(&mut self.speed, self.events.now);
        if !self.is_online() {
            self.speed.forget_request();
        }
        if let Some(slot) = self
            .queue
            .running()
            .filter(|_| speeds != self.speed.speeds())
        {
            self.refresh(slot);
        }
        if changes != self.speed.changes() && Tracer::any() {
            self.events
                .record(MULTIRSV_EVENT_SPEED, self.speed.khz().into());
        }
        if late != (self.speed.was_late(), self.speed.late_raises()) {
            self.events.call_worker();
        }
        result
    }

    /// Spares the running reserve `time` that went on others, at its next event.
    pub(in crate::sched) fn spare_running(&mut self, time: Duration) -> Option<()> {
        let resident = self.residents.get_mut(self.queue.running()?)?.as_mut()?;
        resident.reserve.account.spare(time);
        Some(())
    }

    /// Records an event of a frequent kind about a reserve.
    #[inline]
    pub(in crate::sched) fn trace(&mut self, slot: Slot, kind: multirsv_event_kind, value: bool) {
        if let Some(Some(resident)) = Tracer::any().then(|| self.residents.get(slot)).flatten() {
            resident.reserve.trace(&mut self.events, kind, value.into());
        }
    }

    /// The next reserve with a policy to change, unless one above has woken since it asked.
    ///
    /// If it then runs instead and asks again, waiting would go round in circles.
    #[inline]
    pub(in crate::sched) fn next_to_change(&mut self) -> Option<Slot> {
        while let Some(slot) = self.deferred.changes.pop() {
            if let Some(Some(resident)) = self.residents.get_mut(slot) {
                resident.put_off =
                    !resident.put_off && self.queue.holds_back(slot, resident.urgency);
                if !resident.put_off {
                    return Some(slot);
                }
                self.refresh(slot);
            }
        }
        None
    }

    /// Hands out the change that the last event called for. Its end is the next event.
    #[inline(always)]
    pub(in crate::sched) fn take_change(
        &mut self,
        slot: Slot,
    ) -> Option<(Change, TaskRef, Policy)> {
        self.residents
            .get_mut(slot)?
            .as_mut()?
            .entity
            .begin_change()
    }

    /// Hands out a waiter whose period has come. Its reserve counts it as runnable already.
    #[inline]
    pub(in crate::sched) fn take_waiter(&mut self) -> Option<MemberId> {
        while let Some(slot) = self.deferred.releases.pop() {
            let resident = self.residents.get_mut(slot)?.as_mut();
            if let Some(index) = resident.and_then(|r| r.entity.pacing.take_waiter_to_wake()) {
                return Some(MemberId { slot, index });
            }
        }
        None
    }

    /// One step of a member's `WAIT`. For one that its period has just woken, that only hands out
    /// the job which its release began, unless the job is marked as key too late.
    #[inline]
    pub(crate) fn wait(&mut self, id: MemberId, request: Request) -> Option<Outcome> {
        let resident = &mut **self.residents.get_mut(id.slot)?.as_mut()?;
        let (entity, reserve) = (&mut resident.entity, &mut resident.reserve);
        if entity.pacing.has_woken_only(id.index)
            && self.events.now < reserve.account.period_end()
            && (!request.key || reserve.account.budget().is_key())
        {
            return entity.wait(reserve, id.index, request);
        }
        self.edit(id.slot, |entity, reserve| {
            entity.wait(reserve, id.index, request)
        })?
    }

    #[inline(never)]
    fn settle(&mut self, slot: Slot) -> Option<&mut Resident> {
        let (now, resident) = (
            self.events.now,
            &mut **self.residents.get_mut(slot)?.as_mut()?,
        );
        let account = &mut resident.reserve.account;
        if let Some(interference) = self.queue.interference(now, &resident.place) {
            account.spare(interference);
        }
        account.settle(now);
        Some(resident)
    }

    #[inline(never)]
    fn review(&mut self, slot: Slot) -> Option<()> {
        let resident = &mut **self.residents.get_mut(slot)?.as_mut()?;
        let (entity, reserve) = (&mut resident.entity, &mut resident.reserve);
        let (now, pause_end) = (self.events.now, self.queue.pause_end());
        let payer = self.current.payer().filter(|id| id.slot == slot);
        let host = Host {
            running: payer.map(|id| id.index),
            is_open: self.online && now >= pause_end,
            speeds: self.speed.speeds(),
        };
        let demand = entity.review(reserve, &mut self.events, host);
        let (mut due, priority) = (demand.due, entity.promotion.priority());
        (self.queue).update(
            (slot, &mut resident.place),
            priority,
            &reserve.account,
            &demand,
        );
        if self.speed.adapts() {
            self.speed.note(slot, entity, &reserve.account, due.own);
        }
        if now < pause_end && entity.queues().wants_cpu() {
            due.own = due.own.min(pause_end);
        }
        if demand.has_stale_loan {
            self.deferred.revoke(Revocation::Recheck);
        }
        // Waking a task and changing a policy cannot be done here. If they must wait for a reserve
        // above, an overdue timer brings this one back when it could run.
        if (demand.has_release || demand.has_change) && self.queue.holds_back(slot, demand.urgency)
        {
            due.own = due.own.min(now);
        } else {
            if demand.has_release {
                self.deferred.releases.insert(slot);
            }
            if demand.has_change {
                resident.put_off &= demand.runs;
                self.deferred.add_change(now, slot);
            }
        }
        resident.urgency = demand.urgency;
        self.queue.set_timers(slot, demand.urgency, due);
        Some(())
    }
}
