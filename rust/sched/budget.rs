// SPDX-License-Identifier: GPL-2.0

//! The budget machine, which counts in plain nanoseconds, in the module's units.

use super::units::{Duration, Instant, Work};
use crate::abi::uapi::*;
use crate::budget::machine::{self, Arrival, Level};
pub(crate) use crate::budget::machine::{Activity, LevelState, Speed, MAX_LEVELS};
use crate::budget::sprint::{Gears, Interference, Progress, Sprinter, KNOTS};

kernel::static_assert!(MAX_LEVELS == MULTIRSV_MAX_LEVELS as usize);
kernel::static_assert!(KNOTS == MULTIRSV_KNOTS as usize);
kernel::static_assert!(machine::MAX_BACKLOG == MULTIRSV_MAX_BACKLOG as u64);

/// `None` for a clock that is all zero.
pub(crate) fn speed_of(clock: &multirsv_clock) -> Option<Speed> {
    Speed::new(clock.speed_num, clock.speed_den)
}

#[must_use]
pub(crate) struct Verdict {
    pub(crate) has_budget: bool,
    /// Update again by then, even if nothing happens.
    pub(crate) timer: Instant,
}

/// See [`machine::Budget`] for what each method does.
#[derive(Clone)]
pub(crate) struct Budget {
    machine: machine::Budget,
    period: Duration,
    periodic: bool,
}

impl Budget {
    /// `None` only for a `spec` that validation refuses.
    pub(crate) fn new(spec: &multirsv_reserve, speed: Speed) -> Option<Self> {
        let levels = spec.levels.map(|level| Level {
            work: level.budget_ns,
            periods: level.periods,
            key_jobs: level.key_jobs,
        });
        let levels = levels.get(..spec.level_count as usize)?;
        let periodic = spec.flags & MULTIRSV_RESERVE_ANY_ARRIVAL == 0;
        let arrival = match periodic {
            true => Arrival::Periodic {
                jitter: spec.jitter_ns,
            },
            false => Arrival::Any,
        };
        let mut machine = machine::Budget::new(spec.period_ns, arrival, levels, speed)?;
        machine.follow_program(machine::drift_allowance(spec.period_ns));
        machine.allow_backlog(spec.deadline_ns);
        Some(Self {
            machine,
            period: Duration::from_nanos(spec.period_ns),
            periodic,
        })
    }

    #[inline]
    pub(crate) fn update(&mut self, now: Instant, activity: Activity) -> Verdict {
        let verdict = self.machine.update(now.nanos(), activity);
        Verdict {
            has_budget: verdict.promoted,
            timer: verdict.timer.map_or(Instant::NEVER, Instant::from_nanos),
        }
    }

    pub(crate) fn excuse(&mut self, time: Duration) {
        self.machine.excuse(time.nanos());
    }

    pub(crate) fn charge(&mut self, time: Duration) {
        self.machine.charge(time.nanos());
    }

    /// Charges for `time` on the CPU, as if it had run.
    pub(crate) fn charge_for(&mut self, time: Duration) {
        self.machine.charge(self.machine.spent_in(time.nanos()));
    }

    pub(crate) fn lasting(&self, budget: Duration) -> Duration {
        Duration::from_nanos(self.machine.lasting(budget.nanos()))
    }

    #[inline]
    pub(crate) fn pace(&self) -> Option<Speed> {
        self.machine.pace()
    }

    pub(crate) fn set_pace(&mut self, pace: Option<Speed>) {
        self.machine.set_pace(pace);
    }

    pub(crate) fn allow_backlog(&mut self, deadline: Duration) {
        self.machine.allow_backlog(deadline.nanos());
    }

    pub(crate) fn backlog(&self) -> u64 {
        self.machine.backlog()
    }

    /// What follows the jobs of `spec`, which this is the budget of, if they may need a sprint.
    pub(crate) fn sprinter(&self, spec: &multirsv_reserve, gears: Gears) -> Option<Sprinter> {
        let interference = Interference {
            horizon: Some(spec.horizon_ns).filter(|&horizon| horizon != 0)?,
            within: spec.interference_ns,
        };
        let job = self.levels().map(|level| level.budget).min()?;
        Some(Sprinter::new(gears, interference, job, spec.jitter_ns))
    }

    pub(crate) fn progress(&self, activity: Activity, wakes_at: Instant) -> Progress {
        Progress {
            activity,
            cruises: self.machine.pace().is_some(),
            period_start: self.machine.period_start(),
            left: self.machine.available(),
            wakes_at: wakes_at.nanos(),
        }
    }

    pub(crate) fn forfeit(&mut self) {
        self.machine.forfeit();
    }

    pub(crate) fn anchor(&mut self, anchored: bool) {
        self.machine.anchor(anchored);
    }

    pub(crate) fn mark_key(&mut self) {
        self.machine.mark_key();
    }

    pub(crate) fn mark_next_key(&mut self) {
        self.machine.mark_next_key();
    }

    pub(crate) fn align(&mut self, not_before: Instant) -> Instant {
        Instant::from_nanos(self.machine.align(not_before.nanos()))
    }

    pub(crate) fn unstretch(&mut self, end: Instant) {
        self.machine.unstretch(end.nanos());
    }

    pub(crate) fn set_speed(&mut self, speed: Speed) {
        self.machine.set_speed(speed);
    }

    pub(crate) fn succeed(&mut self, old: &Self) {
        self.machine.succeed(&old.machine);
    }

    pub(crate) fn time_for(&self, work: Work) -> Duration {
        Duration::from_nanos(self.machine.speed().time_for(work.nanos()))
    }

    pub(crate) fn available(&self) -> Duration {
        Duration::from_nanos(self.machine.available())
    }

    pub(crate) fn charged(&self) -> Duration {
        Duration::from_nanos(self.machine.charged())
    }

    pub(crate) fn empty_level(&self) -> Option<usize> {
        self.machine.empty_level()
    }

    pub(crate) fn levels(&self) -> impl Iterator<Item = LevelState> + '_ {
        self.machine.levels()
    }

    pub(crate) fn activity(&self) -> Activity {
        self.machine.activity()
    }

    pub(crate) fn is_key(&self) -> bool {
        self.machine.is_key()
    }

    pub(crate) fn period(&self) -> Duration {
        self.period
    }

    pub(crate) fn period_number(&self) -> u64 {
        self.machine.period_number()
    }

    pub(crate) fn period_start(&self) -> Instant {
        Instant::from_nanos(self.machine.period_start())
    }

    pub(crate) fn period_end(&self) -> Instant {
        Instant::from_nanos(self.machine.period_end())
    }

    /// The soonest that the next period can start.
    pub(crate) fn next_period(&self) -> Instant {
        let early = self.machine.early_end().map(Instant::from_nanos);
        early.unwrap_or(self.period_end())
    }

    /// How long a job that is asleep could yet go on for. Only a periodic reserve has such jobs.
    pub(crate) fn suspended_job(&self) -> Option<Duration> {
        (self.periodic && self.activity() == Activity::Asleep).then(|| self.available())
    }
}
