// SPDX-License-Identifier: GPL-2.0

//! One CPU's reserves, and the bookkeeping that spans them.
//!
//! All of it runs under the CPU's lock, often inside the scheduler, so it only decides. What it
//! wants done it leaves in [`State::wakes`], [`State::changes`] and [`State::next_timer`] for
//! [`crate::cpu`] to carry out. Whoever alters a reserve calls [`State::refresh`] on it.

use crate::agenda::{Agenda, Slots, SLOTS};
use crate::budget::Activity;
use crate::directory::{Directory, MemberId};
use crate::journal::Journal;
use crate::ledger::Ledger;
use crate::list::Index;
use crate::load::{Load, REST_NS};
use crate::member::{Member, Origin, Placement, Run, Standing};
use crate::os::cpu::CpuId;
use crate::os::task::{Scheduled, Task, TaskRef, View};
use crate::reserve::{Release, Reserve};
use crate::system::table;
use crate::uapi::*;
use kernel::prelude::*;
use kernel::sync::Arc;

const ZOMBIES: usize = 16;

pub(crate) struct State {
    id: CpuId,
    /// The instant at which the lock was taken.
    pub(crate) now: u64,
    reserves: KVVec<Option<KBox<Reserve>>>,
    directory: Arc<Directory>,
    /// The member that is on the CPU.
    pub(crate) running: Option<MemberId>,
    /// The reserve that is being charged for running, and its timer.
    charging: Option<(Index, u64)>,
    /// The other reserves' timers.
    agenda: Agenda,
    ledger: Ledger,
    /// Lending reserves that need no timer while one above them runs.
    shadowed: Slots,
    load: Load,
    online: bool,
    pub(crate) journal: Journal,
    /// Reserves that may have a waiter to wake.
    pub(crate) wakes: Slots,
    /// Reserves that may have a policy to change, and since when there has been one.
    pub(crate) changes: Slots,
    pub(crate) changes_since: u64,
    /// A member has taken a priority that the enforcer may not be able to preempt.
    pub(crate) guard_due: bool,
    /// `MULTIRSV_LOST_*`, as last announced, and the cap behind it.
    pub(crate) lost: u32,
    pub(crate) cap_khz: u32,
    /// Dead members that `ps` can still see, for the keeper to give their settings back. They never
    /// run again, so nothing is lost when there is no room.
    pub(crate) zombies: KVVec<Option<(TaskRef, Origin)>>,
    /// The keeper has yet to log a pause.
    pub(crate) rested: bool,
}

impl State {
    pub(crate) fn new(id: CpuId, directory: Arc<Directory>) -> Result<Self> {
        Ok(Self {
            id,
            now: 0,
            reserves: table(SLOTS, || None)?,
            directory,
            running: None,
            charging: None,
            agenda: Agenda::new()?,
            ledger: Ledger::default(),
            shadowed: Slots::default(),
            load: Load::default(),
            online: false,
            journal: Journal::new()?,
            wakes: Slots::default(),
            changes: Slots::default(),
            changes_since: 0,
            guard_due: false,
            lost: 0,
            cap_khz: 0,
            zombies: table(ZOMBIES, || None)?,
            rested: false,
        })
    }

    pub(crate) fn is_online(&self) -> bool {
        self.online
    }

    pub(crate) fn set_online(&mut self, online: bool) {
        self.online = online;
        self.running = None;
    }

    pub(crate) fn reserve(&self, slot: Index) -> Option<&Reserve> {
        self.reserves.get(usize::from(slot))?.as_deref()
    }

    pub(crate) fn reserve_mut(&mut self, slot: Index) -> Option<&mut Reserve> {
        self.reserve_and_journal(slot).map(|(reserve, _)| reserve)
    }

    pub(crate) fn reserve_and_journal(
        &mut self,
        slot: Index,
    ) -> Option<(&mut Reserve, &mut Journal)> {
        let reserve = self.reserves.get_mut(usize::from(slot))?.as_deref_mut()?;
        Some((reserve, &mut self.journal))
    }

    /// Puts a reserve with no members in `slot`, or takes one out. What comes back must be dropped
    /// after unlocking.
    pub(crate) fn replace(
        &mut self,
        slot: Index,
        reserve: Option<KBox<Reserve>>,
    ) -> Option<KBox<Reserve>> {
        match self.reserves.get_mut(usize::from(slot)) {
            Some(place) => core::mem::replace(place, reserve),
            None => reserve,
        }
    }

    pub(crate) fn member(&self, id: MemberId) -> Option<&Member> {
        self.reserve(id.slot)?.roster.member(id.index)
    }

    pub(crate) fn member_mut(&mut self, id: MemberId) -> Option<&mut Member> {
        self.reserve_mut(id.slot)?.roster.member_mut(id.index)
    }

