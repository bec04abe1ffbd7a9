// SPDX-License-Identifier: GPL-2.0

//! A reserve's state on one CPU, as a `sched_entity` is a group's: its members there, their loans
//! and their timers. Each part owns its fields, and [`Entity::review`] is where they meet.
//!
//! Apart from making and dropping one, all of this runs under the CPU's lock.

mod callbacks;
mod lending;
pub(crate) mod member;
pub(crate) mod members;
pub(crate) mod pacing;
pub(crate) mod promotion;
pub(crate) mod queues;
mod sleeps;
pub(crate) mod standing;
pub(super) mod timers;

use super::events::Events;
use super::ids::MemberIndex;
use super::intervals::SHORTEST_RT_TIME;
use super::reserve::account::{Charge, Usage};
use super::reserve::Reserve;
use super::units::{Duration, Instant};
use crate::abi::uapi::*;
use crate::budget::costs::Cost;
use crate::budget::machine::{Activity, Speeds};
use crate::budget::sprint::Sprinter;
use crate::os::task::{Policy, Scheduled, TaskRef};
use kernel::error::Result;
use lending::Lending;
use member::Member;
use members::Members;
use pacing::{Outcome, Pacing, Request};
use promotion::{Change, Permit, Promotion};
use queues::Queues;
use standing::Run;
use timers::{Due, Expiry, Timers};

const ABOVE_ALL: u32 = MULTIRSV_MAX_PRIORITY + 1;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Phase {
    Live,
    /// A plan is taking it away, so it has no priority.
    Retired,
    /// It is retired, and children no longer become members.
    Sealed,
}

/// What an entity is told of its CPU.
pub(super) struct Host {
    /// The member whose priority the CPU has, if that is one of this entity's.
    pub(super) running: Option<MemberIndex>,
    /// Whether it lets reserves run.
    pub(super) is_open: bool,
    pub(super) speeds: Speeds,
}

/// What an entity needs of its CPU, until its next event.
pub(super) struct Demand {
    pub(super) runs: bool,
    /// It has both work and budget.
    pub(super) is_busy: bool,
    /// The priority that it contends at, or 0.
    pub(super) rank: u32,
    /// The priority that its timers and changes are seen to at.
    pub(super) urgency: u32,
    pub(super) due: Due,
    pub(super) has_release: bool,
    pub(super) has_change: bool,
    /// Its demotions are over, and the kernel has not taken its priority back from another CPU.
    pub(super) has_stale_loan: bool,
}

pub(crate) struct Entity {
    pub(crate) phase: Phase,
    pub(crate) members: Members,
    pub(crate) promotion: Promotion,
    pub(super) pacing: Pacing,
    pub(super) lending: Lending,
    pub(super) timers: Timers,
    /// While its jobs may need an adaptive clock to sprint.
    pub(crate) sprinter: Option<Sprinter>,
    /// The worker has members to pin.
    pub(crate) needs_pinning: bool,
    /// A member may hold a priority above the reserve's, or hold one on another CPU.
    pub(super) is_breached: bool,
    /// Members without real-time priority are to have `SCHED_IDLE`.
    idles: bool,
    /// What it has cost to get ready, until it runs. The reserve that it preempts is spared that.
    start_cost: Option<Cost>,
}

impl Entity {
    /// From a checked `spec`. Process context.
    pub(super) fn new(spec: &multirsv_reserve) -> Result<Self> {
        let capacity = match spec.max_members {
            0 => MULTIRSV_DEFAULT_MEMBERS,
            chosen => chosen,
        };
        let places = capacity.saturating_add(1).try_into()?;
        Ok(Self {
            phase: Phase::Live,
            members: Members::new(places)?,
            promotion: Promotion::new(spec.priority),
            pacing: Pacing::new(places)?,
            lending: Lending::default(),
            timers: Timers::new(places)?,
            sprinter: None,
            needs_pinning: false,
            is_breached: false,
            idles: spec.flags & MULTIRSV_RESERVE_OVERRUN_IDLE != 0,
            start_cost: None,
        })
    }

    pub(crate) fn queues(&self) -> &Queues {
        self.members.queues()
    }

