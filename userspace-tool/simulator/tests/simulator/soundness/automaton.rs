// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! Everything that a reserve's member can do, tick by tick, as a graph of the real [`Budget`].
//!
//! In each tick the member may be runnable, asleep or in `WAIT`, and it may first declare a key
//! job. It may start when it likes and sleep for as long as it likes. So the graph holds every
//! phase, every placing of bursts in every window, and every sleep within a job.

use std::collections::HashMap;

use multirsv_analysis::Task;
use multirsv_budget::{Activity, Budget, Speed};

/// The next state, and whether the reserve ran.
pub type Edge = (usize, bool);

pub struct Automaton {
    /// For each state, its edges when the CPU is free and when a higher reserve has it.
    /// The reserve starts in state 0.
    pub edges: Vec<[Vec<Edge>; 2]>,
}

#[derive(Clone)]
struct State {
    budget: Budget,
    now: u64,
    /// Key jobs declared in the longest level's window, and the period at which that ends.
    keys: (u32, u64),
    /// The last wake-up, if the periods follow wake-ups.
    woke_at: Option<u64>,
}

impl Automaton {
    /// With `drift`, its periods follow its wake-ups, and are that much longer than `task` says:
    /// `task` is then what the analysis counts for it.
    pub fn of(task: &Task, drift: Option<u64>) -> Self {
        let period = task.period.as_nanos() + drift.unwrap_or(0);
        let levels = task.budget_levels();
        let longest = levels[levels.len() - 1];
        let mut start = State {
            budget: Budget::new(period, task.budget_arrival(), &levels, Speed::FULL).unwrap(),
            now: 0,
            keys: (0, 0),
            woke_at: drift.map(|_| 0),
        };
        start.budget.allow_backlog(task.deadline().as_nanos());
        if let Some(drift) = drift {
            start.budget.follow_program(drift);
        }
        let mut moves = vec![
            (Activity::Ready, false),
            (Activity::Asleep, false),
            (Activity::Waiting, false),
        ];
        moves.extend((longest.key_jobs > 0).then_some((Activity::Ready, true)));

        let mut numbers = HashMap::from([(start.fingerprint(period), 0)]);
        let mut states = vec![start];
        let mut edges = Vec::new();
        while let Some(state) = states.get(edges.len()).cloned() {
            edges.push([false, true].map(|preempted| {
                let mut found = Vec::new();
                for &(activity, key) in &moves {
                    let mut next = state.clone();
                    let ran = next.tick(activity, key.then_some(longest), preempted);
                    let number = *numbers.entry(next.fingerprint(period)).or_insert_with(|| {
                        states.push(next);
                        states.len() - 1
                    });
                    found.push((number, ran));
                }
                found.sort_unstable();
                found.dedup();
                found
            }));
        }
        Self { edges }
    }
}

impl State {
    /// Reports what the module would for one tick, and returns whether the reserve ran in it.
    fn tick(
        &mut self,
        activity: Activity,
        key: Option<multirsv_budget::Level>,
        preempted: bool,
    ) -> bool {
        let slept = matches!(self.budget.activity(), Activity::Asleep | Activity::Waiting);
        if slept && activity == Activity::Ready {
            self.woke_at = self.woke_at.and(Some(self.now));
        }
        let mut verdict = self.budget.update(self.now, activity);
        if let Some(level) = key.filter(|_| !self.budget.is_key()) {
            let end = (self.budget.period_number() + 1).next_multiple_of(level.periods.into());
            let before = if self.keys.1 == end { self.keys.0 } else { 0 };
            self.keys = ((before + 1).min(level.key_jobs), end);
            self.budget.mark_key();
            verdict = self.budget.update(self.now, activity);
        }
        let runs = activity == Activity::Ready && verdict.promoted && !preempted;
        if runs {
            let _ = self.budget.update(self.now, Activity::Running);
        } else if activity != Activity::Ready && preempted {
            self.budget.excuse(1);
        }
        self.now += 1;
        runs
    }

    /// Equal for states that behave alike from now on. The budget's fields are private and hold
    /// absolute times, so this asks copies of it what a wake-up would find, now and a tick later.
    fn fingerprint(&self, period: u64) -> Vec<u64> {
        let asleep = self.budget.activity() == Activity::Asleep;
        let waiting = self.budget.activity() == Activity::Waiting;
        let started = self.budget.period_end() > 0;
        let phase = (self.now - self.budget.period_start()) % period;
        let lapsed = self.now >= self.budget.period_end();
        let mut print = vec![asleep.into(), waiting.into(), lapsed.into()];
        print.extend(started.then_some(phase));
        let early_end = self.budget.early_end();
        print.push(early_end.map_or(u64::MAX, |end| end.saturating_sub(self.now)));
        if let Some(woke_at) = self.woke_at.filter(|_| started) {
            let carried = woke_at < self.budget.period_start();
            print.extend([carried.into(), (self.now - woke_at) % period]);
            // A wake-up hides how much of its charge is for sleep, which could move the period.
            print.extend(self.budget.levels().map(|level| level.left));
        }
        for later in [0, 1] {
            let mut budget = self.budget.clone();
            let _ = budget.update(self.now, budget.activity());
            let _ = budget.update(self.now + later, Activity::Ready);
            let keys = self.keys.0 * u32::from(budget.period_number() < self.keys.1);
            print.extend([budget.available(), budget.is_key().into(), keys.into()]);
            print.push(budget.carried());
            print.push(budget.early_end().map_or(0, |end| end - self.now));
            for level in budget.levels() {
                print.extend([level.left, level.window_end - self.now]);
            }
        }
        print
    }
}