    pub(crate) fn standing(&self, id: MemberId) -> Option<Standing> {
        self.reserve(id.slot)?.roster.standing(id.index)
    }

    /// Changes a member's standing, and refreshes its reserve.
    pub(crate) fn edit(&mut self, id: MemberId, edit: impl FnOnce(&mut Standing)) {
        if let Some(reserve) = self.reserve_mut(id.slot) {
            reserve.roster.edit(id.index, edit);
        }
        self.refresh(id.slot);
    }

    #[inline]
    pub(crate) fn find(&self, task: &Task) -> Option<MemberId> {
        let mut id = self.directory.head(task)?;
        loop {
            let member = self.member(id)?;
            if core::ptr::eq(&*member.task, task) {
                return Some(id);
            }
            id = member.chain?;
        }
    }

    /// Adds an ordinary task to a reserve, or hands it back if there is no room or it is exiting.
    pub(crate) fn enroll(
        &mut self,
        slot: Index,
        mut member: Member,
        placement: Placement,
    ) -> Result<MemberId, Option<Member>> {
        let task = member.task.clone();
        member.chain = self.directory.head(&task);
        let Some(reserve) = self.reserve_mut(slot) else {
            return Err(Some(member));
        };
        let index = reserve.roster.add(member, placement)?;
        let id = MemberId { slot, index };
        self.directory.set_head(&task, Some(id));
        // A member is dropped at its last switch, which an exiting task may have passed already.
        let view = task.view(self.id);
        if view.exiting {
            return Err(self.remove(id));
        }
        self.edit(id, |standing| standing.run = Run::of(&view));
        Ok(id)
    }

    /// Forgets a member, which must be demoted or dead.
    pub(crate) fn remove(&mut self, id: MemberId) -> Option<Member> {
        let member = self.member(id)?;
        let (head, next) = (self.directory.head(&member.task), member.chain);
        if head == Some(id) {
            self.directory.set_head(&member.task, next);
        } else {
            let chain = |&link: &MemberId| self.member(link)?.chain;
            let before = core::iter::successors(head, chain).find(|link| chain(link) == Some(id));
            self.member_mut(before?)?.chain = next;
        }
        self.running = self.running.filter(|&running| running != id);
        let reserve = self.reserve_mut(id.slot)?;
        let member = reserve.roster.remove(id.index);
        reserve.forget_release(id.index);
        self.refresh(id.slot);
        if let Some(reserve) = self.reserve_mut(id.slot).filter(|r| r.roster.len() == 0) {
            reserve.set_paced(false);
        }
        member
    }

    pub(crate) fn view(&self, task: &Task) -> View {
        task.view(self.id)
    }

    /// Checks that a member's policy and affinity are still the module's. There is no tracepoint
    /// for a change of either, so every event that involves a member does this.
    ///
    /// `on_this_cpu` says that the member is running on the CPU that the caller is on.
    #[inline]
    pub(crate) fn check(&mut self, id: MemberId, view: &View, on_this_cpu: bool) {
        let away = on_this_cpu && !self.id.is_current();
        let online = self.online;
        let Some(reserve) = self.reserve_mut(id.slot).filter(|_| online) else {
            return;
        };
        let had_repin = reserve.repin;
        let illicit = reserve.observe(id.index, view, away);
        self.journal.keeper_due |= reserve.repin && !had_repin;
        if illicit {
            self.penalise(id.slot, view);
        }
    }

    /// Checks the member that is running, which may have changed its own policy since it began to.
    #[inline]
    pub(crate) fn check_running(&mut self) {
        let running = self.running.and_then(|id| Some((id, self.member(id)?)));
        if let Some((id, view)) = running.map(|(id, member)| (id, self.view(&member.task))) {
            self.check(id, &view, false);
        }
    }

    /// The member may have put off its work at another priority, or run on another CPU.
    #[cold]
    fn penalise(&mut self, slot: Index, view: &View) {
        let policy = crate::os::task::Policy::of(view);
        self.guard_due |= policy.is_deadline() || view.priority > MULTIRSV_MAX_PRIORITY;
        self.refresh(slot);
        if let Some(reserve) = self.reserve_mut(slot) {
            reserve.budget.forfeit();
        }
        self.refresh(slot);
    }

