// SPDX-License-Identifier: GPL-2.0

//! Members that call `WAIT`: the end of one job, and the release of the next.

use super::log::Log;
use crate::os::cpu::release_lead;
use crate::os::warn::OrWarn;
use crate::sched::budget::Budget;
use crate::sched::context::Context;
use crate::sched::ids::MemberIndex;
use crate::sched::member::Job;
use crate::sched::members::Members;
use crate::sched::standing::Run;
use crate::sched::units::{Duration, Instant};

/// What a member asks of `WAIT`.
#[derive(Clone, Copy)]
pub(crate) struct Request {
    /// Its next job is a key job.
    pub(crate) key: bool,
    /// Start every window together, no sooner than this.
    pub(crate) align: Option<Instant>,
    /// A signal is pending, so it must not sleep.
    pub(crate) interrupted: bool,
}

#[must_use]
pub(crate) enum Outcome {
    Started {
        release: Instant,
        period: u64,
        periods_missed: u64,
    },
    /// It is a waiter now. It must sleep, and then ask again.
    Sleep,
    Interrupted,
}

/// The step that the first waiter has reached. Waiters are woken one by one, each when the one
/// before has run, so that a period start takes bounded time.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
enum Release {
    #[default]
    None,
    Due(MemberIndex),
    Woken(MemberIndex),
}

#[derive(Default)]
pub(crate) struct Pacing {
    /// Members call `WAIT`, so jobs need not be guessed from sleep.
    paced: bool,
    release: Release,
    /// The number of the last period that was stretched, and when its windows would have ended.
    stretched: Option<(u64, Instant)>,
}

impl Pacing {
    pub(super) fn is_paced(&self) -> bool {
        self.paced
    }

    pub(super) fn set_paced(&mut self, budget: &mut Budget, paced: bool) {
        self.paced = paced;
        budget.anchor(paced);
    }

    /// An instant of the budget's, as members see it.
    ///
    /// The budget of a paced reserve runs a little ahead, so that waking a waiter is over by the
    /// time that its period starts. The analysis holds for any phase.
    pub(crate) fn shown(&self, instant: Instant) -> Instant {
        instant.plus(if self.paced { lead() } else { Duration::ZERO })
    }

    /// Makes the first waiter runnable if period number `period` is its own, and says if it did.
    #[inline]
    pub(super) fn release_waiter(&mut self, members: &mut Members, period: u64) -> bool {
        let first = members.first_waiter();
        let Some(index) = first.filter(|_| self.release == Release::None) else {
            return false;
        };
        match members.get(index).or_warn().map(|member| member.job) {
            Some(Job::Awaited { due, .. }) if due > period => return false,
            _ => self.release = Release::Due(index),
        }
        members.set_waiting(index, false);
        members.edit(index, |standing| standing.run = Run::Runnable);
        true
    }

    pub(crate) fn has_waiter_to_wake(&self) -> bool {
        matches!(self.release, Release::Due(_))
    }

    pub(super) fn take_waiter_to_wake(&mut self) -> Option<MemberIndex> {
        let Release::Due(index) = self.release else {
            return None;
        };
        self.release = Release::Woken(index);
        Some(index)
    }

    pub(super) fn has_woken(&self, member: MemberIndex) -> bool {
        self.release == Release::Woken(member)
    }

    /// Lets the next waiter be woken, if it was this member's turn.
    pub(super) fn end_turn(&mut self, member: MemberIndex) {
        if matches!(self.release, Release::Due(index) | Release::Woken(index) if index == member) {
            self.release = Release::None;
        }
    }

    /// A member that was waiting for `job` has gone. If it had stretched the period, the other
    /// `members` wait only as long as they have asked to.
    pub(super) fn abandon(&self, budget: &mut Budget, members: &Members, job: Job) {
        let current = budget.period_number();
        let start = |job| match job {
            Job::Awaited { due, aligned } if due > current => aligned,
            _ => None,
        };
        let stretched = self.stretched.filter(|&(period, _)| period == current);
        if let Some((_, end)) = stretched.filter(|_| start(job).is_some()) {
            let starts = members.iter().filter_map(|member| start(member.job));
            budget.unstretch(starts.fold(end, |end, start| end.max(start.minus(lead()))));
        }
    }

    /// Takes a member from `job` to its next. The `budget` must be up to date.
    pub(super) fn next_job(
        &mut self,
        cx: &mut Context,
        (budget, log): (&mut Budget, &mut Log),
        job: &mut Job,
        request: Request,
    ) -> Outcome {
        let current = budget.period_number();
        let next = current.saturating_add(1);
        let (mut due, mut aligned) = match *job {
            Job::None => (next, None),
            Job::Started { period, release } => {
                log.count_job(cx, budget, release);
                (period.saturating_add(1).min(next), None)
            }
            Job::Awaited { due, aligned } => (due.min(next), aligned),
        };
        // A call that was woken or interrupted comes here again, and must align only once.
        if let Some(start) = request.align.filter(|_| aligned.is_none()) {
            if self.stretched.map(|(period, _)| period) != Some(current) {
                self.stretched = Some((current, budget.align(Instant::default())));
            }
            budget.align(start.minus(lead()));
            (due, aligned) = (next, Some(start));
        }
        if due > current {
            if request.key {
                budget.mark_next_key();
            }
            *job = Job::Awaited { due, aligned };
            return match request.interrupted {
                true => Outcome::Interrupted,
                false => Outcome::Sleep,
            };
        }
        if request.key {
            budget.mark_key();
        }
        let behind = current.saturating_sub(due).min(budget.backlog());
        let period = current.saturating_sub(behind);
        let earlier = budget.period().times(behind as u32);
        let release = self.shown(budget.period_start()).minus(earlier);
        *job = Job::Started { period, release };
        Outcome::Started {
            release,
            period,
            periods_missed: period.saturating_sub(due),
        }
    }
}

fn lead() -> Duration {
    Duration::from_nanos(release_lead())
}
