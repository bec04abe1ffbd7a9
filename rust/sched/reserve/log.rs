// SPDX-License-Identifier: GPL-2.0

//! What a reserve tells the outside: counters, events and alerts.

use crate::abi::uapi::*;
use crate::os::warn::OrWarn;
use crate::sched::budget::{Budget, MAX_LEVELS};
use crate::sched::context::Context;
use crate::sched::events::{Alerts, Tracer};
use crate::sched::units::{Duration, Instant};
use kernel::sync::Arc;

/// What a reserve keeps when a new plan changes its shape.
#[derive(Clone, Copy, Default)]
pub(crate) struct Counters {
    pub(crate) jobs: u64,
    pub(crate) misses: u64,
    pub(crate) worst_response: Duration,
    pub(crate) demotions: u64,
    pub(crate) demotions_by_level: [u64; MAX_LEVELS],
    pub(crate) corrections: u64,
    pub(crate) overflows: u64,
    /// Demotions for budget that went on sleep or on wake-ups, and not on running.
    pub(crate) sleep_demotions: u64,
    pub(crate) rhythm: Rhythm,
}

/// How often a reserve wakes, as running means over about its last eight wake-ups.
#[derive(Clone, Copy, Default)]
pub(crate) struct Rhythm {
    pub(crate) interval: Duration,
    pub(crate) deviation: Duration,
}

fn bump(counter: &mut u64) {
    *counter = counter.saturating_add(1);
}

pub(crate) struct Log {
    id: u64,
    /// A job that takes longer is a miss.
    deadline: Duration,
    counters: Counters,
    alerts: Arc<Alerts>,
}

impl Log {
    pub(super) fn new(id: u64, deadline: Duration, alerts: Arc<Alerts>) -> Self {
        Self {
            id,
            deadline,
            counters: Counters::default(),
            alerts,
        }
    }

    pub(crate) fn id(&self) -> u64 {
        self.id
    }

    pub(crate) fn counters(&self) -> &Counters {
        &self.counters
    }

    pub(super) fn succeed(&mut self, old: &Self) {
        self.counters = old.counters;
    }

    pub(super) fn set_deadline(&mut self, deadline: Duration) {
        self.deadline = deadline;
    }

    pub(super) fn count_correction(&mut self) {
        bump(&mut self.counters.corrections);
    }

    pub(super) fn count_overflow(&mut self) {
        bump(&mut self.counters.overflows);
    }

    /// It has woken, `interval` after it last did.
    pub(super) fn count_wake_up(&mut self, interval: Duration) {
        let blend =
            |mean: Duration, sample: Duration| mean.minus(mean.over(8)).plus(sample.over(8));
        let rhythm = &mut self.counters.rhythm;
        if rhythm.interval == Duration::ZERO {
            rhythm.interval = interval;
        }
        let deviation = interval
            .minus(rhythm.interval)
            .max(rhythm.interval.minus(interval));
        rhythm.deviation = blend(rhythm.deviation, deviation);
        rhythm.interval = blend(rhythm.interval, interval);
    }

    /// Counts a job that was released at `release` and has just ended.
    pub(super) fn count_job(&mut self, cx: &mut Context, budget: &Budget, release: Instant) {
        let response = cx.now.since(release);
        bump(&mut self.counters.jobs);
        self.counters.worst_response = self.counters.worst_response.max(response);
        self.trace(cx, budget, MULTIRSV_EVENT_JOB_END, response.nanos());
        if response > self.deadline {
            bump(&mut self.counters.misses);
            self.alert(cx, budget, MULTIRSV_EVENT_MISS, response.nanos());
        }
    }

    pub(super) fn count_demotion(&mut self, cx: &mut Context, budget: &Budget, by_sleep: bool) {
        if by_sleep {
            bump(&mut self.counters.sleep_demotions);
        }
        let level = budget.empty_level().unwrap_or(0);
        bump(&mut self.counters.demotions);
        if let Some(count) = self.counters.demotions_by_level.get_mut(level).or_warn() {
            bump(count);
        }
        self.alert(cx, budget, MULTIRSV_EVENT_DEMOTE, level as u64);
    }

    /// Records an event of a frequent kind.
    #[inline]
    pub(super) fn trace(&self, cx: &mut Context, budget: &Budget, kind: u32, value: u64) {
        if Tracer::any() {
            self.record(cx, budget, kind, value);
        }
    }

    fn alert(&self, cx: &mut Context, budget: &Budget, kind: u32, value: u64) {
        self.record(cx, budget, kind, value);
        if self.alerts.raise() {
            cx.deferred.call_worker();
        }
    }

    #[inline(never)]
    fn record(&self, cx: &mut Context, budget: &Budget, kind: u32, value: u64) {
        let mut event = multirsv_event {
            time_ns: cx.now.nanos(),
            reserve: self.id,
            value,
            kind,
            ..Default::default()
        };
        for (left, level) in event.left_ns.iter_mut().zip(budget.levels()) {
            *left = level.left;
        }
        cx.events.record(event);
    }
}
