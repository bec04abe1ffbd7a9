// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! Each thread's demand, from a replay of the threads that it deals with.

use std::collections::{BTreeMap, BTreeSet, HashMap};

use multirsv_analysis::limits::MAX_TASKS;

use super::demand::Demand;
use super::replay::{Outcome, replay};
use super::script::{Event, Kind, Resource, Resources, Script};
use super::thread::Thread;

/// The events that one replay may take to repeat itself, and that all of a workload's may.
const STEPS_OF_A_REPLAY: u64 = 1_000_000;
const STEPS_OF_A_WORKLOAD: u64 = 8_000_000;
/// The passes of a phase that are kept, in two tries, when a script is too long to follow.
const FEW_PASSES: [u64; 2] = [8, 101];
/// Enough for each event of a shortened script.
const STEPS_OF_AN_EVENT: u64 = 64;

/// How much of the workload a demand takes into account.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Basis {
    Whole,
    /// All of it, in which other threads use its timer too.
    SharedTimer,
    /// The thread as if it never had to wait for another.
    Alone,
    /// Its loops, or those of other threads, were cut short.
    Shortened,
}

/// A thread's demand, or why it cannot be derived.
pub(super) type Derived = Result<(Demand, Basis), &'static str>;

pub(super) struct Workload<'a> {
    pub threads: &'a [Thread],
    pub resources: &'a Resources,
    /// The threads of which ever more are forked.
    pub multiplying: &'a BTreeSet<usize>,
}

