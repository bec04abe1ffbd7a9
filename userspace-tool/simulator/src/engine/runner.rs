// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! One reserve, and the one thread in it, which calls `WAIT` between its jobs.

use std::collections::VecDeque;

use multirsv_analysis::{Arrival, Speed};
use multirsv_budget::{Activity, Budget, MAX_LEVELS, Progress};

use super::{Member, TaskOutcome, cost, scaled_levels};
use crate::load::{Job, Late, Source};
use crate::measures::FrameMeter;
use crate::recording::{Event, EventKind};

const NEVER: u64 = u64::MAX;

/// Where the scheduler has a task.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Class {
    Sleeping,
    Promoted,
    Ordinary,
}

/// A job that has been drawn and has not ended.
#[derive(Clone, Copy)]
struct Pending {
    /// What its deadline counts from.
    arrival: u64,
    /// What its response counts from.
    release: u64,
    /// When it can first run.
    start: u64,
    /// Progress before the pause, the pause's length, and progress after it.
    first: u64,
    pause: u64,
    second: u64,
    key: bool,
    /// Its deadline, or [`NEVER`] once it has missed that.
    due: u64,
    /// The analysis speaks for it.
    covered: bool,
}

pub(super) struct Runner<'a> {
    pub(super) priority: u32,
    pub(super) class: Class,
    /// Progress before its next stop. The pool holds it while the task is ordinary.
    pub(super) left: u64,
    /// Progress before its budget runs out.
    pub(super) available: u64,
    /// The governor's: the work allotted to it, and the part done of its next nanosecond.
    pub(super) allotted: u64,
    pub(super) fraction: u32,
    /// Its events, while they are recorded.
    pub(super) events: Option<Vec<Event>>,
    budget: Budget,
    /// How far the budget's clock is ahead, for its windows to have begun before time zero.
    lead: u64,
    speed: Speed,
    period: u64,
    deadline: u64,
    /// `None` if its work may arrive at any time.
    jitter: Option<u64>,
    late: Late,
    source: Source<'a>,
    next_period: u64,
    /// No job is drawn from here on.
    end: u64,
    /// Drawn, but not yet here.
    expected: Option<Pending>,
    job: Option<Pending>,
    /// Arrived during `job`, oldest first.
    queued: VecDeque<Pending>,
    /// The end of a sleep within `job`, or [`NEVER`].
    wake: u64,
    demoted: bool,
    meter: Option<FrameMeter>,
    outcome: TaskOutcome,
}

impl<'a> Runner<'a> {
    /// `member`'s task is valid.
    pub(super) fn new(member: &Member<'a>, speed: Speed, end: u64) -> Self {
        let Member { task, load, .. } = *member;
        let (period, phase) = (task.period.as_nanos(), load.phase.as_nanos());
        let (levels, unscaled) = (scaled_levels(task, speed), Speed::FULL.into());
        let mut budget = Budget::new(period, task.budget_arrival(), &levels, unscaled)
            .expect("a valid task has a budget");
        budget.anchor(true);
        budget.allow_backlog(task.deadline().as_nanos());
        let _ = budget.update(phase, Activity::Waiting);
        let source = Source::new(load, task, member.seed);
        Self {
            priority: member.priority,
            class: Class::Sleeping,
            left: 0,
            available: 0,
            allotted: 0,
            fraction: 0,
            events: None,
            budget,
            lead: source.lead_in() * period,
            speed,
            period,
            deadline: task.deadline().as_nanos(),
            jitter: (task.arrival == Arrival::Periodic).then_some(task.jitter.as_nanos()),
            late: load.late,
            source,
            next_period: phase,
            end,
            expected: None,
            job: None,
            queued: VecDeque::new(),
            wake: NEVER,
            demoted: false,
            meter: load.firmness.map(FrameMeter::new),
            outcome: TaskOutcome::default(),
        }
    }

    pub(super) fn next_period(&self) -> u64 {
        self.next_period
    }

    /// When [`Self::fire`] is next due.
    pub(super) fn timer(&self) -> u64 {
        let due = self.job.as_ref().map_or(NEVER, |job| job.due);
        let arrival = self.expected.as_ref().map_or(NEVER, |job| job.arrival);
        let job = self
            .queued
            .iter()
            .fold(due.min(self.wake), |first, job| first.min(job.due));
        self.next_period.min(arrival).min(job)
    }

