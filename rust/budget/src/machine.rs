// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! One reserve's budgets: pure, with no allocation and the time passed in.
//!
//! A *level* allows some time in each *window* of whole periods; level 0's window is the period.
//! Running draws on every level at once. The owner reports each change of [`Activity`] to
//! [`Budget::update`] and obeys the [`Verdict`]:
//!
//! ```text
//!              a level runs out, or the job ends
//!   promoted  ----------------------------------->  demoted
//!             <-----------------------------------
//!               a period starts with none empty
//! ```
//!
//! The analysis rests on three rules, whatever the owner reports:
//!
//! 1. Periods start at least one period apart, and a window is never shortened.
//! 2. No window is charged more than its budget.
//! 3. A periodic reserve cannot save budget for later in the period by sleeping. A sleep that the
//!    budget could cover is charged as if it had run; a longer one ends the job.
//!
//! [`Budget::follow_program`] lets the periods move towards the wake-ups of a program that keeps
//! its own time. Neither move lets the reserve take more from those below, in any span:
//!
//! - A period may *end early*. The drift allowance is free, and the analysis counts it. The rest is
//!   charged to every level, as if the job had run on and that time had then been cut out.
//! - A period may be *postponed*, as if its job had run without a break up to a wake-up.
//!
//! [`Budget::allow_backlog`] lets a job go on into later periods, with the budget that it has left.
//! Only a reserve that has had work all along carries any, so none is saved up for a later burst.
//!
//! Budgets are work, in nanoseconds at the speed that [`Budget::new`] was given: the module gives it
//! full speed. [`Budget::set_speeds`] says how fast time uses them up, and may change at any update.

#![deny(clippy::arithmetic_side_effects, clippy::indexing_slicing)]

mod speed;
mod window;

use core::num::NonZeroU64;
pub use speed::{Speed, Speeds};
pub use window::Level;
use window::Window;

/// Levels in a reserve, with the period's own.
pub const MAX_LEVELS: usize = 8;

/// The most periods that one job can draw budget in.
pub const MAX_BACKLOG: u64 = 64;

/// Wake-ups may stray from a program's beat by the period over this.
const BEAT_TOLERANCE: u64 = 32;

/// How much shorter than `period` a program's own period may be: 0.1%, as 30 Hz is to 29.97.
pub const fn drift_allowance(period: u64) -> u64 {
    period.div_ceil(1000)
}

/// When a reserve's work may arrive.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Arrival {
    /// At period starts, or up to `jitter` later.
    Periodic {
        /// Sleep this early in a period is free.
        jitter: u64,
    },
    /// At any time: sleep is free.
    Any,
}

/// What a reserve's members are doing, taken together.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Activity {
    /// One holds the CPU at real-time priority.
    Running,
    /// One is runnable, but preempted or demoted.
    Ready,
    /// One is blocked on a lock whose owner inherits its priority. Charged like running.
    Lending,
    /// None is runnable, and one wakes when the next period starts.
    Waiting,
    /// None is runnable.
    Asleep,
}

/// What the owner must do after an update.
#[must_use]
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Verdict {
    /// Members may hold real-time priority; if not, demote them.
    pub promoted: bool,
    /// Update again by this instant, even if nothing else happens.
    pub timer: Option<u64>,
}

/// One level's standing in its current window.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct LevelState {
    /// What each window allows.
    pub budget: u64,
    /// What is not yet spent, with any held for key jobs.
    pub left: u64,
    /// When it refills.
    pub window_end: u64,
}

/// The budgets of one reserve.
#[derive(Clone, Debug)]
pub struct Budget {
    period: NonZeroU64,
    arrival: Arrival,
    /// The speed that the budgets are stated at, and the CPU's as shares of that.
    speed: Speed,
    speeds: Speeds,
    /// How many unfinished jobs may keep their budget into the next period.
    backlog: u64,
    /// The part of `available` that they have brought. It is spent first.
    carried: u64,
    windows: [Window; MAX_LEVELS],
    level_count: usize,
    /// The least that any level can spend, kept so that a switch need not look for it.
    available: u64,
    period_number: u64,
    period_start: u64,
    period_end: u64,
    /// How early a period may end at no charge, if periods may end early at all.
    drift: Option<u64>,
    /// When this period ends if the reserve has work then. Set by a wake-up that finds no budget.
    early_end: Option<u64>,
    /// The last wake-up of a periodic reserve.
    woke_at: u64,
    activity: Activity,
    /// Time before this instant is accounted for.
    settled: u64,
    charged: u64,
    started: bool,
    anchored: bool,
    key: bool,
    next_is_key: bool,
}

