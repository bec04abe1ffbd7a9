// SPDX-License-Identifier: GPL-2.0

//! A live reserve: its budget, its members, and what must be done to keep the two in step.
//!
//! Apart from [`Reserve::new`] and dropping one, all of this runs under its CPU's lock.

use crate::budget::{Activity, Arrival, Budget, Level, Speed, MAX_LEVELS};
use crate::journal::{Alerts, Journal, Tracer};
use crate::ledger::Mark;
use crate::list::Index;
use crate::member::{Job, Placement, Run};
use crate::os::cpu::{release_lead, wakeup_cost};
use crate::os::task::{Policy, View};
use crate::roster::Roster;
use crate::uapi::*;
use crate::validate::Name;
use kernel::prelude::*;
use kernel::sync::Arc;

kernel::static_assert!(MAX_LEVELS == MULTIRSV_MAX_LEVELS as usize);

/// What a reserve keeps when a new plan changes its shape.
#[derive(Clone, Copy, Default)]
pub(crate) struct Counters {
    pub(crate) jobs: u64,
    pub(crate) misses: u64,
    pub(crate) worst_response: u64,
    pub(crate) demotions: u64,
    pub(crate) demotions_by_level: [u64; MAX_LEVELS],
    pub(crate) corrections: u64,
    pub(crate) overflows: u64,
}

pub(crate) fn bump(counter: &mut u64) {
    *counter = counter.saturating_add(1);
}

/// A change of one member's policy.
#[derive(Clone, Copy)]
pub(crate) struct Change {
    pub(crate) index: Index,
    /// The real-time priority to give it, or none to demote it.
    pub(crate) priority: Option<u32>,
    /// The analysis allows for one promotion and the demotions in each period. The reserve pays
    /// for any other change.
    pub(crate) charged: bool,
}

/// The step that the first waiter has reached. Waiters are woken one by one, each when the one
/// before has run, so that a period start takes bounded time.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Release {
    None,
    Due(Index),
    Woken(Index),
}

#[derive(Clone, Copy)]
pub(crate) enum Start {
    /// Something outside the module has woken a member.
    WakeUp,
    /// The module has released or promoted one, and has timed its own part of that.
    Timer,
}

pub(crate) struct Reserve {
    pub(crate) id: u64,
    pub(crate) name: Name,
    pub(crate) period: u64,
    pub(crate) deadline: u64,
    pub(crate) budget: Budget,
    pub(crate) roster: Roster,
    pub(crate) counters: Counters,
    pub(crate) alerts: Arc<Alerts>,
    periodic: bool,
    priority: u32,
    /// Promoted members may still hold an earlier priority.
    reranked: bool,
    /// Its members may hold real-time priority now.
    allowed: bool,
    /// It ran out while it had work, and has had nothing to spend since.
    demoted: bool,
    /// A plan is taking it away.
    pub(crate) retired: bool,
    /// Children no longer become members.
    pub(crate) sealed: bool,
    /// It counts towards keeping its CPU busy.
    pub(crate) busy: bool,
    /// The keeper has members to pin.
    pub(crate) repin: bool,
    /// Why it is about to take the CPU.
    pub(crate) start: Option<Start>,
    /// One member's policy changes at a time.
    pub(crate) changing: Option<Index>,
    /// A member that has just joined, and is promoted even if it sleeps.
    pub(crate) newcomer: Option<Index>,
    pub(crate) release: Release,
    /// Since when time may be excused.
    pub(crate) sleep_mark: Option<Mark>,
    /// Members call `WAIT`, so jobs need not be guessed from sleep.
    paced: bool,
    awake_since: u64,
    /// The last periods whose free wake-up and free promotion were used.
    woken_in: Option<u64>,
    promoted_in: Option<u64>,
}

