// SPDX-License-Identifier: GPL-2.0

//! The one place that charges a budget. Budgets are work, so the CPU may have any speed.
//!
//! Each event that touches a reserve goes through the same three steps:
//!
//! 1. [`Account::settle`] charges the time since the last event, by what the reserve was doing.
//! 2. The event changes the reserve's state, and may bring a [`Charge`] of its own.
//! 3. [`Account::begin`] takes in what the reserve does from now, and says how long that may last.

use crate::abi::uapi::*;
use crate::budget::costs::Cost;
use crate::budget::machine::{self, Activity, Arrival, Budget, Level, Speed, Speeds};
use crate::os::cpu::{release_lead, wakeup_cost};
use crate::os::warn::impossible;
use crate::sched::units::{Duration, Instant};
use core::mem::{replace, take};

kernel::static_assert!(machine::MAX_LEVELS == MULTIRSV_MAX_LEVELS as usize);
kernel::static_assert!(machine::MAX_BACKLOG == MULTIRSV_MAX_BACKLOG as u64);

/// Rounding time into work moves a budget's end by nanoseconds, which is not worth a new timer.
const ROUNDING_NS: u64 = 16;

/// What a reserve is doing.
#[derive(Clone, Copy)]
pub(crate) struct Usage {
    pub(crate) activity: Activity,
    /// How many other CPUs are running at its priority.
    pub(crate) remote: u32,
    /// How many demotions its budget must leave room for.
    pub(crate) demotions: u32,
    pub(crate) speeds: Speeds,
}

/// What a reserve pays for besides time.
#[derive(Clone, Copy)]
pub(crate) enum Charge {
    /// Waking a member. The analysis allows for the first in each period, which is free.
    WakeUp(Cost),
    /// Work of the module's for this reserve, which took so long.
    Overhead(Duration),
    /// A member has broken a rule, which costs the rest of the period.
    Penalty,
}

#[derive(Clone)]
pub(crate) struct Account {
    budget: Budget,
    period: Duration,
    /// Sleep within a job is charged.
    periodic: bool,
    /// Time before this is settled.
    now: Instant,
    /// When the activity last changed.
    since: Instant,
    remote: u32,
    /// Time that is not settled, or is part of a sleep, and that went on other reserves.
    spared: Duration,
    /// The number of the last period with a wake-up.
    woke_in: Option<u64>,
    timer: Instant,
    /// The work charged before the planned speed last changed, and the time that it stood for.
    charged_before: (u64, Duration),
}

impl Account {
    /// `None` only for a `spec` that validation refuses.
    pub(super) fn new(spec: &multirsv_reserve) -> Option<Self> {
        let levels = spec.levels.map(|level| Level {
            work: level.budget_ns,
            periods: level.periods,
            key_jobs: level.key_jobs,
        });
        let levels = levels.get(..spec.level_count as usize)?;
        let periodic = spec.flags & MULTIRSV_RESERVE_ANY_ARRIVAL == 0;
        let jitter = spec.jitter_ns;
        let arrival = match periodic {
            true => Arrival::Periodic { jitter },
            false => Arrival::Any,
        };
        let mut budget = Budget::new(spec.period_ns, arrival, levels, Speed::FULL)?;
        budget.follow_program(machine::drift_allowance(spec.period_ns));
        budget.allow_backlog(spec.deadline_ns);
        Some(Self {
            budget,
            period: Duration::from_nanos(spec.period_ns),
            periodic,
            now: Instant::default(),
            since: Instant::default(),
            remote: 0,
            spared: Duration::ZERO,
            woke_in: None,
            timer: Instant::NEVER,
            charged_before: (0, Duration::ZERO),
        })
    }

    /// Leaves `time` out of the next settlement, as it went on other reserves.
    pub(crate) fn spare(&mut self, time: Duration) {
        self.spared = self.spared.plus(time);
    }

