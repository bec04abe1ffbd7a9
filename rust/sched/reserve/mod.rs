// SPDX-License-Identifier: GPL-2.0

//! A live reserve: its budget, its members, and what must be done to keep the two in step.
//!
//! Apart from [`Reserve::new`] and dropping one, all of this runs under its CPU's lock.

mod alarms;
mod lending;
pub(crate) mod log;
pub(crate) mod pacing;
pub(crate) mod promotion;
mod sprints;
mod timers;

use super::budget::{Activity, Budget, Speed, Verdict};
use super::context::Context;
use super::deferred::Errand;
use super::events::Alerts;
use super::ids::{MemberId, MemberIndex};
use super::member::{Member, Origin};
use super::members::Members;
use super::queues::Queues;
use super::standing::{Placement, Run, Standing};
use super::timer_queue::Timers;
use super::units::{Duration, Instant, Work};
use crate::abi::uapi::*;
use crate::abi::validate::Name;
use crate::budget::sprint::Sprinter;
use crate::os::cpu::wakeup_cost;
use crate::os::task::{Policy, Scheduled, View};
use crate::os::warn::OrWarn;
use alarms::Alarms;
use core::sync::atomic::{AtomicBool, Ordering};
use kernel::prelude::*;
use kernel::sync::Arc;
use lending::Lending;
use log::Log;
use pacing::{Outcome, Pacing, Request};
use promotion::{Change, Permit, Promotion};

const ABOVE_ALL: u32 = MULTIRSV_MAX_PRIORITY + 1;

/// `RLIMIT_RTTIME` counts ticks, which come no closer than twice this.
const SHORTEST_RT_TIME: Duration = Duration::from_micros(500);

static ANY_NEEDS_PINNING: AtomicBool = AtomicBool::new(false);

#[derive(Clone, Copy, PartialEq, Eq)]
enum Phase {
    Live,
    /// A plan is taking it away, so it has no priority.
    Retired,
    /// It is retired, and children no longer become members.
    Sealed,
}

/// Why a reserve is about to take the CPU.
#[derive(Clone, Copy)]
pub(super) enum Start {
    /// Something outside the module has woken a member.
    WakeUp,
    /// A member's own timer is due. The module times its handler, but not the way out of the
    /// interrupt, nor the work on that timer in the switch that follows the member's next sleep.
    Alarm,
    /// The module has released or promoted one, and has timed its own part of that.
    Timer,
}

/// The last time that a reserve went from sleep to having work.
#[derive(Clone, Copy)]
struct WakeUp {
    at: Instant,
    period: u64,
}

pub(crate) struct Reserve {
    name: Name,
    phase: Phase,
    budget: Budget,
    members: Members,
    promotion: Promotion,
    pacing: Pacing,
    lending: Lending,
    alarms: Alarms,
    log: Log,
    /// While its jobs may need an adaptive clock to sprint.
    sprinter: Option<Sprinter>,
    /// Members without real-time priority are to have `SCHED_IDLE`.
    idles: bool,
    /// It ran out while it had work, and has had nothing to spend since.
    throttled: bool,
    /// The worker has members to pin.
    needs_pinning: bool,
    start: Option<Start>,
    last_wake_up: Option<WakeUp>,
    /// A member may hold a priority above the reserve's, or hold one on another CPU.
    breached: bool,
    /// When it was last updated, and in which period.
    updated: Instant,
    period_seen: u64,
}

impl Reserve {
    /// From a checked `spec`. Process context.
    pub(crate) fn new(
        spec: &multirsv_reserve,
        speed: Speed,
        id: u64,
        alerts: Arc<Alerts>,
    ) -> Result<KBox<Self>> {
        let capacity = match spec.max_members {
            0 => MULTIRSV_DEFAULT_MEMBERS,
            chosen => chosen,
        };
        let places = capacity.saturating_add(1).try_into()?;
        let reserve = Self {
            name: spec.name,
            phase: Phase::Live,
            budget: Budget::new(spec, speed).or_warn().ok_or(EINVAL)?,
            members: Members::new(places)?,
            promotion: Promotion::new(spec.priority),
            pacing: Pacing::default(),
            lending: Lending::default(),
            alarms: Alarms::new(places)?,
            log: Log::new(id, Duration::from_nanos(spec.deadline_ns), alerts),
            sprinter: None,
            idles: spec.flags & MULTIRSV_RESERVE_OVERRUN_IDLE != 0,
            throttled: false,
            needs_pinning: false,
            start: None,
            last_wake_up: None,
            breached: false,
            updated: Instant::default(),
            period_seen: 0,
        };
        Ok(KBox::new(reserve, GFP_KERNEL)?)
    }

