// SPDX-License-Identifier: GPL-2.0

//! Members that call `WAIT`: the end of one job, and the release of the next.

use super::member::Job;
use super::members::Members;
use super::standing::Run;
use crate::collections::list::{Link, Links, List};
use crate::collections::table::Table;
use crate::os::cpu::release_lead;
use crate::os::memory::AllocError;
use crate::os::warn::OrWarn;
use crate::sched::ids::MemberIndex;
use crate::sched::reserve::account::Account;
use crate::sched::reserve::Reserve;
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
#[derive(Clone, Copy, PartialEq, Eq)]
enum Release {
    None,
    Due(MemberIndex),
    Woken(MemberIndex),
}

pub(crate) struct Pacing {
    /// In the order that they called `WAIT`.
    waiters: List<MemberIndex>,
    links: Links<MemberIndex>,
    release: Release,
    /// The number of the last period that was stretched, and when its windows would have ended.
    stretched: Option<(u64, Instant)>,
}

impl Pacing {
    /// Process context.
    pub(super) fn new(members: u16) -> Result<Self, AllocError> {
        Ok(Self {
            waiters: List::default(),
            links: Table::new(members, Link::unlinked)?,
            release: Release::None,
            stretched: None,
        })
    }

    pub(super) fn has_waiters(&self) -> bool {
        self.waiters.len() > 0
    }

    /// Makes the first waiter runnable if period number `period` is its own, and says if it did.
    #[inline]
    pub(super) fn release(&mut self, members: &mut Members, period: u64) -> bool {
        let first = self.waiters.first();
        let Some(index) = first.filter(|_| self.release == Release::None) else {
            return false;
        };
        match members.get(index).or_warn().map(|member| member.job) {
            Some(Job::Awaited { due, .. }) if due > period => return false,
            _ => self.release = Release::Due(index),
        }
        self.set_waiting(members, index, false);
        members.edit(index, |standing| standing.run = Run::Runnable);
        true
    }

    pub(super) fn has_waiter_to_wake(&self) -> bool {
        matches!(self.release, Release::Due(_))
    }

    pub(in crate::sched) fn take_waiter_to_wake(&mut self) -> Option<MemberIndex> {
        let Release::Due(index) = self.release else {
            return None;
        };
        self.release = Release::Woken(index);
        Some(index)
    }

    /// Whether it is the turn of `member`, and of no one after it.
    pub(in crate::sched) fn has_woken_only(&self, member: MemberIndex) -> bool {
        self.release == Release::Woken(member) && !self.has_waiters()
    }

    /// One step of the `WAIT` of the member `index`.
    pub(super) fn wait(
        &mut self,
        members: &mut Members,
        reserve: &mut Reserve,
        index: MemberIndex,
        request: Request,
    ) -> Option<Outcome> {
        self.end_turn(index);
        reserve.account.set_paced(true);
        let outcome = self.next_job(reserve, &mut members.get_mut(index)?.job, request);
        self.set_waiting(members, index, matches!(outcome, Outcome::Sleep));
        Some(outcome)
    }

    /// The member `index` is about to go. If it had stretched the period, the others wait only as
    /// long as they have asked to.
    pub(super) fn forget(
        &mut self,
        members: &mut Members,
        account: &mut Account,
        index: MemberIndex,
    ) {
        self.end_turn(index);
        self.set_waiting(members, index, false);
        let job = members.get_mut(index).map(|member| &mut member.job);
        let current = account.budget().period_number();
        let start = |job| match job {
            Job::Awaited { due, aligned } if due > current => aligned,
            _ => None,
        };
        let own = job.and_then(|job| start(core::mem::replace(job, Job::None)));
        let stretched = self.stretched.filter(|&(period, _)| period == current);
        if let Some((_, end)) = stretched.filter(|_| own.is_some()) {
            let starts = members.iter().filter_map(|member| start(member.job));
            account.unstretch(starts.fold(end, |end, start| end.max(start.minus(lead()))));
        }
    }

    /// Lets the next waiter be woken, if it was this member's turn.
    fn end_turn(&mut self, member: MemberIndex) {
        if matches!(self.release, Release::Due(index) | Release::Woken(index) if index == member) {
            self.release = Release::None;
        }
    }

    #[inline]
    fn set_waiting(&mut self, members: &mut Members, index: MemberIndex, waits: bool) {
        let member = members.get_mut(index);
        match member.map(|member| core::mem::replace(&mut member.waits, waits)) {
            Some(false) if waits => self.waiters.push(&mut self.links, index),
            Some(true) if !waits => self.waiters.remove(&mut self.links, index),
            _ => {}
        }
    }

    /// Takes a member from `job` to its next.
    fn next_job(&mut self, reserve: &mut Reserve, job: &mut Job, request: Request) -> Outcome {
        let current = reserve.account.budget().period_number();
        let next = current.saturating_add(1);
        let (mut due, mut aligned) = match *job {
            Job::None => (next, None),
            Job::Started { period, release } => {
                reserve.end_job(release);
                (period.saturating_add(1).min(next), None)
            }
            Job::Awaited { due, aligned } => (due.min(next), aligned),
        };
        let account = &mut reserve.account;
        // A call that was woken or interrupted comes here again, and must align only once.
        if let Some(start) = request.align.filter(|_| aligned.is_none()) {
            if self.stretched.map(|(period, _)| period) != Some(current) {
                self.stretched = Some((current, account.align(Instant::default())));
            }
            account.align(start.minus(lead()));
            (due, aligned) = (next, Some(start));
        }
        if request.key {
            account.mark_key(due > current);
        }
        if due > current {
            *job = Job::Awaited { due, aligned };
            return match request.interrupted {
                true => Outcome::Interrupted,
                false => Outcome::Sleep,
            };
        }
        let behind = current.saturating_sub(due).min(account.budget().backlog());
        let period = current.saturating_sub(behind);
        let earlier = account.period().times(behind as u32);
        let release = account
            .shown(account.budget().period_start())
            .minus(earlier);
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
