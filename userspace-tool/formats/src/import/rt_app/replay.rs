// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! Threads played through at full speed, each on a CPU of its own, until they repeat themselves.
//!
//! Where a real run depends on luck, the replay takes the case with more work. No lock holds a
//! thread up. A wake-up reaches every thread that waits for it, and is kept for one that is busy.

use std::cmp::Reverse;
use std::collections::{BTreeMap, BinaryHeap};

use super::actor::{Actor, Place, WakeUp};
use super::history::{History, Nanos};
use super::script::{Event, Kind, Resource, Resources, Script};

/// How many cycles are played once one is found, so that every span of one cycle is seen whole.
const FURTHER_CYCLES: Nanos = 2;

/// The stretch that repeats for ever.
#[derive(Clone, Copy, Debug)]
pub(super) struct Cycle {
    /// An instant from which it does.
    pub from: Nanos,
    pub length: Nanos,
}

pub(super) struct Outcome {
    /// Each instance's history, by thread.
    pub histories: BTreeMap<usize, Vec<History>>,
    /// `None` if every thread ends, or waits for ever.
    pub cycle: Option<Cycle>,
}

/// Plays `cast`: each thread's index, script and number of instances.
///
/// `None` if they do not repeat themselves within `steps` events.
pub(super) fn replay(
    cast: &[(usize, &Script, u64)],
    resources: &Resources,
    steps: u64,
) -> Option<Outcome> {
    let size = |&(_, script, instances): &(usize, &Script, u64)| {
        instances.saturating_mul(script.events().count() as u64 + 1)
    };
    let steps = steps.checked_sub(cast.iter().map(size).fold(0, u64::saturating_add))?;
    let mut stage = Stage::new(cast, resources);
    let cycle = stage.find_cycle(steps)?;
    let end = cycle.map_or(0, |cycle| cycle.from + FURTHER_CYCLES * cycle.length);
    while stage.next_due().is_some_and(|due| due <= end) {
        stage.step();
    }
    let mut histories: BTreeMap<usize, Vec<History>> = BTreeMap::new();
    for actor in stage.actors {
        histories
            .entry(actor.thread)
            .or_default()
            .push(actor.history);
    }
    Some(Outcome { histories, cycle })
}

#[derive(Default)]
struct Timer {
    /// When it last expired, or is about to.
    expiry: Option<Nanos>,
    absolute: bool,
    users: usize,
    waited_for_at: Option<Nanos>,
}

/// A condition, a semaphore or a barrier.
#[derive(Default)]
struct Meeting {
    sent: Nanos,
    last: WakeUp,
    waiting: Vec<usize>,
    /// rt-app takes every mention of a barrier for a thread that must reach it.
    parties: usize,
}

/// One actor's dealings with one resource.
#[derive(Default)]
struct Account {
    /// The wake-ups that it has used. `None` before its first wait.
    taken: Option<Nanos>,
    /// Those that it sent itself, and cannot use.
    own: Nanos,
    waited_at: Option<Nanos>,
    is_waiting: bool,
    /// The expiry of its last turn at a timer.
    last_turn: Option<Nanos>,
}

/// Wake-ups in store, or time by which a timer is overdue, and when there last was none.
type Surplus = (Option<Nanos>, Option<Nanos>);

/// All that decides what happens next.
struct Snapshot {
    at: Nanos,
    places: Vec<(Place, Option<Nanos>)>,
    surpluses: Vec<Surplus>,
}

struct Stage<'a> {
    resources: &'a Resources,
    actors: Vec<Actor<'a>>,
    queue: BinaryHeap<Reverse<(Nanos, usize)>>,
    /// A timer of an actor's own has that actor in its key.
    timers: BTreeMap<(Resource, Option<usize>), Timer>,
    meetings: BTreeMap<Resource, Meeting>,
    accounts: BTreeMap<(usize, Resource), Account>,
}