    /// Whether some member's policy is not yet what the last plan or join asked for.
    pub(crate) fn is_behind(&self) -> bool {
        self.promotion.is_behind(self.queues())
    }

    pub(super) fn start_cost(&self) -> Option<Cost> {
        self.start_cost
    }

    /// The policy for a member that has `own`, while it has no real-time priority.
    pub(crate) fn demoted_policy(&self, own: Policy) -> Policy {
        match self.idles && self.phase == Phase::Live {
            true => Policy::idle(),
            false => own.ordinary(),
        }
    }

    /// Whether the module may have given `policy` to a member that has no real-time priority.
    pub(super) fn demotes_to(&self, member: &Member, policy: Policy) -> bool {
        policy == member.origin.policy.ordinary() || (self.idles && policy == Policy::idle())
    }

    pub(super) fn wake(&mut self, index: MemberIndex) {
        self.lending.end_recall(index);
        self.members.edit(index, |s| s.run = Run::Runnable);
    }

    /// One step of a member's `WAIT`.
    pub(crate) fn wait(
        &mut self,
        reserve: &mut Reserve,
        index: MemberIndex,
        request: Request,
    ) -> Option<Outcome> {
        self.pacing.wait(&mut self.members, reserve, index, request)
    }

    /// Acts on a member's timer, if one is due. Returns the member to wake, if any, and whether the
    /// reserve must pay for the interrupt.
    #[inline]
    pub(super) fn expire_timer(
        &mut self,
        reserve: &mut Reserve,
        idle: bool,
    ) -> (Option<TaskRef>, bool) {
        match (self.timers).expire(self.members.queues(), &reserve.account, idle) {
            None => (None, false),
            Some(Expiry::InVain) => (
                None,
                reserve.account.charge(Charge::WakeUp(Cost::TimerWakeUp)),
            ),
            Some(Expiry::Wakes(index, at)) => {
                self.wake(index);
                let pays = self.start(reserve, at, Cost::TimerWakeUp);
                (self.members.get(index).map(|m| m.task.clone()), pays)
            }
        }
    }

    pub(super) fn remove(&mut self, reserve: &mut Reserve, index: MemberIndex) -> Option<Member> {
        self.lending.end_recall(index);
        (self.pacing).forget(&mut self.members, &mut reserve.account, index);
        self.members.remove(index)
    }

    /// Takes the next change, so that no one else makes it. Returns it with its task and policy.
    #[inline]
    pub(super) fn begin_change(&mut self) -> Option<(Change, TaskRef, Policy)> {
        let change = self.promotion.begin()?;
        let is_leaving = self.queues().standing(change.index)?.leaving;
        let member = self.members.get_mut(change.index)?;
        let (task, own) = (member.task.clone(), member.origin.policy);
        let policy = match change.priority {
            Some(priority) => {
                member.origin.timer_slack = member.own_timer_slack();
                task.reset_rt_time();
                Policy::fifo(priority)
            }
            // One that is leaving may hold the plan's mutex, and a timer thread must get to its sleep.
            None if is_leaving || change.index == MemberIndex::TIMER_THREAD => own.ordinary(),
            None => self.demoted_policy(own),
        };
        Some((change, task, policy))
    }

    /// Ends the change under way, which `took` so long. It may not have been `made`.
    pub(super) fn end_change(
        &mut self,
        reserve: &mut Reserve,
        made: Option<Change>,
        took: Duration,
    ) {
        if (self.promotion).end(made, reserve.account.budget().period_number()) {
            self.start_cost.get_or_insert(Cost::Release);
        }
        let Some(change) = made else {
            return;
        };
        self.members.edit(change.index, |standing| {
            (standing.priority, standing.tampered) = (change.priority, false);
        });
        self.is_breached &= self.queues().first_unfit().is_some();
        if change.charged {
            reserve.account.charge(Charge::Overhead(took));
        }
    }