impl Reserve {
    /// From a checked `spec`. Process context.
    pub(crate) fn new(
        spec: &multirsv_reserve,
        speed: Speed,
        id: u64,
        alerts: Arc<Alerts>,
    ) -> Result<KBox<Self>> {
        let levels = spec.levels.map(|level| Level {
            work: level.budget_ns,
            periods: level.periods,
            key_jobs: level.key_jobs,
        });
        let levels = levels.get(..spec.level_count as usize).ok_or(EINVAL)?;
        let arrival = match spec.flags & MULTIRSV_RESERVE_ANY_ARRIVAL {
            0 => Arrival::Periodic {
                jitter: spec.jitter_ns,
            },
            _ => Arrival::Any,
        };
        let capacity = match spec.max_members {
            0 => MULTIRSV_DEFAULT_MEMBERS,
            chosen => chosen,
        };
        let reserve = Self {
            id,
            name: spec.name,
            period: spec.period_ns,
            deadline: spec.deadline_ns,
            budget: Budget::new(spec.period_ns, arrival, levels, speed).ok_or(EINVAL)?,
            roster: Roster::new(capacity.try_into()?)?,
            counters: Counters::default(),
            alerts,
            periodic: arrival != Arrival::Any,
            priority: spec.priority,
            reranked: false,
            allowed: false,
            demoted: false,
            retired: false,
            sealed: false,
            busy: false,
            repin: false,
            start: None,
            changing: None,
            newcomer: None,
            release: Release::None,
            sleep_mark: None,
            paced: false,
            awake_since: 0,
            woken_in: None,
            promoted_in: None,
        };
        Ok(KBox::new(reserve, GFP_KERNEL)?)
    }

    /// Carries on from `old`, which a plan has replaced by this one.
    pub(crate) fn succeed(&mut self, old: &Self) {
        self.budget.succeed(&old.budget);
        self.counters = old.counters;
        self.paced = old.paced;
    }

    pub(crate) fn priority(&self) -> u32 {
        self.priority
    }

    pub(crate) fn set_priority(&mut self, priority: u32) {
        self.reranked |= self.priority != priority;
        self.priority = priority;
    }

    pub(crate) fn set_paced(&mut self, paced: bool) {
        self.paced = paced;
        self.budget.anchor(paced);
    }

    /// An instant of the budget's, as members see it.
    ///
    /// The budget of a paced reserve runs a little ahead, so that waking a waiter is over by the
    /// time that its period starts. The analysis holds for any phase.
    pub(crate) fn shown(&self, instant: u64) -> u64 {
        instant.saturating_add(if self.paced { release_lead() } else { 0 })
    }

    pub(crate) fn is_allowed(&self) -> bool {
        self.allowed
    }

    /// Whether it is periodic and asleep, and so may be in the middle of a job.
    pub(crate) fn may_resume_job(&self) -> bool {
        self.periodic && self.budget.activity() == Activity::Asleep
    }

    /// Whether some member's policy is not yet what the last plan or join asked for.
    pub(crate) fn is_unsettled(&self) -> bool {
        let promoted = self.roster.first_promoted().or(self.roster.first_unfit());
        self.reranked
            || self.changing.or(self.newcomer).is_some()
            || (self.retired && promoted.is_some())
    }

    /// Takes in what the scheduler says of a member that may have run away from its CPU.
    ///
    /// Returns whether it holds a real-time priority that it must not.
    #[inline]
    pub(crate) fn observe(&mut self, index: Index, view: &View, away: bool) -> bool {
        let Some(standing) = self.roster.standing(index) else {
            return false;
        };
        let pinned = view.cpus_allowed == 1 && view.allowed_on_cpu && !away;
        let strayed = !pinned && standing.placement == Placement::Pinned && !standing.leaving;
        let tampered = !standing.expects(Policy::of(view))
            && !standing.tampered
            && self.changing != Some(index);
        if !strayed && !tampered {
            if standing.placement == Placement::Strayed {
                self.repin |= self
                    .roster
                    .member(index)
                    .is_some_and(|m| m.may_return(view));
            }
            return false;
        }
        bump(&mut self.counters.corrections);
        self.repin |= strayed;
        self.roster.edit(index, |standing| {
            if strayed {
                standing.placement = Placement::Strayed;
            }
            if tampered {
                standing.tampered = true;
                standing.priority = Some(view.priority);
            }
        });
        tampered || standing.priority.is_some()
    }