    pub(crate) fn name(&self) -> Name {
        self.name
    }

    pub(crate) fn budget(&self) -> &Budget {
        &self.budget
    }

    pub(crate) fn members(&self) -> &Members {
        &self.members
    }

    pub(crate) fn queues(&self) -> &Queues {
        self.members.queues()
    }

    pub(crate) fn promotion(&self) -> &Promotion {
        &self.promotion
    }

    pub(crate) fn pacing(&self) -> &Pacing {
        &self.pacing
    }

    pub(crate) fn log(&self) -> &Log {
        &self.log
    }

    pub(crate) fn priority(&self) -> u32 {
        self.promotion.priority()
    }

    /// How many members it has, besides its timer thread.
    pub(crate) fn member_count(&self) -> u32 {
        self.queues().len().saturating_sub(1)
    }

    /// The priority that its timers and changes are seen to at.
    ///
    /// That is its own, unless putting them off would leave a thread with a priority that the plan
    /// does not give it, or on a CPU where no reserve above could preempt it.
    #[inline]
    pub(super) fn urgency(&self) -> u32 {
        let is_orderly = self.phase == Phase::Live && !self.breached && self.lending.is_idle();
        match is_orderly && !self.promotion.is_misranked() {
            true => self.priority(),
            false => ABOVE_ALL,
        }
    }

    /// Whether some member's policy is not yet what the last plan or join asked for.
    pub(crate) fn is_behind(&self) -> bool {
        self.promotion.is_behind(self.queues())
    }

    pub(super) fn adopts_children(&self) -> bool {
        self.phase != Phase::Sealed
    }

    /// The policy for a member that has `own`, while it has no real-time priority.
    pub(crate) fn demoted_policy(&self, own: Policy) -> Policy {
        match self.idles && self.phase == Phase::Live {
            true => Policy::idle(),
            false => own.ordinary(),
        }
    }

    /// Carries on from `old`, which a plan has replaced by this one.
    pub(crate) fn succeed(&mut self, old: &Self) {
        self.budget.succeed(&old.budget);
        self.log.succeed(&old.log);
        (self.updated, self.period_seen) = (old.updated, old.period_seen);
        let paced = old.pacing.is_paced();
        self.pacing.set_paced(&mut self.budget, paced);
    }

    pub(crate) fn restate(&mut self, speed: Speed, deadline: Duration) {
        self.budget.set_speed(speed);
        self.budget.allow_backlog(deadline);
        self.log.set_deadline(deadline);
    }

    pub(crate) fn set_priority(&mut self, priority: u32) {
        self.promotion.set_priority(priority);
    }

    pub(crate) fn retire(&mut self) {
        self.phase = Phase::Retired;
    }

    pub(crate) fn seal(&mut self) {
        self.phase = Phase::Sealed;
    }

    /// Promotes a member that has just joined, even if it sleeps.
    pub(crate) fn welcome(&mut self, newcomer: MemberIndex) {
        self.promotion.welcome(newcomer);
    }

    pub(crate) fn request_pinning(&mut self) {
        self.needs_pinning = true;
        ANY_NEEDS_PINNING.store(true, Ordering::Release);
    }

    /// Whether any reserve has asked since the last call. It spares the worker a look at them all.
    pub(crate) fn take_any_pinning_request() -> bool {
        ANY_NEEDS_PINNING.swap(false, Ordering::Acquire)
    }

    pub(super) fn take_pinning_request(&mut self) -> bool {
        core::mem::take(&mut self.needs_pinning)
    }

    /// Adds an ordinary task, or hands it back if there is no room.
    pub(super) fn add(&mut self, member: Member, at: Placement) -> Result<MemberIndex, Member> {
        self.members.add(member, at)
    }

    pub(crate) fn count_overflow(&mut self) {
        self.log.count_overflow();
    }

    pub(super) fn remove(&mut self, index: MemberIndex) -> Option<Member> {
        self.pacing.end_turn(index);
        self.lending.end_recall(index);
        let member = self.members.remove(index)?;
        self.pacing
            .abandon(&mut self.budget, &self.members, member.job);
        Some(member)
    }

    /// Forgets what was true only of the members that it has had.
    pub(super) fn reset_if_empty(&mut self) {
        if self.member_count() == 0 {
            self.pacing.set_paced(&mut self.budget, false);
            self.alarms.stop_watching();
        }
    }

    #[inline]
    pub(super) fn edit_standing(&mut self, index: MemberIndex, edit: impl FnOnce(&mut Standing)) {
        self.members.edit(index, edit);
    }