impl Budget {
    /// A sleeping reserve, whose first period and windows start when it first wakes.
    ///
    /// `None` unless the period is above zero and there are 1 to [`MAX_LEVELS`] levels, the first
    /// of one period and none of zero.
    pub fn new(period: u64, arrival: Arrival, levels: &[Level], speed: Speed) -> Option<Self> {
        let sound = levels.first()?.periods == 1 && levels.iter().all(|level| level.periods > 0);
        if !sound || levels.len() > MAX_LEVELS {
            return None;
        }
        let mut budget = Self {
            period: NonZeroU64::new(period)?,
            arrival,
            speed,
            speeds: Speeds::fixed(Speed::FULL),
            backlog: 0,
            carried: 0,
            windows: [Window::default(); MAX_LEVELS],
            level_count: levels.len(),
            available: 0,
            period_number: 0,
            period_start: 0,
            period_end: 0,
            drift: None,
            early_end: None,
            woke_at: 0,
            activity: Activity::Asleep,
            settled: 0,
            charged: 0,
            started: false,
            anchored: false,
            key: false,
            next_is_key: false,
        };
        for (window, level) in budget.windows.iter_mut().zip(levels) {
            window.level = *level;
            window.budget = speed.time_for(level.work);
            window.refill();
        }
        budget.recount();
        Some(budget)
    }

    /// Accounts for the time up to `now`, from which the reserve does `activity`.
    ///
    /// Running past the verdict's timer is not carried over: the analysis allows for it.
    pub fn update(&mut self, now: u64, activity: Activity) -> Verdict {
        self.advance(now, activity);
        self.verdict(now)
    }

    /// The first half of [`Self::update`], for an owner that has more to tell before it asks for
    /// the [`Self::verdict`].
    #[inline(always)]
    pub fn advance(&mut self, now: u64, activity: Activity) {
        let wakes = activity != Activity::Asleep;
        if !self.started && wakes {
            self.started = true;
            self.woke_at = now;
            self.begin_period(now);
        }
        if self.started {
            if now >= self.period_end {
                self.roll_over(now, wakes);
            }
            self.settle(now, activity);
            if self.available == 0 && wakes && self.early_end.is_some() {
                self.end_early_if_due(now);
            }
        }
        self.activity = activity;
    }

    /// What the owner must do. `now` is the time of the last update.
    #[inline(always)]
    pub fn verdict(&self, now: u64) -> Verdict {
        let promoted = self.available > 0;
        let after = |time| now.saturating_add(time).min(self.period_end);
        let timer = match (self.activity, promoted) {
            (Activity::Asleep, _) | (Activity::Ready, true) => None,
            (Activity::Waiting, _) => Some(self.period_end),
            (Activity::Running, true) => Some(after(self.lasting(self.available))),
            (Activity::Lending, true) => Some(after(self.speeds.planned.time_for(self.available))),
            (_, false) => {
                let empty = self.windows().iter().filter(|window| window.left == 0);
                let refill = empty.fold(self.period_end, |end, w| end.max(self.window_end(w)));
                let early = self.early_end.filter(|_| refill == self.period_end);
                Some(early.unwrap_or(refill))
            }
        };
        Verdict { promoted, timer }
    }

    /// Leaves `time` of the current activity uncharged, as others above had the CPU anyway.
    ///
    /// Call it before the update that ends that time. It does not reach into a later period.
    pub fn excuse(&mut self, time: u64) {
        self.settled = self.settled.saturating_add(time);
    }