    /// Tells its reserve what members are doing after an event, and works out what they need.
    #[inline]
    pub(super) fn review(
        &mut self,
        reserve: &mut Reserve,
        events: &mut Events,
        host: Host,
    ) -> Demand {
        let (now, period) = (events.now, reserve.account.budget().period_number());
        if self.pacing.release(&mut self.members, period) {
            self.start(reserve, now, Cost::Release);
        }
        let mut timer = Instant::NEVER;
        if !self.lending.is_idle() {
            timer = self.lending.review(now, &self.members);
        }
        self.promotion.set_ceiling(self.lending.ceiling());
        let activity = self.activity(host.running);
        if reserve.account.is_asleep() && !matches!(activity, Activity::Asleep | Activity::Waiting)
        {
            self.start(reserve, now, Cost::WakeUp);
        }
        let (queues, remote) = (self.members.queues(), self.lending.remote());
        let usage = Usage {
            activity,
            remote,
            demotions: self.promotion.unpaid_demotions(queues, period),
            speeds: host.speeds,
        };
        timer = timer.min(reserve.begin(events, usage, queues.wants_cpu()));
        let (account, runs) = (&reserve.account, activity == Activity::Running);

        let permit = match self.phase {
            Phase::Live if account.has_budget() && host.is_open => Permit::Granted,
            Phase::Live => Permit::Withheld,
            Phase::Retired | Phase::Sealed => Permit::Revoked,
        };
        let has_change = (self.promotion).review(queues, account.budget().period_number(), permit);
        let is_permitted = self.promotion.is_permitted();
        if runs || !is_permitted {
            self.start_cost = None;
        }

        // The budget knows of a waiter only while all the other members sleep.
        if self.pacing.has_waiters() {
            timer = timer.min(account.period_end());
        }
        if runs && is_permitted && timer > now.plus(SHORTEST_RT_TIME) {
            timer = timer.min(self.hold_off_watchdog(now, host.running));
        }
        let mut due = self.timers.due(queues, account, is_permitted);
        due.own = due.own.min(timer);

        // Putting off its work must not leave a thread with a priority that the plan does not give
        // it, or on a CPU where no reserve above could preempt it.
        let is_orderly = self.phase == Phase::Live
            && !(self.is_breached || self.promotion.is_misranked() || remote > 0);
        let is_busy = is_permitted && queues.wants_cpu();
        // One that only lends leaves the CPU to those below, whose work then need not wait.
        let contends = is_busy && (runs || queues.has_runnable());
        Demand {
            runs,
            is_busy,
            rank: if contends { self.promotion.rank() } else { 0 },
            urgency: if is_orderly {
                self.promotion.priority()
            } else {
                ABOVE_ALL
            },
            due,
            has_release: self.pacing.has_waiter_to_wake(),
            has_change,
            has_stale_loan: remote > 0 && !account.has_budget() && queues.promoted() == 0,
        }
    }

    fn start(&mut self, reserve: &mut Reserve, at: Instant, cost: Cost) -> bool {
        self.start_cost = Some(cost);
        reserve.wake(at, cost)
    }

    #[inline]
    fn activity(&self, running: Option<MemberIndex>) -> Activity {
        let queues = self.queues();
        let standing = running.and_then(|index| queues.standing(index));
        if standing.is_some_and(|standing| standing.priority.is_some()) {
            Activity::Running
        } else if self.lending.remote() > 0 {
            // Those are charged by themselves, as there may be several at once.
            Activity::Ready
        } else if queues.is_lending() || self.lending.ceiling().is_some() {
            // A recall puts work off, so it is charged like the wait that it is part of.
            Activity::Lending
        } else if queues.wants_cpu() {
            Activity::Ready
        } else if self.pacing.has_waiters() {
            Activity::Waiting
        } else {
            Activity::Asleep
        }
    }

    /// Keeps `RLIMIT_RTTIME` from killing the `running` member, which never asked to be real-time.
    /// Returns when to do so again.
    fn hold_off_watchdog(&self, now: Instant, running: Option<MemberIndex>) -> Instant {
        let member = running.and_then(|index| self.members.get(index));
        let Some((member, micros)) = member.and_then(|m| Some((m, m.task.rt_time_limit()?))) else {
            return Instant::NEVER;
        };
        member.task.reset_rt_time();
        now.plus(Duration::from_micros(micros).half().max(SHORTEST_RT_TIME))
    }
}