    pub(super) fn origin_mut(&mut self, index: MemberIndex) -> Option<&mut Origin> {
        Some(&mut self.members.get_mut(index)?.origin)
    }

    pub(super) fn set_next_in_bucket(&mut self, index: MemberIndex, next: Option<MemberId>) {
        if let Some(member) = self.members.get_mut(index) {
            member.next_in_bucket = next;
        }
    }

    pub(super) fn excuse(&mut self, time: Duration) {
        self.budget.excuse(time);
    }

    pub(super) fn forfeit(&mut self) {
        self.budget.forfeit();
    }

    pub(super) fn wake(&mut self, index: MemberIndex) {
        self.lending.end_recall(index);
        self.members.edit(index, |s| s.run = Run::Runnable);
    }

    pub(super) fn count_visit(&mut self, now: Instant, by: i32) {
        self.lending.count_visit(now, by);
    }

    /// Holds members to the priority `ceiling`, or to none if that is 0, while `lender` waits.
    pub(super) fn recall(&mut self, lender: MemberIndex, ceiling: u32) {
        self.lending.recall(&mut self.budget, lender, ceiling);
    }

    /// Takes in what the scheduler says of a member, which may be running `away` from its CPU.
    ///
    /// Returns whether it holds a real-time priority that it must not.
    #[inline]
    pub(super) fn observe(
        &mut self,
        cx: &mut Context,
        index: MemberIndex,
        view: &View,
        away: bool,
    ) -> bool {
        let Some(standing) = self.queues().standing(index).or_warn() else {
            return false;
        };
        let pinned = view.cpus_allowed == 1 && view.allowed_on_cpu && !away;
        let strayed = !pinned && standing.placement == Placement::Pinned && !standing.leaving;
        let member = || self.members.get(index);
        let is_given = |policy| match standing.priority {
            Some(priority) => policy == Policy::fifo(priority),
            None if self.idles && policy == Policy::idle() => true,
            None => member().is_some_and(|member| policy == member.origin.policy.ordinary()),
        };
        let (mut policy, mut tampered) = (Policy::of(view), false);
        let mut is_changed =
            !is_given(policy) && !standing.tampered && !self.promotion.is_changing(index);
        if is_changed {
            policy = member().map_or(policy, |member| Policy::held_by(&member.task));
            is_changed = !is_given(policy);
        }
        if is_changed {
            // One ordinary policy is as harmless as another.
            tampered = standing.priority.is_some() || policy.is_real_time();
            // Programs copy one thread's policy to another, and do not mean to keep the reserve's.
            let is_own = policy != Policy::fifo(self.priority());
            if let Some(member) = self.members.get_mut(index).filter(|_| is_own) {
                member.remember(policy);
            }
        }
        let may_return = |members: &Members| members.get(index).is_some_and(|m| m.may_return(view));
        let returns =
            !tampered && standing.placement == Placement::Strayed && may_return(&self.members);
        if (strayed || returns) && !self.needs_pinning {
            self.request_pinning();
            cx.deferred.call_worker();
        }
        if !strayed && !tampered {
            return false;
        }
        self.log.count_correction();
        self.breached |= policy.is_real_time()
            && (strayed || policy.is_deadline() || view.priority > self.priority());
        self.members.edit(index, |standing| {
            if strayed {
                standing.placement = Placement::Strayed;
            }
            if tampered {
                standing.tampered = true;
                standing.priority = Some(view.priority);
            }
        });
        tampered || standing.priority.is_some()
    }

