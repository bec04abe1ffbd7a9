// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! When an adaptive clock must be fast: pure, with no allocation and the time passed in.
//!
//! The clock has two speeds. It *cruises*, and *sprints* when some job could otherwise miss its
//! deadline. All work here is stated as time at the sprint speed, so cruising for `t` does
//! `pace * t` of it, and sprinting does `(1 - pace) * t` more.
//!
//! The planner gives a reserve its [`Interference`]: the most that others can take from any span.
//! A job with `left` to do, and `span` to its deadline, is then short by at most
//!
//! ```text
//! shortfall = left + interference(span) - pace * span
//! ```
//!
//! and the clock must be fast for the last `shortfall / (1 - pace)` of the span. That holds from
//! any instant, so each look at a job can only put its sprint off. Most jobs end before it.
//!
//! A change takes time, and cannot be taken back. So the clock slows down only if no sprint can be
//! asked for before that change is over. The planner sees to it for jobs that are yet to come.

#![deny(clippy::arithmetic_side_effects, clippy::indexing_slicing)]

use super::machine::{Activity, Speed};

/// Entries in a table of [`Interference`].
pub const KNOTS: usize = 16;

const NEVER: u64 = u64::MAX;
/// How often to work out where a running job will be when its sprint is due.
const LOOKS_AHEAD: usize = 6;
/// A sprint is asked for at least this long, which bounds the cost of changes.
const SHORTEST_SPRINT: u64 = 3_000_000;

/// The two speeds of an adaptive clock.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Gears {
    pace: Speed,
    gain: Speed,
    change: u64,
}

impl Gears {
    /// `change` is the longest from asking for a speed to having it.
    ///
    /// `None` unless `cruise` is the slower.
    pub fn new(cruise: Speed, sprint: Speed, change: u64) -> Option<Self> {
        let pace = cruise.over(sprint)?;
        Some(Self {
            pace,
            gain: pace.rest()?,
            change,
        })
    }

    /// The cruise speed, as a share of the sprint speed.
    pub fn pace(self) -> Speed {
        self.pace
    }

    /// What is left of the sprint speed after [`Self::pace`].
    pub fn gain(self) -> Speed {
        self.gain
    }

    /// The longest from asking for a speed to having it.
    pub fn change(self) -> u64 {
        self.change
    }

    /// The least time from asking for a sprint to giving it up.
    pub fn shortest_sprint(self) -> u64 {
        self.change.saturating_mul(2).max(SHORTEST_SPRINT)
    }
}

/// The most that a job can lose to others, while the clock is at least at its cruise speed.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Interference {
    /// A job must end this long after its period starts.
    pub horizon: u64,
    /// For the spans of [`Self::span`], rising.
    pub within: [u64; KNOTS],
}

impl Interference {
    /// The span that entry number `knot` is for. The last is the horizon, or a hair more.
    pub fn span(&self, knot: usize) -> u64 {
        self.gap().saturating_mul(knot.saturating_add(1) as u64)
    }

    /// How long before its deadline a job with `left` to do in `span` must ask for a sprint.
    /// `None` if it needs none.
    pub fn notice(&self, gears: Gears, left: u64, span: u64) -> Option<u64> {
        let span = span.min(self.horizon);
        let needs = left.saturating_add(self.at(gears, span));
        let shortfall = needs.checked_sub(gears.pace.work_in(span))?;
        (shortfall > 0).then(|| gears.gain.time_for(shortfall).saturating_add(gears.change))
    }

    fn gap(&self) -> u64 {
        self.horizon.div_ceil(KNOTS as u64)
    }

    /// Interference never falls, and between two entries it grows no faster than the clock works.
    fn at(&self, gears: Gears, span: u64) -> u64 {
        let (above, gap) = (span.checked_div(self.gap()).unwrap_or(0), self.gap());
        let entry = |knot: u64| self.within.get(knot as usize).copied();
        let since = span.saturating_sub(above.saturating_mul(gap));
        let below = above.checked_sub(1).and_then(entry);
        let grown = below.map(|below| below.saturating_add(gears.pace.work_in(since)));
        grown.unwrap_or(NEVER).min(entry(above).unwrap_or(NEVER))
    }
}

