// SPDX-License-Identifier: GPL-2.0

//! A reserve apart from any CPU: who it is, its budget, and the record of its jobs.
//!
//! It knows nothing of threads. Its [entity](super::entity) tells it what they are doing.

pub(crate) mod account;
pub(crate) mod counters;
pub(crate) mod identity;

use super::events::{Events, Tracer};
use super::units::{Duration, Instant};
use crate::abi::uapi::*;
use crate::budget::costs::Cost;
use crate::budget::machine::Activity;
use account::{Account, Charge, Usage};
use core::mem::replace;
use counters::Counters;
use identity::Identity;
use kernel::sync::Arc;

#[derive(Clone, Copy, PartialEq, Eq)]
enum Supply {
    Available,
    /// There is no budget, and there has been no work either.
    Empty,
    Throttled,
}

pub(crate) struct Reserve {
    pub(crate) identity: Arc<Identity>,
    pub(crate) account: Account,
    pub(crate) counters: Counters,
    /// A job that takes longer is a miss.
    deadline: Duration,
    supply: Supply,
    /// When it last went from sleep to having work.
    woke_at: Option<Instant>,
    /// The release of a job that has just ended.
    ended_job: Option<Instant>,
    period_seen: u64,
}

impl Reserve {
    /// `None` only for a `spec` that validation refuses.
    pub(super) fn new(spec: &multirsv_reserve, identity: Arc<Identity>) -> Option<Self> {
        Some(Self {
            identity,
            account: Account::new(spec)?,
            counters: Counters::default(),
            deadline: Duration::from_nanos(spec.deadline_ns),
            supply: Supply::Empty,
            woke_at: None,
            ended_job: None,
            period_seen: 0,
        })
    }

    /// Carries on from `old`, which a plan has replaced by this one.
    pub(crate) fn succeed(&mut self, old: &Self) {
        self.account.succeed(&old.account);
        (self.counters, self.period_seen) = (old.counters, old.period_seen);
    }

    pub(crate) fn set_deadline(&mut self, deadline: Duration) {
        self.account.set_deadline(deadline);
        self.deadline = deadline;
    }

    /// A member has had work since `at`. Returns whether the reserve had to pay the `cost`.
    pub(super) fn wake(&mut self, at: Instant, cost: Cost) -> bool {
        if self.account.is_asleep() {
            self.account.end_sleep(at);
            if let Some(last) = self
                .woke_at
                .replace(at)
                .filter(|_| !self.account.is_paced())
            {
                self.counters.count_wake_up(at.since(last));
            }
        }
        self.account.charge(Charge::WakeUp(cost))
    }

    /// The job that began at `release` is over.
    pub(super) fn end_job(&mut self, release: Instant) {
        self.ended_job = Some(release);
    }

    /// As [`Account::begin`], and records what has come of the event.
    #[inline]
    pub(super) fn begin(&mut self, events: &mut Events, usage: Usage, wants_cpu: bool) -> Instant {
        let (before, budget) = (self.account.budget().activity(), self.account.budget());
        // Without `WAIT`, a job lasts from a wake-up until every member sleeps.
        let falls_asleep = usage.activity == Activity::Asleep && !self.account.is_asleep();
        if falls_asleep && !self.account.is_paced() {
            // Jobs that ran on one after another cannot be told apart, save for the last.
            let earliest =
                (budget.backlog() > 0).then(|| self.account.shown(budget.period_start()));
            self.ended_job = self.woke_at.max(earliest);
        }
        let timer = self.account.begin(usage);

        if let Some(release) = self.ended_job.take() {
            self.count_job(events, self.account.now().since(release));
        }
        let budget = self.account.budget();
        if replace(&mut self.period_seen, budget.period_number()) != self.period_seen {
            let start = self.account.shown(budget.period_start());
            self.trace(events, MULTIRSV_EVENT_PERIOD, start.nanos());
        }
        let supply = match self.account.has_budget() {
            true => Supply::Available,
            false if wants_cpu || self.supply == Supply::Throttled => Supply::Throttled,
            false => Supply::Empty,
        };
        match (replace(&mut self.supply, supply), supply) {
            (Supply::Throttled, Supply::Available) => self.trace(events, MULTIRSV_EVENT_PROMOTE, 0),
            (had @ (Supply::Available | Supply::Empty), Supply::Throttled) => {
                let ran = matches!(before, Activity::Running | Activity::Lending);
                let level = self.account.budget().empty_level().unwrap_or(0);
                (self.counters).count_demotion(level, had == Supply::Available && !ran);
                self.alert(events, MULTIRSV_EVENT_DEMOTE, level as u64);
            }
            _ => {}
        }
        timer
    }

    /// Records an event of a frequent kind.
    #[inline]
    pub(super) fn trace(&self, events: &mut Events, kind: multirsv_event_kind, value: u64) {
        if Tracer::any() {
            self.record(events, kind, value);
        }
    }

    fn count_job(&mut self, events: &mut Events, response: Duration) {
        self.counters.count_job(response, response > self.deadline);
        self.trace(events, MULTIRSV_EVENT_JOB_END, response.nanos());
        if response > self.deadline {
            self.alert(events, MULTIRSV_EVENT_MISS, response.nanos());
        }
    }

    fn alert(&self, events: &mut Events, kind: multirsv_event_kind, value: u64) {
        self.record(events, kind, value);
        if self.identity.alert() {
            events.call_worker();
        }
    }

    #[inline(never)]
    fn record(&self, events: &mut Events, kind: multirsv_event_kind, value: u64) {
        let Some(event) = events.record(kind, value) else {
            return;
        };
        event.reserve = self.identity.id;
        for (left, level) in event.left_ns.iter_mut().zip(self.account.budget().levels()) {
            *left = self.account.time_for(level.left).nanos();
        }
    }
}