    /// Accounts for the time up to now, and returns when to do so again.
    ///
    /// `running` is the member whose priority the CPU has, and `open` whether the CPU lets reserves run.
    pub(super) fn update(
        &mut self,
        cx: &mut Context,
        running: Option<MemberIndex>,
        open: bool,
    ) -> Timers {
        self.updated = cx.now;
        let lends = !self.lending.is_idle() || self.promotion.has_ceiling();
        let open = if lends {
            self.update_loans(cx.now) && open
        } else {
            open
        };

        let before = self.budget.activity();
        let activity = self.activity(running);
        let mut verdict = self.budget.update(cx.now, activity);

        if self.budget.pace() != cx.pace {
            self.budget.set_pace(cx.pace);
            verdict = self.budget.update(cx.now, activity);
        }

        // Without `WAIT`, a job lasts from a wake-up until every member sleeps.
        if is_asleep(before) && !is_asleep(activity) {
            self.wake_up(cx.now, Start::WakeUp);
            verdict = self.budget.update(cx.now, activity);
        } else if activity == Activity::Asleep && !is_asleep(before) && !self.pacing.is_paced() {
            let mut release = self.last_wake_up.map_or(cx.now, |wake_up| wake_up.at);
            if self.budget.backlog() > 0 {
                // Jobs that ran on one after another cannot be told apart, save for the last.
                release = release.max(self.budget.period_start());
            }
            self.log.count_job(cx, &self.budget, release);
        }
        let current = self.budget.period_number();
        if core::mem::replace(&mut self.period_seen, current) != current {
            let start = self.pacing.shown(self.budget.period_start());
            self.trace(cx, MULTIRSV_EVENT_PERIOD, start.nanos());
        }
        if self.pacing.release_waiter(&mut self.members, current) {
            self.start = Some(Start::Timer);
            verdict = self.budget.update(cx.now, self.activity(running));
        }

        if self.queues().promoted() > 1 && verdict.has_budget {
            verdict = self.provide_for_demotions(cx.now, verdict);
        }
        let had_budget = self.promotion.is_permitted();
        self.promotion.set_permit(match self.phase {
            Phase::Live if verdict.has_budget && open => Permit::Granted,
            Phase::Live => Permit::Withheld,
            Phase::Retired | Phase::Sealed => Permit::Revoked,
        });
        if verdict.has_budget && self.throttled {
            self.throttled = false;
            self.trace(cx, MULTIRSV_EVENT_PROMOTE, 0);
        } else if !verdict.has_budget && !self.throttled && self.queues().wants_cpu() {
            self.throttled = true;
            let was_charged = matches!(before, Activity::Running | Activity::Lending);
            self.log
                .count_demotion(cx, &self.budget, had_budget && !was_charged);
        }

        let mut timer = verdict.timer;
        // The budget knows of a waiter only while all the other members sleep.
        if self.members.first_waiter().is_some() {
            timer = timer.min(self.budget.period_end());
        }
        let runs = activity == Activity::Running;
        if lends {
            timer = timer.min(self.lending.timer(&self.budget, &self.members, runs));
            // The demotions are over, and the kernel has not taken the priority back.
            if self.lending.is_visiting() && !verdict.has_budget && self.queues().promoted() == 0 {
                cx.deferred.add_errand(Errand::Recheck);
            }
        }
        if runs && self.budget.available() > SHORTEST_RT_TIME {
            timer = timer.min(self.hold_off_watchdog(cx.now, running));
        }
        let alarms = self.has_alarms().then(|| self.alarm_timers());
        Timers {
            own: alarms.map_or(timer, |alarms| alarms.own.min(timer)),
            idle: alarms.map_or(Instant::NEVER, |alarms| alarms.idle),
        }
    }

    /// Ends the budget early enough that demoting several members fits in it.
    #[inline(never)]
    fn provide_for_demotions(&mut self, now: Instant, mut verdict: Verdict) -> Verdict {
        let (period, activity) = (self.budget.period_number(), self.budget.activity());
        let unpaid = self.promotion.unpaid_demotions(self.queues(), period);
        // A demotion takes a little longer than a timer's wake-up, and less than any other.
        let each = self.cost_of(Start::Timer).times(3).half();
        let left = self.budget.available().minus(each.times(unpaid));
        if unpaid == 0 || activity != Activity::Running {
            verdict
        } else if left == Duration::ZERO {
            self.budget.forfeit();
            self.budget.update(now, activity)
        } else {
            verdict.timer = verdict.timer.min(now.plus(self.budget.lasting(left)));
            verdict
        }
    }

    /// Charges its visits to other CPUs. Returns false if a recall leaves it no priority at all.
    #[cold]
    fn update_loans(&mut self, now: Instant) -> bool {
        self.lending.update(now, &mut self.budget, &self.members);
        let ceiling = self.lending.ceiling();
        let held = ceiling.map(|ceiling| ceiling.max(MULTIRSV_MIN_PRIORITY));
        self.promotion.set_ceiling(held);
        ceiling != Some(0)
    }