/// What a reserve is doing, as its budget has just been told.
#[derive(Clone, Copy, Debug)]
pub struct Progress {
    /// `Waiting` means that its job is over. After `Asleep` it may go on.
    pub activity: Activity,
    /// The clock is slow. A running reserve must be looked at whenever that changes.
    pub cruises: bool,
    /// When its period started.
    pub period_start: u64,
    /// What it may spend now.
    pub left: u64,
    /// When a timer or a refill gives it work, if that may be seen only later.
    pub wakes_at: u64,
}

/// What one reserve asks of the clock.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[must_use]
pub struct Need {
    /// Ask for a sprint then, unless the reserve is looked at first. `u64::MAX` is never.
    pub from: u64,
    /// Its job sleeps. Between these instants it starts no sprint, but could wake and need one.
    pub asleep: Option<(u64, u64)>,
}

/// Follows the jobs of a reserve that cannot always do with the cruise speed.
#[derive(Clone, Debug)]
pub struct Sprinter {
    gears: Gears,
    interference: Interference,
    jitter: u64,
    /// From a job's latest release until it asks for a sprint, if it gets nothing meanwhile.
    patience: u64,
    /// The period and what was left in it, when it was last looked at.
    seen: Option<(u64, u64)>,
    /// When this job asks for a sprint, if it runs no more.
    request: u64,
    /// What was last answered for this job.
    promised: u64,
    /// A sleep that goes on beyond this has ended the job.
    resumable_until: Option<u64>,
}

impl Sprinter {
    /// For jobs of up to `budget`, which are released up to `jitter` after their periods start.
    pub fn new(gears: Gears, interference: Interference, budget: u64, jitter: u64) -> Self {
        let span = interference.horizon.saturating_sub(jitter);
        let notice = interference.notice(gears, budget, span);
        Self {
            gears,
            interference,
            jitter,
            patience: notice.map_or(NEVER, |notice| span.saturating_sub(notice)),
            seen: None,
            request: NEVER,
            promised: NEVER,
            resumable_until: None,
        }
    }

    /// Whether a job that comes just as the clock slows down can wait for that to be over.
    pub fn is_in_time(&self) -> bool {
        // Patience stops at zero, which would do for a change that takes no time.
        self.patience >= self.gears.change.max(1)
    }

    /// Takes in the reserve's `progress` at `now`.
    pub fn update(&mut self, now: u64, progress: Progress) -> Need {
        let Progress {
            activity,
            cruises,
            period_start,
            left,
            wakes_at,
        } = progress;
        let release = period_start.saturating_add(self.jitter);
        // A job that is marked as key can find more budget than it had.
        let seen = self.seen.replace((period_start, left));
        if !seen.is_some_and(|(start, had)| start == period_start && had >= left) {
            self.request = release.saturating_add(self.patience);
            (self.promised, self.resumable_until) = (NEVER, None);
        }
        let next_job = Need {
            from: wakes_at.saturating_add(self.patience),
            asleep: None,
        };
        if left == 0 || activity == Activity::Waiting {
            return next_job;
        }
        if activity == Activity::Asleep && self.resumable_until.is_some() {
            return self.while_asleep(wakes_at, next_job);
        }

        let due = period_start.saturating_add(self.interference.horizon);
        // Until its latest release, a job may yet sleep for nothing.
        self.request = match self.request_at(now.max(release), left, due) {
            // To give up a sprint that may be needed again would only add changes.
            fresh if fresh != NEVER && self.promised <= now => self.promised,
            fresh => fresh.max(self.request),
        };
        self.promised = self.request;
        self.resumable_until = None;
        match activity {
            Activity::Asleep => {
                self.resumable_until = Some(now.max(release).saturating_add(left));
                return self.while_asleep(wakes_at, next_job);
            }
            // The clock must not slow down on the strength of a run that may be cut short.
            Activity::Running if cruises => self.look_ahead(now, left, due),
            _ => {}
        }
        Need {
            from: self.promised,
            asleep: None,
        }
    }

