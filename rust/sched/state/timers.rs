// SPDX-License-Identifier: GPL-2.0

//! Whose timers are served and when, and members' own timers as they leave and take the CPU.
//!
//! While a reserve contends for the CPU, nothing is done for those below it: their timers stay
//! overdue, and so do their changes of policy. Each is served once its reserve could run.

use super::CpuState;
use crate::abi::uapi::MULTIRSV_EVENT_REST;
use crate::os::hrtimer::{Deliverable, Sleeper, Started};
use crate::os::task::{Task, TaskRef};
use crate::os::threads::Role;
use crate::os::warn::OrWarn;
use crate::sched::budget::Activity;
use crate::sched::ids::{MemberId, Slot};
use crate::sched::load::PAUSE;
use crate::sched::member::run_of;
use crate::sched::standing::Placement;
use crate::sched::units::{Duration, Instant};

impl CpuState {
    /// Work for a reserve that is less urgent than this must wait. It is 0 when none contends.
    #[inline]
    pub(in crate::sched) fn threshold(&self) -> u32 {
        self.contention.threshold()
    }

    /// When the timer's interrupt next has something to do.
    #[inline]
    pub(in crate::sched) fn next_timer(&self) -> Instant {
        let next = self.timers.next(self.threshold());
        // While the CPU is offline its timer fires elsewhere, and cannot look at its task.
        let visitor = self.online.then(|| self.visits.timer().min(self.recheck));
        next.min(self.load.next_nudge())
            .min(self.gear.timer(self.cx.now))
            .min(visitor.unwrap_or(Instant::NEVER))
    }

    /// Sees to the timers that are the whole CPU's. Returns whether the scheduler must be made to
    /// choose again; see [`crate::sched::load::Load::watch`].
    #[must_use]
    pub(in crate::sched) fn serve_cpu(&mut self) -> bool {
        if self.load.begin_pause(self.cx.now) {
            self.notices.add_pause();
            self.announce(MULTIRSV_EVENT_REST, PAUSE.nanos());
            if let Some((slot, _)) = self.timers.running() {
                self.refresh(slot);
            }
        }
        // The enforcer is getting reserves ready to run, and more timers would only hold it up.
        if self.load.next_nudge() <= self.cx.now && Role::Enforcer.is_current(self.id) {
            self.load.put_off_nudge(self.cx.now);
        }
        let nudges = self.load.take_nudge(self.cx.now);
        if nudges {
            self.contention.starve();
        }
        nudges
    }

    /// The reserve whose timer is to be served next: the running one, or the most urgent.
    pub(in crate::sched) fn first_due(&self) -> Option<Slot> {
        let now = self.cx.now;
        let running = self.timers.running().filter(|&(_, at)| at <= now);
        let other = || self.timers.first_due(now, self.threshold());
        running.map(|(slot, _)| slot).or_else(other)
    }

    /// Refreshes a reserve whose timer is due. The caller must wake the member that comes back.
    ///
    /// If the reserve must pay for the interrupt, it becomes the `payer`.
    #[must_use]
    pub(in crate::sched) fn serve(
        &mut self,
        slot: Slot,
        payer: &mut Option<Slot>,
    ) -> Option<TaskRef> {
        let idle = self.threshold() == 0;
        let resident = self.residents.get_mut(slot)?.as_mut().or_warn()?;
        let mut woken = None;
        if resident.reserve.has_alarms() {
            let since = |mark| self.interference.since(self.cx.now, mark);
            let interference = resident.mark.map_or(Duration::ZERO, since);
            if let Some(ring) = resident.reserve.ring(self.cx.now, idle, interference) {
                *payer = ring.charged.then_some(slot).or(*payer);
                woken = ring.member;
            }
            // Then its sleep has been accounted for.
            if resident.reserve.budget().activity() == Activity::Ready {
                resident.mark = None;
            }
        }
        self.refresh(slot);
        let index = woken?;
        Some(self.member(MemberId { slot, index })?.task.clone())
    }

    pub(in crate::sched) fn charge(&mut self, slot: Slot, time: Duration) {
        // The lock has been dropped since it was served.
        if self.reserve(slot).is_some() {
            self.edit_activity(slot, |reserve, _| reserve.charge(time));
        }
    }

    /// A member that [`Self::serve`] counted as woken has not woken: it is frozen, or blocked.
    pub(in crate::sched) fn doubt_wake_up(&mut self, task: &Task) {
        if let Some(id) = self.find(task) {
            let run = run_of(&self.view(task));
            self.edit_standing(id, |standing| standing.run = run);
        }
    }

    /// The next timer for a reserve's timer thread to run.
    pub(in crate::sched) fn take_delivery(&mut self, slot: Slot) -> Option<Deliverable> {
        // While the timer thread is awake, the timers that it watches are not in the reserve's own.
        let (reserve, cx) = self.unrefreshed(slot)?;
        reserve.take_delivery(cx.now)
    }

    /// Takes over the timers that the member `id` has started. It is being switched out, and the
    /// caller refreshes its reserve if this returns true.
    #[inline]
    #[allow(unsafe_code)]
    pub(super) fn take_timers(&mut self, id: MemberId, task: &Task) -> bool {
        let take = |started: &mut Started| {
            let (sleep, others) = started.take(task)?;
            // Elsewhere it is an ordinary task, and its timers are too.
            let pinned = self.standing(id)?.placement == Placement::Pinned;
            (pinned && self.online && self.id.is_current()).then_some(())?;
            let (now, reserve) = (
                self.cx.now,
                &mut self.residents.get_mut(id.slot)?.as_mut()?.reserve,
            );
            for &timer in others {
                if let Some(timer) = self.callbacks.check(timer) {
                    reserve.watch(now, timer);
                }
            }
            if let Some(seen) = sleep {
                // SAFETY: The task cannot run before its next switch has taken this CPU's lock and
                // called `return_timer`. `remove` calls that before the lookup forgets the task.
                if let Some(sleeper) = unsafe { Sleeper::take(&seen, task) } {
                    reserve.hold(now, id.index, sleeper, Instant::from_nanos(seen.expiry()));
                }
            }
            Some(())
        };
        // SAFETY: Interrupts are off under the lock, and nothing above starts a timer.
        unsafe { Started::with(take) }.is_some()
    }

    /// Lets go of the sleep of a member that is about to be an ordinary task. Begun at real-time
    /// priority, it would end in an interrupt that nobody pays for.
    pub(crate) fn soften_timer(&mut self, id: MemberId) {
        let sleeper = self.edit_activity(id.slot, |reserve, _| reserve.let_go(id.index));
        if let Some(mut sleeper) = sleeper.flatten() {
            sleeper.soften();
        }
    }

    /// Gives the kernel back the timer of a member's sleep, which may yet go on. The member
    /// `is_next` on the caller's CPU, or is leaving. The caller refreshes if this returns true.
    #[inline]
    #[allow(unsafe_code)]
    pub(super) fn return_timer(&mut self, id: MemberId, task: &Task, is_next: bool) -> bool {
        let reserve = self.unrefreshed(id.slot);
        let Some(sleeper) = reserve.and_then(|(reserve, _)| reserve.let_go(id.index)) else {
            return false;
        };
        if is_next {
            // SAFETY: Interrupts are off under the lock, and the sleeper is this task's.
            unsafe { sleeper.give_back(task) };
        }
        true
    }
}