    /// Charges the time up to `now`. A sleep is charged when it ends.
    #[inline]
    pub(crate) fn settle(&mut self, now: Instant) {
        let elapsed = now.since(replace(&mut self.now, now));
        let (activity, period) = (self.budget.activity(), self.budget.period_number());
        if self.remote > 0 {
            let time = elapsed.times(self.remote).nanos();
            self.budget.charge(self.planned().work_in(time));
        }
        let (charged, mut spared) = (self.budget.charged(), Duration::ZERO);
        if self.spared != Duration::ZERO && !is_asleep(activity) {
            spared = take(&mut self.spared);
            // Only others can have held back the timer of the period's end.
            let late = now.since(self.period_end()).min(spared);
            self.budget.excuse(spared.minus(late).nanos());
            if late != Duration::ZERO {
                self.budget.advance(self.budget.period_end(), activity);
                self.budget.excuse(late.nanos());
            }
        }
        self.budget.advance(now.nanos(), activity);
        if self.budget.period_number() != period {
            self.spared = Duration::ZERO;
        } else if cfg!(debug_assertions) && activity == Activity::Running && self.has_budget() {
            // Time is conserved: each nanosecond of running was spared or has been charged.
            let work = self.budget.spent_in(elapsed.minus(spared).nanos());
            if charged.saturating_add(work) != self.budget.charged() {
                impossible();
            }
        }
    }

    /// Charges a sleep that ended `at` that instant. Reserves above may have held the news back.
    pub(super) fn end_sleep(&mut self, at: Instant) {
        let at = at.max(self.since).min(self.now);
        let spared = take(&mut self.spared).minus(self.now.since(at));
        self.budget.excuse(spared.nanos());
        self.budget.advance(at.nanos(), Activity::Ready);
        if at < self.now {
            self.budget.advance(self.now.nanos(), Activity::Ready);
        }
    }

    /// Returns whether it had to pay.
    pub(crate) fn charge(&mut self, charge: Charge) -> bool {
        let period = Some(self.budget.period_number());
        match charge {
            Charge::WakeUp(_) if replace(&mut self.woke_in, period) != period => return false,
            Charge::WakeUp(cost) => self.budget.charge(cost.scaled(wakeup_cost())),
            Charge::Overhead(time) => self.budget.charge(self.budget.spent_in(time.nanos())),
            Charge::Penalty => self.budget.forfeit(),
        }
        true
    }

    /// Returns when to settle again, even if nothing happens.
    #[inline]
    pub(super) fn begin(&mut self, usage: Usage) -> Instant {
        if usage.speeds != self.budget.speeds() {
            self.set_speeds(usage.speeds);
        }
        if usage.activity != self.budget.activity() {
            self.budget.advance(self.now.nanos(), usage.activity);
            self.since = self.now;
        }
        self.remote = usage.remote;
        let mut timer = match (usage.remote, usage.demotions) {
            (0, 0) => Instant::NEVER,
            _ => self.early_end(usage),
        };
        if let Some(end) = self.budget.verdict(self.now.nanos()).timer {
            timer = timer.min(Instant::from_nanos(end));
        }
        if self.timer <= self.now || self.timer.nanos().abs_diff(timer.nanos()) > ROUNDING_NS {
            self.timer = timer;
        }
        self.timer
    }

    /// When the budget ends, if several CPUs draw on it or several demotions must fit in it.
    #[cold]
    fn early_end(&mut self, usage: Usage) -> Instant {
        let runs = usage.activity == Activity::Running;
        let demotions = if runs { usage.demotions } else { 0 };
        let held = Cost::Demotion.scaled(wakeup_cost());
        let held = held.saturating_mul(demotions.into());
        let left = self.budget.available().saturating_sub(held);
        if left == 0 && demotions > 0 && self.has_budget() {
            self.budget.forfeit();
        }
        let time = match usage.remote {
            _ if left == 0 => return Instant::NEVER,
            0 if runs => Duration::from_nanos(self.budget.lasting(left)),
            0 => return Instant::NEVER,
            remote => self.time_for(left).over(remote.saturating_add(runs.into())),
        };
        self.now.plus(time).min(self.period_end())
    }