    /// A sleep is charged at the sprint speed, so a job loses nothing while it lasts.
    fn while_asleep(&self, wakes_at: u64, next_job: Need) -> Need {
        let until = self.resumable_until.unwrap_or(0);
        let resumes = (wakes_at <= until).then(|| wakes_at.max(self.request));
        let from = self.request.saturating_sub(self.gears.change);
        Need {
            from: resumes.unwrap_or(NEVER).min(next_job.from),
            asleep: (from < until).then_some((from, until)),
        }
    }

    fn request_at(&self, now: u64, left: u64, due: u64) -> u64 {
        let span = due.saturating_sub(now);
        let notice = self.interference.notice(self.gears, left, span);
        notice.map_or(NEVER, |notice| due.saturating_sub(notice))
    }

    /// A running job is looked at when it stops. Until then it gains, and needs no timer to see it.
    fn look_ahead(&mut self, now: u64, left: u64, due: u64) {
        for _ in 0..LOOKS_AHEAD {
            let Some(ran) = self.promised.checked_sub(now) else {
                return;
            };
            let later = match left.checked_sub(self.gears.pace.work_in(ran)) {
                None => NEVER,
                Some(left) => self.request_at(self.promised, left, due),
            };
            let gains = later > self.promised;
            self.promised = self.promised.max(later);
            if !gains || later == NEVER {
                return;
            }
        }
    }
}

/// Whether one CPU wants its clock fast. `first` is the earliest [`Need::from`] of its reserves.
#[derive(Clone, Copy, Debug)]
pub struct Wish {
    gears: Gears,
    sprints: bool,
    held_until: u64,
    /// Covers every [`Need::asleep`] that has not ended.
    asleep: (u64, u64),
}

impl Wish {
    /// For a clock that is fast, and may slow down from `now`.
    pub fn new(gears: Gears, now: u64) -> Self {
        Self {
            gears,
            sprints: true,
            held_until: now,
            asleep: (NEVER, 0),
        }
    }

    /// Its clock's.
    pub fn gears(&self) -> Gears {
        self.gears
    }

    /// The wish, as of the last review.
    pub fn sprints(&self) -> bool {
        self.sprints
    }

    /// Takes in what of a reserve's `need` is not in `first`.
    pub fn note(&mut self, now: u64, need: Need) {
        let Some((from, until)) = need.asleep else {
            return;
        };
        self.asleep = match self.asleep {
            (_, ended) if ended <= now => (from, until),
            (earliest, latest) => (earliest.min(from), latest.max(until)),
        };
    }

    /// Returns whether the wish has changed.
    #[must_use]
    pub fn review(&mut self, now: u64, first: u64) -> bool {
        let before = self.sprints;
        if before {
            self.sprints = self.timer(now, first) > now;
        } else if first <= now {
            self.begin(now);
        }
        self.sprints != before
    }

    /// Whether the clock must stay fast, though every CPU on it had stopped asking.
    #[must_use]
    pub fn objects(&mut self, now: u64, first: u64) -> bool {
        if !self.sprints && self.sprint_end(now, first) > now {
            self.begin(now);
        }
        self.sprints
    }

    /// When to review again, unless a reserve is looked at first.
    pub fn timer(&self, now: u64, first: u64) -> u64 {
        match self.sprints {
            true => self.sprint_end(now, first),
            false => first,
        }
    }

    fn begin(&mut self, now: u64) {
        self.sprints = true;
        self.held_until = now.saturating_add(self.gears.shortest_sprint());
    }

    fn sprint_end(&self, now: u64, first: u64) -> u64 {
        let (mut end, (from, until)) = (self.held_until.max(now), self.asleep);
        if from <= end {
            end = end.max(until);
        }
        match first <= now.saturating_add(self.gears.change) {
            true => NEVER,
            false => end,
        }
    }
}