    /// Accounts for the time up to `now`, and returns when to do so again.
    ///
    /// `running` is the member on the CPU, and `open` whether the CPU lets reserves run.
    pub(crate) fn update(
        &mut self,
        now: u64,
        running: Option<Index>,
        open: bool,
        journal: &mut Journal,
    ) -> Option<u64> {
        let (before, period) = (self.budget.activity(), self.budget.period_number());
        let activity = self.activity(running);
        let mut verdict = self.budget.update(now, activity);
        let is_asleep = |activity| matches!(activity, Activity::Asleep | Activity::Waiting);
        if is_asleep(before) && !is_asleep(activity) {
            self.wake(now);
            verdict = self.budget.update(now, activity);
        } else if activity == Activity::Asleep && !is_asleep(before) && !self.paced {
            self.end_job(now, self.awake_since, journal);
        }
        if period != self.budget.period_number() && Tracer::any() {
            self.record(
                journal,
                now,
                MULTIRSV_EVENT_PERIOD,
                self.shown(self.budget.period_start()),
            );
        }
        if self.release_waiter() {
            verdict = self.budget.update(now, self.activity(running));
        }

        self.allowed = verdict.promoted && open && !self.retired;
        if verdict.promoted && self.demoted {
            self.demoted = false;
            self.trace(journal, now, MULTIRSV_EVENT_PROMOTE, 0);
        } else if !verdict.promoted && !self.demoted && self.roster.wants_cpu() {
            self.run_out(now, journal);
        }
        match self.roster.first_waiter() {
            Some(_) => Some(
                verdict
                    .timer
                    .unwrap_or(u64::MAX)
                    .min(self.budget.period_end()),
            ),
            None => verdict.timer,
        }
    }

    /// The next change of policy that is needed.
    #[inline]
    pub(crate) fn next_change(&mut self) -> Option<Change> {
        let change = |index, priority, charged| {
            Some(Change {
                index,
                priority,
                charged,
            })
        };
        if self.changing.is_some() {
            return None;
        }
        if let Some(index) = self.roster.first_unfit() {
            return change(index, None, true);
        }
        let priority = Some(self.priority);
        if self.reranked {
            match self.roster.first_misranked(self.priority) {
                Some(index) => return change(index, priority, false),
                None => self.reranked = false,
            }
        }
        if !self.allowed {
            self.newcomer = None;
            // While none wants the CPU, a refill may come first and save both changes.
            let pressing = self.roster.wants_cpu() || self.retired;
            return change(
                self.roster.first_promoted().filter(|_| pressing)?,
                None,
                false,
            );
        }
        let has_room = self.roster.may_promote_another();
        self.newcomer = self.newcomer.filter(|&index| {
            let standing = self.roster.standing(index);
            has_room && standing.is_some_and(|s| s.is_fit() && s.priority.is_none())
        });
        let index = self.roster.first_in_need().or(self.newcomer)?;
        if has_room {
            change(
                index,
                priority,
                self.promoted_in == Some(self.budget.period_number()),
            )
        } else {
            change(self.roster.first_promoted()?, None, true)
        }
    }

    /// Notes that `change` has been made.
    pub(crate) fn changed(&mut self, change: Change) {
        if change.priority.is_some() && !self.reranked {
            self.promoted_in = Some(self.budget.period_number());
            self.start.get_or_insert(Start::Timer);
        }
        self.roster.edit(change.index, |standing| {
            standing.priority = change.priority;
            standing.tampered = false;
        });
    }