    /// Charges `work` that was done on the reserve's behalf.
    #[inline]
    pub fn charge(&mut self, work: u64) {
        let work = work.min(self.available);
        for window in self.windows_mut() {
            window.left = window.left.saturating_sub(work);
        }
        self.available = self.available.saturating_sub(work);
        self.carried = self.carried.saturating_sub(work);
        self.charged = self.charged.saturating_add(work);
    }

    /// Says how fast the CPU is from the last update on. Ask for the verdict again, for its timer.
    pub fn set_speeds(&mut self, speeds: Speeds) {
        if core::mem::replace(&mut self.speeds, speeds).planned != speeds.planned {
            self.early_end = None;
        }
    }

    /// As [`Self::set_speeds`] last had them.
    pub fn speeds(&self) -> Speeds {
        self.speeds
    }

    /// Sets the actual speed alone. `None` is the one that the budgets are stated at.
    pub fn set_pace(&mut self, pace: Option<Speed>) {
        self.speeds.actual = pace.unwrap_or(Speed::FULL);
    }

    /// As [`Self::set_pace`] last had it.
    pub fn pace(&self) -> Option<Speed> {
        Some(self.speeds.actual).filter(|&pace| pace != Speed::FULL)
    }

    /// The budget that running for `time` takes.
    pub fn spent_in(&self, time: u64) -> u64 {
        self.speeds.actual.work_in(time)
    }

    /// How long it can run on `budget`.
    pub fn lasting(&self, budget: u64) -> u64 {
        self.speeds.actual.time_for(budget)
    }

    /// Lets jobs that are due `deadline` after their periods start keep their budget until then.
    ///
    /// It changes nothing for a reserve that is open or holds budget for key jobs.
    pub fn allow_backlog(&mut self, deadline: u64) {
        let holds = self.windows().iter().any(|w| w.level.key_jobs > 0);
        let periods = deadline.div_ceil(self.period.get()).min(MAX_BACKLOG);
        if !holds && self.arrival != Arrival::Any {
            self.backlog = periods.saturating_sub(1);
        }
    }

    /// How many periods after its own a job may still be running in.
    pub fn backlog(&self) -> u64 {
        self.backlog
    }

    /// How much of [`Self::available`] is from earlier periods.
    pub fn carried(&self) -> u64 {
        self.carried
    }

    /// Gives up the rest of this period, at no cost to the longer windows.
    pub fn forfeit(&mut self) {
        let [period, ..] = &mut self.windows;
        period.left = 0;
        (self.available, self.carried) = (0, 0);
        self.early_end = None;
    }

    /// Says whether period starts keep their phase while a periodic reserve sleeps.
    ///
    /// If not, a wake-up after the period's end starts the next one. That is how the periods of a
    /// program that keeps its own time come to line up with it.
    pub fn anchor(&mut self, anchored: bool) {
        self.anchored = anchored;
        if anchored {
            self.early_end = None;
        }
    }

    /// Lets an unanchored periodic reserve line up with wake-ups that come before a period's end.
    ///
    /// Without this, one late wake-up makes every later job wait. A period may be shorter by
    /// `drift` at no charge; the analysis counts [`drift_allowance`].
    pub fn follow_program(&mut self, drift: u64) {
        self.drift = Some(drift);
    }

    /// Makes this period a key job's, which frees one held budget in each window.
    pub fn mark_key(&mut self) {
        if !core::mem::replace(&mut self.key, true) {
            for window in self.windows_mut() {
                window.keys_left = window.keys_left.saturating_sub(1);
            }
            self.recount_mid_period();
        }
    }

    /// Makes the next period a key job's.
    pub fn mark_next_key(&mut self) {
        self.next_is_key = true;
    }

    /// Stretches this period, so that the next starts every window at once.
    ///
    /// Returns when: `not_before`, or the end of the current windows if that is later.
    pub fn align(&mut self, not_before: u64) -> u64 {
        let ends = self.levels().map(|level| level.window_end);
        self.period_end = ends.fold(not_before, u64::max);
        self.early_end = None;
        self.started = true;
        for window in self.windows_mut() {
            window.periods_after = 0;
        }
        self.period_end
    }