    /// For an adaptive clock.
    pub(super) fn progress(&self, cruises: bool) -> Progress {
        Progress {
            activity: self.budget.activity(),
            cruises,
            period_start: self.budget.period_start().saturating_sub(self.lead),
            left: self.available,
            wakes_at: NEVER,
        }
    }

    /// Whether it sleeps within a job, and pays for that.
    pub(super) fn pays_for_sleep(&self) -> bool {
        self.wake != NEVER && self.jitter.is_some()
    }

    pub(super) fn excuse(&mut self, time: u64) {
        self.budget.excuse(time);
    }

    /// Gives it the CPU. Its timer fires at each period's end, so only `available` needs watching.
    pub(super) fn run(&mut self, now: u64) {
        let _ = self.budget.update(now + self.lead, Activity::Running);
    }

    /// Takes the CPU from it for another's sake.
    pub(super) fn preempt(&mut self, now: u64) {
        let _ = self.budget.update(now + self.lead, Activity::Ready);
    }

    /// Does what is due at `now`, and returns where the task belongs.
    pub(super) fn fire(&mut self, now: u64) -> Class {
        if self.wake <= now {
            self.wake = NEVER;
        }
        if self.job.as_ref().is_some_and(|job| job.due <= now) {
            let job = self.job.take().map(|job| self.miss(now, job));
            match self.late {
                Late::Finish => self.job = job,
                Late::Abandon => {
                    self.outcome.dropped += 1;
                    self.take_queued(now);
                }
            }
        }
        while let Some(place) = self.queued.iter().position(|job| job.due <= now) {
            self.queued[place] = self.miss(now, self.queued[place]);
        }
        if self.next_period <= now {
            self.next_period += self.period;
            let job = self.source.next();
            self.expected = self.expect(now, job).filter(|job| job.arrival < self.end);
            self.note(now, EventKind::Reading);
        }
        if let Some(mut job) = self.expected.take_if(|job| job.arrival <= now) {
            self.note(now, EventKind::Release { key: job.key });
            job.covered = self.budget.backlog() > 0 && self.covers_backlog(now, &job);
            if self.job.is_none() {
                self.begin(now, job);
            } else {
                self.enqueue(now, job);
            }
        }
        self.settle(now)
    }

    /// It has made all the progress that it could: its job pauses or ends, or its budget does.
    pub(super) fn stop(&mut self, now: u64) -> Class {
        match &mut self.job {
            Some(job) if self.left == 0 && job.second > 0 => {
                self.left = std::mem::take(&mut job.second);
                self.wake = now.saturating_add(job.pause).min(NEVER - 1);
            }
            Some(job) if self.left == 0 => {
                let job = *job;
                self.complete(now, job);
                self.take_queued(now);
            }
            _ => {}
        }
        self.settle(now)
    }

    pub(super) fn finish(self) -> TaskOutcome {
        TaskOutcome {
            frames: self.meter.as_ref().map(FrameMeter::measures),
            ..self.outcome
        }
    }

    /// Records an event, if events are being recorded.
    #[inline]
    pub(super) fn note(&mut self, now: u64, kind: EventKind) {
        if self.events.is_some() {
            self.record(now, kind);
        }
    }

    /// The level that it waits for, while it is demoted.
    pub(super) fn demoted_by(&self) -> Option<usize> {
        self.budget.empty_level().filter(|_| self.demoted)
    }

    #[cold]
    fn record(&mut self, now: u64, kind: EventKind) {
        // A copy, so that watching changes nothing.
        let mut budget = self.budget.clone();
        let _ = budget.update(now + self.lead, budget.activity());
        let mut left_ns = [0; MAX_LEVELS];
        for (left, level) in left_ns.iter_mut().zip(budget.levels()) {
            *left = level.left;
        }
        self.events.get_or_insert_default().push(Event {
            time_ns: now,
            kind,
            left_ns,
        });
    }

    fn expect(&self, period_start: u64, job: Job) -> Option<Pending> {
        let work = job.work.as_nanos();
        if work == 0 {
            return None;
        }
        let start = period_start + job.delay.as_nanos().min(self.period - 1);
        let (arrival, release) = match self.jitter {
            Some(jitter) => (period_start, start.min(period_start + jitter)),
            None => (start, start),
        };
        let total = cost(job.work, self.speed);
        let pause = job.pause.filter(|pause| {
            (1..work).contains(&pause.after.as_nanos()) && pause.length.as_nanos() > 0
        });
        let first = pause.map_or(total, |pause| cost(pause.after, self.speed));
        Some(Pending {
            arrival,
            release,
            start,
            first,
            pause: pause.map_or(0, |pause| pause.length.as_nanos()),
            second: total - first,
            key: job.key,
            due: arrival + self.deadline,
            covered: false,
        })
    }