impl<'a> Stage<'a> {
    fn new(cast: &[(usize, &'a Script, u64)], resources: &'a Resources) -> Self {
        let mut stage = Self {
            resources,
            actors: Vec::new(),
            queue: BinaryHeap::new(),
            timers: BTreeMap::new(),
            meetings: BTreeMap::new(),
            accounts: BTreeMap::new(),
        };
        for &(thread, script, instances) in cast {
            (0..instances).for_each(|_| stage.add(Actor::new(thread, script)));
        }
        stage
    }

    fn add(&mut self, actor: Actor<'a>) {
        let (index, script) = (self.actors.len(), actor.script);
        self.actors.push(actor);
        for event in script.events() {
            match event {
                Event::Timer {
                    timer, absolute, ..
                } => {
                    let is_new = self
                        .accounts
                        .insert((index, timer), Account::default())
                        .is_none();
                    let timer = self.timer(index, timer);
                    timer.absolute |= absolute;
                    timer.users += usize::from(is_new);
                }
                Event::Wait(resource) => {
                    self.accounts.entry((index, resource)).or_default();
                    self.meetings.entry(resource).or_default();
                }
                Event::Barrier(barrier) => self.meetings.entry(barrier).or_default().parties += 1,
                Event::Run(_) | Event::Sleep(_) | Event::Wake(_) => {}
            }
        }
        self.schedule(index, script.delay.into());
    }

    fn timer(&mut self, actor: usize, timer: Resource) -> &mut Timer {
        let owner = Some(actor).filter(|_| self.resources.kind(timer) == Kind::OwnTimer);
        self.timers.entry((timer, owner)).or_default()
    }

    fn schedule(&mut self, index: usize, due: Nanos) {
        if !self.actors[index].has_ended() {
            self.actors[index].due = Some(due);
            self.queue.push(Reverse((due, index)));
        }
    }

    fn go_on(&mut self, index: usize, at: Nanos) {
        self.actors[index].advance();
        self.schedule(index, at);
    }

    fn next_due(&self) -> Option<Nanos> {
        self.queue.peek().map(|&Reverse((due, _))| due)
    }

    /// Brent's method: each instant is compared with one that is saved ever more rarely.
    fn find_cycle(&mut self, steps: u64) -> Option<Option<Cycle>> {
        let (mut saved, mut instants, mut now) = (self.snapshot(0), 0u64, 0);
        for _ in 0..steps {
            let Some(due) = self.next_due() else {
                return Some(None);
            };
            if due > now {
                (now, instants) = (due, instants + 1);
                if self.repeats(&saved, now) {
                    let length = now - saved.at;
                    return Some(Some(Cycle { from: now, length }));
                }
                if instants.is_power_of_two() {
                    saved = self.snapshot(now);
                }
            }
            self.step();
        }
        None
    }

    fn places(&self, now: Nanos) -> impl Iterator<Item = (Place, Option<Nanos>)> {
        (self.actors.iter()).map(move |actor| (actor.place, actor.due.map(|due| due - now)))
    }

    fn surpluses(&self, now: Nanos) -> impl Iterator<Item = Surplus> {
        let overdue =
            move |timer: &Timer| (timer.expiry.map(|expiry| now - expiry), timer.waited_for_at);
        let stores = self.accounts.iter().filter_map(|((_, resource), account)| {
            let sent = self.meetings.get(resource)?.sent - account.own;
            Some((account.taken.map(|taken| sent - taken), account.waited_at))
        });
        self.timers.values().map(overdue).chain(stores)
    }

    fn snapshot(&self, at: Nanos) -> Snapshot {
        Snapshot {
            at,
            places: self.places(at).collect(),
            surpluses: self.surpluses(at).collect(),
        }
    }

    /// A surplus may have grown since `saved`, if nobody has had to wait for it: nobody will.
    fn repeats(&self, saved: &Snapshot, now: Nanos) -> bool {
        let is_as_good = |((amount, waited_at), &(before, _)): (Surplus, &Surplus)| {
            amount == before || (before.is_some() && amount > before && waited_at < Some(saved.at))
        };
        self.places(now).eq(saved.places.iter().copied())
            && self.surpluses(now).zip(&saved.surpluses).all(is_as_good)
    }

    fn step(&mut self) {
        let Some(Reverse((now, index))) = self.queue.pop() else {
            return;
        };
        let actor = &mut self.actors[index];
        actor.due = None;
        match actor.event() {
            Event::Run(work) => {
                actor.history.work(now, work.into());
                self.go_on(index, now + Nanos::from(work));
            }
            Event::Sleep(time) => {
                actor.sleep_until(now + Nanos::from(time));
                self.go_on(index, now + Nanos::from(time));
            }
            Event::Timer { timer, period, .. } => {
                self.wait_for_timer(index, now, timer, period.into())
            }
            Event::Wait(resource) => self.wait(index, now, resource),
            Event::Wake(resource) => self.wake(index, now, resource),
            Event::Barrier(barrier) => self.meet(index, now, barrier),
        }
    }

    fn wait_for_timer(&mut self, index: usize, now: Nanos, resource: Resource, period: Nanos) {
        let start = self.actors[index].script.delay.into();
        let timer = self.timer(index, resource);
        let expiry = timer.expiry.unwrap_or(start) + period;
        let passed_at = expiry.max(now);
        timer.expiry = Some(if timer.absolute { expiry } else { passed_at });
        if expiry > now {
            timer.waited_for_at = Some(now);
        }
        let is_shared = timer.users > 1;
        let account = self.accounts.entry((index, resource)).or_default();
        let last_turn = account.last_turn.replace(expiry);
        let gap = if is_shared {
            last_turn.map(|last| expiry - last)
        } else {
            Some(period)
        };
        self.actors[index].pass_timer(passed_at, gap);
        self.go_on(index, passed_at);
    }

    fn wait(&mut self, index: usize, now: Nanos, resource: Resource) {
        let meeting = self.meetings.entry(resource).or_default();
        let account = self.accounts.entry((index, resource)).or_default();
        let sent = meeting.sent - account.own;
        // A thread that is still starting up misses a condition's wake-ups whatever its luck.
        let missed = now > 0 && self.resources.kind(resource) == Kind::Condition;
        let taken = account.taken.get_or_insert(if missed { sent } else { 0 });
        if *taken == sent {
            (account.waited_at, account.is_waiting) = (Some(now), true);
            meeting.waiting.push(index);
            return;
        }
        *taken += 1;
        let is_just_in_time = *taken == sent && meeting.last.at == now;
        let is_fresh = std::mem::take(&mut account.is_waiting) || is_just_in_time;
        self.actors[index].pass_wait(now, meeting.last, is_fresh);
        self.go_on(index, now);
    }

    fn wake(&mut self, index: usize, now: Nanos, resource: Resource) {
        let is_condition = self.resources.kind(resource) == Kind::Condition;
        if let Some(account) = self.accounts.get_mut(&(index, resource)) {
            account.own += Nanos::from(is_condition);
        }
        let meeting = self.meetings.entry(resource).or_default();
        meeting.sent += 1;
        meeting.last = self.actors[index].wake_up(now);
        for waiter in std::mem::take(&mut meeting.waiting) {
            self.schedule(waiter, now);
        }
        self.go_on(index, now);
    }

    fn meet(&mut self, index: usize, now: Nanos, barrier: Resource) {
        let meeting = self.meetings.entry(barrier).or_default();
        meeting.waiting.push(index);
        if meeting.waiting.len() < meeting.parties {
            return;
        }
        let wake_up = self.actors[index].wake_up(now);
        for party in std::mem::take(&mut meeting.waiting) {
            self.actors[party].pass_wait(now, wake_up, true);
            self.go_on(party, now);
        }
    }
}