    /// Takes back the part of a stretch that lies beyond `end`.
    ///
    /// `end` must be no sooner than [`Self::align`] gave in this period when it was asked for 0.
    pub fn unstretch(&mut self, end: u64) {
        // The period may have been postponed since.
        let soonest = self.period_start.saturating_add(self.period.get());
        self.period_end = self.period_end.min(end.max(soonest));
        self.early_end = None;
    }

    /// Restates the budgets for a new speed. The work spent stays spent.
    pub fn set_speed(&mut self, speed: Speed) {
        let old = core::mem::replace(&mut self.speed, speed);
        if old == speed {
            return;
        }
        self.early_end = None;
        for window in self.windows_mut() {
            let spent = old.work_in(window.budget.saturating_sub(window.left));
            window.budget = speed.time_for(window.level.work);
            window.left = window.budget.saturating_sub(speed.time_for(spent));
        }
        self.recount_mid_period();
    }

    /// Takes over from `old`, a reserve of another shape, so that the change mints nothing.
    ///
    /// The period goes on from `old`'s start. Each level has spent what `old`'s level of the same
    /// rank had, or its last one. Its window runs for as many periods as that one's still would,
    /// up to its own length, and then on until it is in step with the longest.
    pub fn succeed(&mut self, old: &Self) {
        if !old.started {
            return;
        }
        let (speed, last) = (self.speed, old.windows().last());
        for (rank, window) in self.windows_mut().iter_mut().enumerate() {
            let Some(before) = old.windows().get(rank).or(last) else {
                continue;
            };
            let spent = old.speed.work_in(before.budget.saturating_sub(before.left));
            window.left = window.budget.saturating_sub(speed.time_for(spent));
            window.periods_after = window.periods_after.min(before.periods_after);
        }
        // The analysis counts on all windows sharing an edge.
        let edge = self.windows().last().map_or(0, |w| w.periods_after);
        for window in self.windows_mut() {
            let periods = window.level.periods;
            let in_step = edge.checked_rem(periods).unwrap_or(0);
            let too_soon = in_step < window.periods_after;
            window.periods_after = in_step.saturating_add(if too_soon { periods } else { 0 });
        }
        self.begin_period(old.period_start);
        self.started = true;
        self.anchored = old.anchored;
        self.woke_at = old.woke_at;
        self.period_number = old.period_number;
        self.charged = old.charged;
        self.recount();
    }

    /// What may be spent now, as of the last update.
    pub fn available(&self) -> u64 {
        self.available
    }

    /// The longest level with nothing to spend, which is the one that the reserve waits for.
    pub fn empty_level(&self) -> Option<usize> {
        let job = self.job_budget();
        self.windows().iter().rposition(|w| w.spendable(job) == 0)
    }