    /// Lets the next waiter be woken, if it was this member's turn.
    pub(crate) fn forget_release(&mut self, member: Index) {
        if matches!(self.release, Release::Due(index) | Release::Woken(index) if index == member) {
            self.release = Release::None;
        }
    }

    /// Counts a job that was released at `release` and has just ended.
    pub(crate) fn end_job(&mut self, now: u64, release: u64, journal: &mut Journal) {
        let response = now.saturating_sub(release);
        bump(&mut self.counters.jobs);
        self.counters.worst_response = self.counters.worst_response.max(response);
        self.trace(journal, now, MULTIRSV_EVENT_JOB_END, response);
        if response > self.deadline {
            bump(&mut self.counters.misses);
            self.alert(journal, now, MULTIRSV_EVENT_MISS, response);
        }
    }

    /// Records an event of a frequent kind.
    #[inline]
    pub(crate) fn trace(&self, journal: &mut Journal, now: u64, kind: u32, value: u64) {
        if Tracer::any() {
            self.record(journal, now, kind, value);
        }
    }

    /// What a start costs the CPU in interrupts and switches that no probe can time.
    pub(crate) fn start_cost(&self, start: Start) -> u64 {
        let work = match start {
            Start::WakeUp => wakeup_cost(),
            Start::Timer => wakeup_cost() / 2,
        };
        self.budget.speed().time_for(work)
    }

    fn activity(&self, running: Option<Index>) -> Activity {
        let standing = running.and_then(|index| self.roster.standing(index));
        if standing.is_some_and(|standing| standing.priority.is_some()) {
            Activity::Running
        } else if self.roster.is_lending() {
            Activity::Lending
        } else if self.roster.wants_cpu() {
            Activity::Ready
        } else if self.roster.first_waiter().is_some() {
            Activity::Waiting
        } else {
            Activity::Asleep
        }
    }

    /// Without a price on wake-ups, a member that naps in a loop would take more than it is charged.
    fn wake(&mut self, now: u64) {
        self.awake_since = now;
        self.start = Some(Start::WakeUp);
        let period = self.budget.period_number();
        if self.woken_in.replace(period) == Some(period) {
            self.budget.charge(self.start_cost(Start::WakeUp));
        }
    }

    /// Makes the first waiter runnable if its period has come, and says whether it did.
    #[inline]
    fn release_waiter(&mut self) -> bool {
        let first = self.roster.first_waiter();
        let Some(index) = first.filter(|_| self.release == Release::None) else {
            return false;
        };
        match self.roster.member(index).map(|member| member.job) {
            Some(Job::Awaited { due, .. }) if due > self.budget.period_number() => return false,
            _ => self.release = Release::Due(index),
        }
        self.start = Some(Start::Timer);
        self.roster.set_waiting(index, false);
        self.roster
            .edit(index, |standing| standing.run = Run::Runnable);
        true
    }

    fn run_out(&mut self, now: u64, journal: &mut Journal) {
        let level = self.budget.empty_level().unwrap_or(0);
        self.demoted = true;
        bump(&mut self.counters.demotions);
        if let Some(count) = self.counters.demotions_by_level.get_mut(level) {
            bump(count);
        }
        self.alert(journal, now, MULTIRSV_EVENT_DEMOTE, level as u64);
    }

    fn alert(&self, journal: &mut Journal, now: u64, kind: u32, value: u64) {
        self.record(journal, now, kind, value);
        journal.keeper_due |= self.alerts.raise();
    }

    #[inline(never)]
    fn record(&self, journal: &mut Journal, now: u64, kind: u32, value: u64) {
        let mut event = multirsv_event {
            time_ns: now,
            reserve: self.id,
            value,
            kind,
            ..Default::default()
        };
        for (left, level) in event.left_ns.iter_mut().zip(self.budget.levels()) {
            *left = level.left;
        }
        journal.record(event);
    }
}