    #[cold]
    fn set_speeds(&mut self, speeds: Speeds) {
        self.charged_before = (self.budget.charged(), self.charged());
        self.budget.set_speeds(speeds);
    }

    /// Carries on from `old`, whose reserve had another shape.
    pub(super) fn succeed(&mut self, old: &Self) {
        self.budget.set_speeds(old.budget.speeds());
        self.budget.succeed(&old.budget);
        self.budget.anchor(old.is_paced());
        (self.now, self.since) = (old.now, old.now);
        self.charged_before = old.charged_before;
    }

    pub(super) fn set_deadline(&mut self, deadline: Duration) {
        self.budget.allow_backlog(deadline.nanos());
    }

    /// Says whether members call `WAIT`. If so, periods keep their phase while they sleep.
    pub(crate) fn set_paced(&mut self, paced: bool) {
        self.budget.anchor(paced);
    }

    /// Makes this period a key job's, or else the `next`.
    pub(crate) fn mark_key(&mut self, next: bool) {
        match next {
            true => self.budget.mark_next_key(),
            false => self.budget.mark_key(),
        }
    }

    /// See [`Budget::align`].
    pub(crate) fn align(&mut self, not_before: Instant) -> Instant {
        Instant::from_nanos(self.budget.align(not_before.nanos()))
    }

    /// See [`Budget::unstretch`].
    pub(crate) fn unstretch(&mut self, end: Instant) {
        self.budget.unstretch(end.nanos());
    }

    pub(crate) fn budget(&self) -> &Budget {
        &self.budget
    }

    pub(crate) fn now(&self) -> Instant {
        self.now
    }

    pub(crate) fn is_paced(&self) -> bool {
        self.budget.is_anchored()
    }

    pub(crate) fn has_budget(&self) -> bool {
        self.budget.available() > 0
    }

    pub(crate) fn is_asleep(&self) -> bool {
        is_asleep(self.budget.activity())
    }

    /// Whether it is paying for time in which it does not run, because it could have.
    pub(crate) fn pays_while_off_cpu(&self) -> bool {
        (self.periodic && self.is_asleep()) || self.budget.activity() == Activity::Lending
    }

    /// How long a job that is asleep could yet go on for.
    pub(crate) fn suspended_job(&self) -> Duration {
        match self.periodic && self.budget.activity() == Activity::Asleep {
            true => self.time_for(self.budget.available()),
            false => Duration::ZERO,
        }
    }

    /// How long `work` takes at the planned speed. The ABI states budgets so.
    pub(crate) fn time_for(&self, work: u64) -> Duration {
        Duration::from_nanos(self.planned().time_for(work))
    }

    /// All that it has been charged, as time at the speed that was planned then.
    pub(crate) fn charged(&self) -> Duration {
        let (work, time) = self.charged_before;
        time.plus(self.time_for(self.budget.charged().saturating_sub(work)))
    }

    pub(crate) fn period(&self) -> Duration {
        self.period
    }

    pub(crate) fn period_end(&self) -> Instant {
        Instant::from_nanos(self.budget.period_end())
    }

    /// The soonest that the next period can start.
    pub(crate) fn next_period(&self) -> Instant {
        Instant::from_nanos(self.budget.early_end().unwrap_or(self.budget.period_end()))
    }

    /// An instant of the budget's, as members see it.
    ///
    /// The budget of a paced reserve runs a little ahead, so that waking a waiter is over by the
    /// time that its period starts. The analysis holds for any phase.
    pub(crate) fn shown(&self, nanos: u64) -> Instant {
        let lead = if self.is_paced() { release_lead() } else { 0 };
        Instant::from_nanos(nanos.saturating_add(lead))
    }

    fn planned(&self) -> Speed {
        self.budget.speeds().planned
    }
}

fn is_asleep(activity: Activity) -> bool {
    matches!(activity, Activity::Asleep | Activity::Waiting)
}