    /// Each level's standing, as of the last update.
    pub fn levels(&self) -> impl Iterator<Item = LevelState> + '_ {
        self.windows().iter().map(|window| LevelState {
            budget: window.budget,
            left: window.left,
            window_end: self.window_end(window),
        })
    }

    /// The speed that the budgets are scaled for.
    pub fn speed(&self) -> Speed {
        self.speed
    }

    /// The activity last reported.
    pub fn activity(&self) -> Activity {
        self.activity
    }

    /// Periods before the current one.
    pub fn period_number(&self) -> u64 {
        self.period_number
    }

    /// When the current period started.
    pub fn period_start(&self) -> u64 {
        self.period_start
    }

    /// When the next period may start, unless there is an [`Self::early_end`].
    pub fn period_end(&self) -> u64 {
        self.period_end
    }

    /// When the next period starts instead, if the reserve has work then.
    pub fn early_end(&self) -> Option<u64> {
        self.early_end
    }

    /// What has been charged in all.
    pub fn charged(&self) -> u64 {
        self.charged
    }

    /// As [`Self::anchor`] last had it.
    pub fn is_anchored(&self) -> bool {
        self.anchored
    }

    /// Whether this period is a key job's.
    pub fn is_key(&self) -> bool {
        self.key
    }

    fn windows(&self) -> &[Window] {
        self.windows.get(..self.level_count).unwrap_or_default()
    }

    fn windows_mut(&mut self) -> &mut [Window] {
        self.windows.get_mut(..self.level_count).unwrap_or_default()
    }

    fn job_budget(&self) -> u64 {
        let [period, ..] = &self.windows;
        period.budget
    }

    /// How long what it has spent in this period would take at the planned speed.
    fn time_spent(&self) -> u64 {
        let [period, ..] = &self.windows;
        let spent = period.budget.saturating_sub(period.left);
        self.speeds.planned.time_for(spent)
    }

    fn window_end(&self, window: &Window) -> u64 {
        let rest = self
            .period
            .get()
            .saturating_mul(window.periods_after.into());
        self.period_end.saturating_add(rest)
    }

    fn recount(&mut self) {
        let job = self.job_budget();
        let least = self.windows().iter().map(|w| w.spendable(job)).min();
        self.available = least.unwrap_or(0);
    }

    /// Budget that turns up while a periodic reserve is demoted would be spent late, as after a
    /// sleep. So it pays as if it had run since the period began.
    fn recount_mid_period(&mut self) {
        let was_empty = self.available == 0;
        self.recount();
        if let (true, Arrival::Periodic { jitter }) = (was_empty, self.arrival) {
            let paid_until = self
                .period_start
                .saturating_add(jitter)
                .saturating_add(self.time_spent());
            self.charge_sleep(self.settled.saturating_sub(paid_until));
        }
    }

    fn charge_sleep(&mut self, slept: u64) {
        if slept == 0 {
            return;
        }
        let work = self.speeds.planned.work_in(slept);
        if work < self.available {
            self.charge(work);
        } else if self.available > 0 {
            self.forfeit();
        }
    }

    fn begin_period(&mut self, start: u64) {
        self.period_start = start;
        self.period_end = start.saturating_add(self.period.get());
        self.settled = start;
        self.early_end = None;
    }

    /// Moves to the period that holds `now`.
    #[inline(never)]
    fn roll_over(&mut self, now: u64, wakes: bool) {
        let follows_wake_ups =
            self.activity == Activity::Asleep && !self.anchored && self.arrival != Arrival::Any;
        if follows_wake_ups {
            if !wakes {
                return;
            }
            self.woke_at = now;
        }
        self.charge_activity(self.period_end);
        let late = now.saturating_sub(self.period_end);
        let into_period = match (follows_wake_ups, self.drift, self.arrival) {
            (false, ..) => late % self.period,
            // A wake-up within the jitter must not move the periods past the next, punctual one.
            (true, Some(drift), Arrival::Periodic { jitter }) => {
                jitter.min(late.saturating_add(drift))
            }
            (true, ..) => 0,
        };
        let skipped = late.saturating_sub(into_period) / self.period;
        self.enter_period(now.saturating_sub(into_period), skipped.saturating_add(1));
    }

    /// Starts the period that comes `periods` after this one.
    fn enter_period(&mut self, start: u64, periods: u64) {
        self.begin_period(start);
        self.period_number = self.period_number.saturating_add(periods);
        if self.backlog == 0 {
            self.pass(periods, 0);
        } else {
            self.pass_with_backlog(periods);
        }
        self.key = false;
        if core::mem::take(&mut self.next_is_key) {
            self.mark_key();
        }
        // The waiter's job arrived with the period, however late its wake-up is.
        if self.activity == Activity::Waiting {
            self.activity = Activity::Ready;
        }
    }

    fn pass(&mut self, periods: u64, carried: u64) {
        for window in self.windows_mut() {
            window.pass(periods, carried);
        }
        self.carried = carried;
        self.recount();
    }

    /// Each period that has begun while the reserve had work adds to what it may spend.
    #[cold]
    fn pass_with_backlog(&mut self, periods: u64) {
        let most = self.job_budget().saturating_mul(self.backlog);
        let unnoticed = periods.saturating_sub(1).min(self.backlog);
        let carried = match self.activity {
            Activity::Asleep => return self.pass(periods, 0),
            Activity::Waiting => 0,
            _ => self.available.min(most),
        };
        self.pass(periods.saturating_sub(unnoticed), carried);
        for _ in 0..unnoticed {
            self.pass(1, self.available.min(most));
        }
    }

    /// Accounts for the sleep that a periodic reserve ends at `now`.
    #[inline(never)]
    fn wake(&mut self, now: u64, jitter: u64) {
        let from = self.settled.max(self.period_start.saturating_add(jitter));
        let slept = now.saturating_sub(from);
        // The jitter is this period's job's, and spares nothing that an earlier one has left.
        if self.carried > 0 {
            let early = from.min(now).saturating_sub(self.settled);
            self.charge(self.carried.min(self.speeds.planned.work_in(early)));
        }
        let woke_before = core::mem::replace(&mut self.woke_at, now);
        let Some(drift) = self.drift.filter(|_| !self.anchored) else {
            return self.charge_sleep(slept);
        };
        let gain = drift.saturating_add(self.speeds.planned.time_for(self.available));
        let early_end = self.period_end.saturating_sub(gain);
        // The last job ran into this period, and the next has come on the program's beat. To charge
        // the sleep between them would take the very budget that the program can catch up with.
        let is_one_job = self.available > 0 && self.carried == 0;
        // One that wakes within its jitter and finds a whole budget has nothing to catch up with.
        let is_behind = slept > 0 || self.time_spent() > 0;
        let carried_over = woke_before < self.period_start && is_one_job && is_behind;
        if self.backlog > 0 && now.saturating_add(drift) >= self.period_end {
            // A budget can outlast the period, and must not go on the sleep between two jobs.
            self.forfeit();
        } else if carried_over && self.is_whole_periods(now.saturating_sub(woke_before), jitter) {
            // Each period gains the unspent budget in either direction, so take the shorter way.
            let spent = self.time_spent();
            if early_end.saturating_sub(now) > spent.saturating_add(jitter) {
                return self.postpone(now.saturating_sub(spent).saturating_sub(jitter));
            }
            self.forfeit();
        } else {
            self.charge_sleep(slept);
        }
        if self.available == 0 {
            self.early_end.get_or_insert(early_end);
        }
    }

    /// Moves this period's start to `start` if that is later. A stretched end is never shortened.
    fn postpone(&mut self, start: u64) {
        self.period_start = self.period_start.max(start);
        self.period_end = self.period_end.max(start.saturating_add(self.period.get()));
        self.early_end = None;
    }

    /// Whether `time` is one or more periods, as well as a program's wake-ups can keep to that.
    fn is_whole_periods(&self, time: u64, jitter: u64) -> bool {
        let tolerance = (self.period.get() / BEAT_TOLERANCE)
            .saturating_add(jitter)
            .saturating_add(drift_allowance(time));
        let latest = time.saturating_add(tolerance);
        latest >= self.period.get() && latest % self.period <= tolerance.saturating_mul(2)
    }

    /// Starts the next period now if it may, and charges the time that this cuts out.
    fn end_early_if_due(&mut self, now: u64) {
        let (Some(end), Some(drift)) = (self.early_end, self.drift) else {
            return;
        };
        if now < end {
            return;
        }
        let cut = self.period_end.saturating_sub(drift).saturating_sub(now);
        let cut = self.speeds.planned.work_in(cut);
        for window in self.windows_mut() {
            window.left = window.left.saturating_sub(cut);
        }
        self.charged = self.charged.saturating_add(cut);
        self.enter_period(now, 1);
    }

    /// Charges any running or lending from the last update `until` then.
    #[inline(always)]
    fn charge_activity(&mut self, until: u64) {
        let time = until.saturating_sub(self.settled);
        match self.activity {
            _ if time == 0 => {}
            Activity::Running => self.charge(self.spent_in(time)),
            Activity::Lending => self.charge(self.speeds.planned.work_in(time)),
            _ => {}
        }
    }

    /// Charges the time since the last update, which lies in one period.
    #[inline(always)]
    fn settle(&mut self, now: u64, next: Activity) {
        match (self.activity, self.arrival) {
            (Activity::Running | Activity::Lending, _) => self.charge_activity(now),
            (Activity::Waiting | Activity::Asleep, Arrival::Periodic { jitter }) => {
                // Only a wake-up shows whether the sleep was within the job or after it.
                if matches!(next, Activity::Waiting | Activity::Asleep) {
                    return;
                }
                self.wake(now, jitter);
            }
            _ => {}
        }
        self.settled = now;
    }
}