    /// Spares it the `interference` that it has suffered since its last update, up to `now`.
    ///
    /// It pays for sleeping or lending only because it could have run, and meanwhile it could not.
    #[inline]
    pub(super) fn excuse_interference(&mut self, now: Instant, interference: Duration) {
        let end = self.budget.period_end();
        if now < end {
            self.budget.excuse(interference);
        } else if self.budget.activity() == Activity::Lending {
            // Its timer was held back past the period's end, and both periods are owed their part.
            let late = now.since(end).min(interference);
            self.budget.excuse(interference.minus(late));
            let _ = self.budget.update(end, Activity::Lending);
            self.budget.excuse(late);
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

    /// The change of policy that is needed next.
    #[inline(always)]
    pub(super) fn next_change(&mut self) -> Option<Change> {
        let period = self.budget.period_number();
        self.promotion.next_change(self.members.queues(), period)
    }

    /// Takes the next change, so that no one else makes it.
    pub(super) fn begin_change(&mut self) -> Option<Change> {
        let change = self.next_change()?;
        self.promotion.begin(change);
        if let Some(member) = change
            .priority
            .and_then(|_| self.members.get_mut(change.index))
        {
            member.origin.timer_slack = member.own_timer_slack();
            member.task.reset_rt_time();
        }
        Some(change)
    }

    /// Ends the change under way, which took `cost`. It may not have been `made`.
    pub(super) fn end_change(&mut self, made: Option<Change>, cost: Duration) {
        if self.promotion.end(made, self.budget.period_number()) {
            self.start.get_or_insert(Start::Timer);
        }
        let Some(change) = made else {
            return;
        };
        self.members.edit(change.index, |standing| {
            standing.priority = change.priority;
            standing.tampered = false;
        });
        self.breached &= self.queues().first_unfit().is_some();
        if change.charged {
            self.budget.charge_for(cost);
        }
    }

    pub(super) fn take_waiter_to_wake(&mut self) -> Option<MemberIndex> {
        self.pacing.take_waiter_to_wake()
    }

    /// Whether `member` was woken for the period that it still is at `now`.
    pub(super) fn has_released(&self, member: MemberIndex, now: Instant) -> bool {
        self.pacing.has_woken(member) && now < self.budget.period_end()
    }

    /// One step of a member's `WAIT`.
    pub(super) fn wait(
        &mut self,
        cx: &mut Context,
        index: MemberIndex,
        request: Request,
    ) -> Option<Outcome> {
        self.pacing.end_turn(index);
        self.pacing.set_paced(&mut self.budget, true);
        let job = &mut self.members.get_mut(index)?.job;
        let accounts = (&mut self.budget, &mut self.log);
        let outcome = self.pacing.next_job(cx, accounts, job, request);
        let sleeps = matches!(outcome, Outcome::Sleep);
        self.members.set_waiting(index, sleeps);
        Some(outcome)
    }

    /// Records an event of a frequent kind.
    #[inline]
    pub(super) fn trace(&self, cx: &mut Context, kind: multirsv_event_kind, value: u64) {
        self.log.trace(cx, &self.budget, kind, value);
    }

    pub(super) fn take_start(&mut self) -> Option<Start> {
        self.start.take()
    }

    /// What a start costs the CPU in interrupts and switches that no probe can time.
    pub(super) fn cost_of(&self, start: Start) -> Duration {
        let work = Work::from_nanos(wakeup_cost());
        let time = self.budget.time_for(work);
        match start {
            Start::WakeUp => time,
            Start::Alarm => time.plus(time.half()),
            Start::Timer => time.half(),
        }
    }

    fn activity(&self, running: Option<MemberIndex>) -> Activity {
        let queues = self.queues();
        let standing = running.and_then(|index| queues.standing(index));
        if standing.is_some_and(|standing| standing.priority.is_some()) {
            Activity::Running
        } else if self.lending.is_visiting() {
            // Visits are charged by themselves, as there may be several at once.
            Activity::Ready
        } else if queues.is_lending() || self.lending.ceiling().is_some() {
            // A recall puts work off, so it is charged like the wait that it is part of.
            Activity::Lending
        } else if queues.wants_cpu() {
            Activity::Ready
        } else if self.members.first_waiter().is_some() {
            Activity::Waiting
        } else {
            Activity::Asleep
        }
    }

    /// Without a price on wake-ups, a member that naps in a loop would take more than it is charged.
    /// Returns whether this one had that price.
    fn wake_up(&mut self, now: Instant, start: Start) -> bool {
        self.start = Some(start);
        let period = self.budget.period_number();
        let last = self.last_wake_up.replace(WakeUp { at: now, period });
        if let Some(last) = last.filter(|_| !self.pacing.is_paced()) {
            self.log.count_wake_up(now.since(last.at));
        }
        let is_repeat = last.is_some_and(|last| last.period == period);
        if is_repeat {
            self.budget.charge(self.cost_of(start));
        }
        is_repeat
    }
}

fn is_asleep(activity: Activity) -> bool {
    matches!(activity, Activity::Asleep | Activity::Waiting)
}