    fn begin(&mut self, now: u64, mut job: Pending) {
        let _ = self.budget.update(now + self.lead, Activity::Ready);
        if job.key {
            self.budget.mark_key();
        }
        let slept = job.pause.saturating_add(job.start - job.release);
        let needs = (job.first + job.second).saturating_add(slept);
        let sleeps_free = self.jitter.is_none() && job.pause > 0;
        if self.budget.backlog() == 0 {
            job.covered = now == job.arrival && needs <= self.budget.available() && !sleeps_free;
        }
        self.wake = if job.start > now { job.start } else { NEVER };
        (self.left, self.fraction) = (job.first, 0);
        self.job = Some(job);
    }

    /// Whether the budget covers the job that `arrives`, and all that it must wait for.
    fn covers_backlog(&mut self, now: u64, arrives: &Pending) -> bool {
        let _ = self.budget.update(now + self.lead, Activity::Ready);
        let waiting = || self.queued.iter().chain([arrives]);
        let sleeps = |job: &Pending| job.pause > 0 || job.start > job.release;
        let begun = self.job.map_or(0, |_| self.left);
        let needs = waiting()
            .map(|job| job.first)
            .fold(begun, u64::saturating_add);
        needs <= self.budget.available() && !self.job.iter().chain(waiting()).any(sleeps)
    }

    /// As `WAIT` does, it passes over a job whose budget has lapsed.
    fn enqueue(&mut self, now: u64, job: Pending) {
        self.queued.push_back(job);
        let is_full = self.queued.len() as u64 > self.budget.backlog() + 1;
        if let Some(passed_over) = is_full.then(|| self.queued.pop_front()).flatten() {
            self.outcome.dropped += 1;
            self.miss(now, passed_over);
        }
    }

    fn take_queued(&mut self, now: u64) {
        (self.job, self.wake) = (None, NEVER);
        if let Some(job) = self.queued.pop_front() {
            self.begin(now, job);
        }
    }

    fn complete(&mut self, now: u64, job: Pending) {
        let response_ns = now - job.release;
        self.outcome.count_response(response_ns, job.covered);
        self.note(now, EventKind::JobEnd { response_ns });
        if job.due != NEVER {
            self.judge(&job, true);
        }
    }

    /// Counts `job` as missed, unless it has been.
    fn miss(&mut self, now: u64, job: Pending) -> Pending {
        if job.due != NEVER {
            self.judge(&job, false);
            let response_ns = now - job.arrival;
            self.note(now, EventKind::Miss { response_ns });
        }
        Pending { due: NEVER, ..job }
    }

    fn judge(&mut self, job: &Pending, on_time: bool) {
        self.outcome.jobs += 1;
        self.outcome.covered += u64::from(job.covered);
        self.outcome.missed += u64::from(!on_time);
        self.outcome.missed_covered += u64::from(!on_time && job.covered);
        if let Some(meter) = &mut self.meter {
            meter.record(job.key, on_time);
        }
    }

    /// Tells the budget what the thread does now, off the CPU, and obeys.
    fn settle(&mut self, now: u64) -> Class {
        let activity = match (&self.job, self.wake, self.jitter) {
            (Some(_), NEVER, _) => Activity::Ready,
            (None, _, Some(_)) => Activity::Waiting,
            _ => Activity::Asleep,
        };
        // The module sets no timer for a sleeper, so it hears of one only when that wakes.
        if activity == Activity::Asleep && self.budget.activity() == Activity::Asleep {
            return Class::Sleeping;
        }
        let promoted = self.budget.update(now + self.lead, activity).promoted;
        self.available = self.budget.available();
        if promoted && std::mem::take(&mut self.demoted) {
            self.note(now, EventKind::Promote);
        }
        if activity != Activity::Ready {
            return Class::Sleeping;
        }
        if promoted {
            return Class::Promoted;
        }
        if !std::mem::replace(&mut self.demoted, true) {
            let level = self.budget.empty_level().unwrap_or(0);
            self.outcome.demotions[level] += 1;
            self.note(now, EventKind::Demote { level });
        }
        Class::Ordinary
    }
}