    /// Brings a reserve up to date, and notes what it needs.
    pub(crate) fn refresh(&mut self, slot: Index) {
        let now = self.now;
        let Some(Some(reserve)) = self.reserves.get_mut(usize::from(slot)) else {
            return;
        };
        if let Some(mark) = reserve.sleep_mark.take() {
            if now < reserve.budget.period_end() {
                reserve.budget.excuse(self.ledger.since(now, mark));
            }
        }
        let load = &mut self.load;
        let running = self.running.filter(|id| id.slot == slot).map(|id| id.index);
        let resting = now < load.rest_until();
        let mut timer = reserve.update(now, running, self.online && !resting, &mut self.journal);
        let (activity, priority) = (reserve.budget.activity(), reserve.priority());

        let wants_cpu = reserve.roster.wants_cpu();
        if reserve.busy != (wants_cpu && reserve.is_allowed()) {
            reserve.busy = !reserve.busy;
            load.count(now, reserve);
        }
        if resting && wants_cpu {
            timer = Some(timer.unwrap_or(u64::MAX).min(load.rest_until()));
        }

        let was_charging = self.charging.is_some_and(|(charging, _)| charging == slot);
        if activity == Activity::Running {
            let rest = load.next_rest();
            let end = timer.take().unwrap_or(u64::MAX);
            self.charging = Some((slot, if reserve.busy { end.min(rest) } else { end }));
            if !was_charging {
                self.ledger.switch(now, Some(priority));
            }
        } else if was_charging {
            self.charging = None;
            self.ledger.switch(now, None);
        }
        load.watch(now, self.charging.is_some());
        match activity {
            Activity::Running | Activity::Ready => {}
            Activity::Waiting if reserve.roster.len() == 1 => {}
            _ => reserve.sleep_mark = Some(self.ledger.mark(now, priority)),
        }
        if activity == Activity::Lending && self.ledger.shadows(priority) {
            timer = Some(reserve.budget.period_end());
            self.shadowed.insert(slot);
        }
        self.agenda.set(slot, timer);

        if let Release::Due(_) = reserve.release {
            self.wakes.insert(slot);
        }
        if reserve.next_change().is_some() {
            if self.changes.is_empty() {
                self.changes_since = now;
            }
            self.changes.insert(slot);
        }
    }

    /// Refreshes the reserves whose timers have run out.
    pub(crate) fn refresh_due(&mut self) {
        let now = self.now;
        if self.load.begin_rest(now) {
            self.rested = true;
            self.announce(MULTIRSV_EVENT_REST, REST_NS);
        }
        if let Some((slot, _)) = self.charging.filter(|&(_, end)| end <= now || self.rested) {
            self.refresh(slot);
        }
        for _ in 0..SLOTS {
            match self.agenda.first() {
                Some((at, slot)) if at <= now => self.refresh(slot),
                _ => break,
            }
        }
    }

    /// Gives timers back to the lenders that the last reserve to run had shadowed.
    pub(crate) fn unshadow(&mut self) {
        if !self.shadowed.is_empty() {
            let mut lenders = core::mem::take(&mut self.shadowed);
            while let Some(slot) = lenders.pop() {
                self.refresh(slot);
            }
        }
    }

    /// Whether a reserve is running and has budget to lose.
    pub(crate) fn is_charging(&self) -> bool {
        let running = self.charging.and_then(|(slot, _)| self.reserve(slot));
        running.is_some_and(Reserve::is_allowed)
    }

    /// Spares the running reserve `time` that went on others. Returns its slot, to be refreshed.
    pub(crate) fn excuse_running(&mut self, time: u64) -> Option<Index> {
        let (slot, _) = self.charging?;
        self.reserve_mut(slot)?.budget.excuse(time);
        Some(slot)
    }

    /// When [`Self::refresh_due`] next has something to do.
    pub(crate) fn next_timer(&self) -> u64 {
        let first = self.agenda.first().map_or(u64::MAX, |(at, _)| at);
        let own = self.charging.map(|(_, end)| end).or(self.load.next_nudge());
        own.map_or(first, |own| own.min(first))
    }

    /// Whether the scheduler must be made to choose again; see [`Load::watch`].
    pub(crate) fn take_nudge(&mut self) -> bool {
        self.load.take_nudge(self.now)
    }

    /// Whether there has been an instant since `start` with no job open on this CPU.
    pub(crate) fn was_quiet_since(&self, start: u64) -> bool {
        self.load.was_quiet_between(start, self.now)
    }

    /// Records an event of a frequent kind about a member's reserve.
    #[inline]
    pub(crate) fn trace(&mut self, id: MemberId, kind: multirsv_event_kind, value: bool) {
        let now = self.now;
        if let Some((reserve, journal)) = self.reserve_and_journal(id.slot) {
            reserve.trace(journal, now, kind, value.into());
        }
    }

    /// Records an event about the whole CPU, and has the keeper tell pollers.
    pub(crate) fn announce(&mut self, kind: multirsv_event_kind, value: u64) {
        self.journal.keeper_due = true;
        self.journal.record(multirsv_event {
            time_ns: self.now,
            value,
            kind,
            ..Default::default()
        });
    }
}