impl Workload<'_> {
    pub(super) fn demands(&self) -> Vec<Derived> {
        let users = self.users();
        let shares_timer = |index: usize| {
            let mut timers = self.threads[index]
                .script
                .events()
                .filter(|event| event.is_timer());
            timers.any(|timer| {
                timer
                    .resource()
                    .and_then(|t| users.get(&t))
                    .is_some_and(|u| u.len() > 1)
            })
        };
        let mut demands = vec![Err("it has no instance"); self.threads.len()];
        for group in self.groups(&users) {
            let replay = |passes| self.replay_together(&group, passes, shares_timer);
            let whole = replay(u64::MAX);
            let short = whole.is_none().then(|| FEW_PASSES.map(replay));
            for &index in &group {
                let basis = if shares_timer(index) {
                    Basis::SharedTimer
                } else {
                    Basis::Whole
                };
                let demand =
                    |outcome: &Option<Outcome>| self.demand(index, outcome.as_ref(), basis);
                demands[index] = match &short {
                    Some(short @ [Some(_), Some(_)]) => {
                        same_for_any_length(short.each_ref().map(demand))
                            .map_or_else(|| demand(&None), Ok)
                    }
                    _ => demand(&whole),
                };
            }
        }
        demands
    }

    fn running(&self) -> impl Iterator<Item = usize> {
        let runs =
            |index: &usize| self.threads[*index].instances > 0 || self.multiplying.contains(index);
        (0..self.threads.len()).filter(runs)
    }

    fn shared(&self, index: usize) -> impl Iterator<Item = Resource> {
        let all = self.threads[index]
            .script
            .events()
            .filter_map(Event::resource);
        all.filter(|&resource| self.resources.kind(resource) != Kind::OwnTimer)
    }

    fn users(&self) -> HashMap<Resource, BTreeSet<usize>> {
        let mut users: HashMap<Resource, BTreeSet<usize>> = HashMap::new();
        for index in self.running() {
            for resource in self.shared(index) {
                users.entry(resource).or_default().insert(index);
            }
        }
        users
    }

    /// The threads, parted so that no two parts share a resource.
    fn groups(&self, users: &HashMap<Resource, BTreeSet<usize>>) -> Vec<BTreeSet<usize>> {
        let (mut left, mut unvisited): (BTreeSet<usize>, _) =
            (self.running().collect(), users.clone());
        let mut groups = Vec::new();
        while let Some(first) = left.pop_first() {
            let (mut group, mut new) = (BTreeSet::from([first]), vec![first]);
            while let Some(index) = new.pop() {
                let others = self
                    .shared(index)
                    .filter_map(|r| unvisited.remove(&r))
                    .flatten();
                new.extend(others.filter(|other| left.remove(other) && group.insert(*other)));
            }
            groups.push(group);
        }
        groups
    }

    fn steps_for(&self, threads: usize) -> u64 {
        STEPS_OF_A_REPLAY.min(STEPS_OF_A_WORKLOAD * threads as u64 / self.threads.len() as u64)
    }

    fn replay_together(
        &self,
        group: &BTreeSet<usize>,
        most_passes: u64,
        shares_timer: impl Fn(usize) -> bool,
    ) -> Option<Outcome> {
        if !group.is_disjoint(self.multiplying) {
            return None;
        }
        // A reserve has no end, so a thread's end is left out too, unless it frees a timer for
        // others or is all that keeps the thread from spinning.
        let script = |&index: &usize| {
            let script = &self.threads[index].script;
            let ends =
                script.turns.is_some() && (shares_timer(index) || !script.has(Event::may_block));
            let script = if ends {
                script.clone()
            } else {
                script.endless()
            };
            (index, script.shortened(most_passes))
        };
        let scripts: BTreeMap<usize, Script> = group.iter().map(script).collect();
        let instances = |index: usize| match self.shared(index).next() {
            Some(_) => self.threads[index].instances,
            None => 1,
        };
        let cast: Vec<_> = (scripts
            .iter()
            .map(|(&index, script)| (index, script, instances(index))))
        .collect();
        let actors = cast
            .iter()
            .map(|&(_, _, instances)| instances)
            .fold(0, u64::saturating_add);
        (actors <= MAX_TASKS as u64)
            .then(|| replay(&cast, self.resources, self.steps_for(group.len())))?
    }

    fn demand(&self, index: usize, together: Option<&Outcome>, basis: Basis) -> Derived {
        let thread = &self.threads[index];
        let script = &thread.script;
        if self.multiplying.contains(&index) {
            return Err("it is forked without end, so the number of its threads cannot be derived");
        }
        if !script.has(|event| matches!(event, Event::Run(_))) {
            return Err(match thread.remarks.untimed_work {
                true => "its only work is mem or iorun, whose time cannot be derived",
                false => "it does no work",
            });
        }
        if !script.has(Event::may_block) {
            let whole = thread
                .idle_period
                .map(|period| (Demand::whole_cpu(Some(period)), basis));
            return whole.ok_or("it never waits, so it has no period");
        }
        let Some(outcome) = together else {
            return self.alone(script).ok_or(
                "the threads that wake it do not settle into a pattern, so its demand cannot be derived",
            );
        };
        let histories = &outcome.histories[&index];
        let comes_to_rest = outcome
            .cycle
            .is_none_or(|cycle| histories.iter().all(|h| h.last_job < Some(cycle.from)));
        let is_stuck = comes_to_rest && script.has(Event::needs_another_thread);
        let demand = Demand::of(histories, outcome.cycle).filter(|demand| demand.budget > 0);
        match demand {
            Some(demand) if !(is_stuck && script.has(Event::is_timer)) => Ok((demand, basis)),
            _ => self
                .alone(script)
                .ok_or("no thread wakes it again and again, so its demand cannot be derived"),
        }
    }

    /// The demand of a thread that its own timers or sleeps hold back.
    fn alone(&self, script: &Script) -> Option<(Demand, Basis)> {
        let script = Some(script.alone()).filter(|script| script.has(Event::may_block))?;
        let steps = self.steps_for(1) + STEPS_OF_AN_EVENT * script.events().count() as u64;
        let demand = |script: &Script| {
            let outcome = replay(&[(0, script, 1)], self.resources, steps)?;
            Demand::of(&outcome.histories[&0], outcome.cycle).filter(|demand| demand.budget > 0)
        };
        if let Some(demand) = demand(&script) {
            return Some((demand, Basis::Alone));
        }
        let level = None;
        Some((
            Demand {
                level,
                ..demand(&script.shortened(FEW_PASSES[0]))?
            },
            Basis::Shortened,
        ))
    }
}

/// The demand with loops cut to two lengths, unless it depends on the length, as it does where
/// wake-ups pile up.
fn same_for_any_length([shorter, longer]: [Derived; 2]) -> Option<(Demand, Basis)> {
    let ((shorter, _), (longer, _)) = (shorter.ok()?, longer.ok()?);
    let is_same = (shorter.period, shorter.budget) == (longer.period, longer.budget);
    let level = None;
    is_same.then_some((Demand { level, ..longer }, Basis::Shortened))
}
