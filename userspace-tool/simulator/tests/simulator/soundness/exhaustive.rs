// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! The exact worst response below one or two small reserves, over all that they can do.

use multirsv_analysis::{Analysis, Arrival, Speed, Task, Time};
use rand::SeedableRng;
use rand::seq::IndexedRandom;
use rand_pcg::Pcg64Mcg;

use super::automaton::{Automaton, Edge};
use super::{bounds, scaled, steps};
use crate::common::*;

/// The lowest task is tried with every budget up to this.
const MOST_WORK: u64 = 8;
/// Its period. A longer response counts as endless.
const HORIZON: u8 = 200;

/// Every reserve with a period up to `period` and one longer window up to `periods`, or with two
/// that do not nest; each as periodic, with jitter, with any arrival and with key jobs.
fn reserves(period: u64, periods: u32) -> Vec<Task> {
    let mut shapes = Vec::new();
    for (period, budget) in (2..=period).flat_map(|t| (1..t).map(move |c| (t, c))) {
        let mut add = |longer: &[(u64, u32)]| shapes.push(task("", budget, period, longer));
        add(&[]);
        let totals = |periods: u32| budget..budget * u64::from(periods);
        for window in 2..=periods {
            totals(window).for_each(|total| add(&[(total, window)]));
        }
        for short in totals(2) {
            (short..2 * short).for_each(|long| add(&[(short, 2), (long, 3)]));
        }
    }
    let mut reserves = Vec::new();
    for shape in shapes {
        let mut add = |change: &dyn Fn(&mut Task)| {
            reserves.push(shape.clone());
            reserves.last_mut().map(change);
        };
        for jitter in 0..=(shape.period.as_nanos() - shape.budget.as_nanos()).min(2) {
            add(&|task| task.jitter = time(jitter));
        }
        add(&|task| task.arrival = Arrival::Any);
        if let [level] = shape.levels.as_slice() {
            for key_jobs in 1..=level.budget.as_nanos() / shape.budget.as_nanos() {
                add(&|task| task.levels[0].key_jobs = key_jobs as u32);
            }
        }
    }
    reserves
}

/// The graph of two reserves together. Edges say whether either ran.
fn product(high: &Automaton, low: &Automaton) -> Vec<Vec<Edge>> {
    let mut numbers = vec![usize::MAX; high.edges.len() * low.edges.len()];
    numbers[0] = 0;
    let (mut states, mut graph) = (vec![(0, 0)], Vec::new());
    while let Some(&(upper, lower)) = states.get(graph.len()) {
        let mut edges = Vec::new();
        for &(upper, preempts) in &high.edges[upper][0] {
            for &(lower, ran) in &low.edges[lower][usize::from(preempts)] {
                let number = &mut numbers[upper * low.edges.len() + lower];
                if *number == usize::MAX {
                    *number = states.len();
                    states.push((upper, lower));
                }
                edges.push((*number, preempts || ran));
            }
        }
        graph.push(edges);
    }
    graph
}

/// For each amount of work from 1, the most ticks that can pass before so many are left free.
fn worst_responses(graph: &[Vec<Edge>]) -> Vec<u8> {
    /// `fewer` has each state's answer for one tick less of work. Zero in `found` is unknown.
    fn visit(graph: &[Vec<Edge>], fewer: &[u8], found: &mut [u8], state: usize) -> u8 {
        if found[state] == 0 {
            // What a cycle of busy ticks sees.
            found[state] = HORIZON;
            let after = |&(next, busy): &Edge| match busy {
                true => visit(graph, fewer, found, next),
                false => fewer[next],
            };
            let longest = graph[state].iter().map(after).max().unwrap();
            found[state] = (longest + 1).min(HORIZON);
        }
        found[state]
    }
    let mut fewer = vec![0; graph.len()];
    let mut next = || {
        let mut found = vec![0; graph.len()];
        let worst = (0..graph.len()).map(|state| visit(graph, &fewer, &mut found, state));
        let worst = worst.max().unwrap();
        fewer = found;
        worst
    };
    (0..MOST_WORK).map(|_| next()).collect()
}

#[derive(Debug, Default)]
struct Tally {
    /// Some reserve's periods are longer than the analysis counts, unless its clock runs fast.
    drifts: bool,
    states: usize,
    safe_bounds: usize,
    safe_bounds_reached: usize,
    paper_bounds: usize,
    paper_bounds_exceeded: usize,
}

impl Tally {
    /// Checks each lowest task below `higher`, whose graph is `graph`.
    fn check(&mut self, higher: &[&Task], graph: &[Vec<Edge>]) {
        self.states += graph.len();
        for (budget, worst) in (1..).zip(worst_responses(graph)) {
            let mut tasks: Vec<Task> = higher.iter().copied().cloned().collect();
            tasks.push(task("", budget, u64::from(HORIZON) - 1, &[]));
            for (task, name) in tasks.iter_mut().zip(["a", "b", "c"]) {
                task.name = name.into();
            }
            let bound = |analysis| {
                let bounds = bounds(&tasks, analysis, Speed::FULL)?;
                bounds.into_iter().collect::<Option<Vec<_>>>()?.pop()
            };
            let worst = time(worst.into());
            if let Some(bound) = bound(Analysis::Safe) {
                assert!(worst <= bound, "{worst} is above {bound} in {tasks:?}");
                self.safe_bounds += 1;
                self.safe_bounds_reached += usize::from(worst == bound);
                if !self.drifts {
                    agree_with_the_simulator(&tasks, worst);
                }
            }
            if let Some(bound) = bound(Analysis::Paper) {
                self.paper_bounds += 1;
                self.paper_bounds_exceeded += usize::from(worst > bound);
            }
        }
    }

    fn new(drift: Option<u64>) -> Self {
        Self {
            drifts: drift > Some(0),
            ..Self::default()
        }
    }

    fn conclude(self) -> Self {
        println!("{self:#?}");
        assert!(self.safe_bounds_reached > self.safe_bounds / 2);
        self
    }
}

/// The simulator shares only the budgets with this search, so each checks the other.
fn agree_with_the_simulator(tasks: &[Task], worst: Time) {
    let simulated = steps::worst_response(tasks, Speed::FULL);
    assert!(simulated <= worst, "simulated {simulated} in {tasks:?}");
    assert!(
        simulated == worst || !tasks.iter().all(is_plain),
        "{tasks:?}"
    );
}

fn is_plain(task: &Task) -> bool {
    let keys = task.levels.iter().any(|level| level.key_jobs > 0);
    task.arrival == Arrival::Periodic && task.jitter == time(0) && !keys && task.deadline.is_none()
}

fn search_below_one(reserves: Vec<Task>, drift: Option<u64>) {
    let nobody = Automaton {
        edges: vec![[vec![(0, false)], Vec::new()]],
    };
    let mut tally = Tally::new(drift);
    for reserve in reserves {
        let automaton = Automaton::of(&reserve, drift);
        tally.check(&[&reserve], &product(&nobody, &automaton));
    }
    assert!(tally.conclude().paper_bounds_exceeded > 0);
}

/// `drift` is the lower reserve's.
fn search_below_two(mut light: Vec<Task>, pairs: u32, drift: Option<u64>) -> Tally {
    let mut random = Pcg64Mcg::seed_from_u64(1);
    light.retain(|task| 2 * task.budget.as_nanos() <= task.period.as_nanos());
    let mut tally = Tally::new(drift);
    for _ in 0..pairs {
        let mut pair = [(); 2].map(|()| light.choose(&mut random).unwrap());
        pair.sort_by_key(|task| task.deadline());
        let (high, low) = (Automaton::of(pair[0], None), Automaton::of(pair[1], drift));
        tally.check(&pair, &product(&high, &low));
    }
    tally.conclude()
}

fn periodic(mut reserves: Vec<Task>) -> Vec<Task> {
    reserves.retain(|task| task.arrival == Arrival::Periodic);
    reserves
}

#[test]
fn below_one_reserve() {
    search_below_one(scaled(reserves(5, 4), reserves(7, 5)), None);
}

#[test]
fn below_two_reserves() {
    let shapes = scaled(reserves(5, 3), reserves(6, 3));
    let tally = search_below_two(shapes, scaled(50, 500), None);
    assert!(tally.paper_bounds_exceeded > 0);
}

#[test]
fn below_one_reserve_that_follows_its_program() {
    for drift in [0, 1] {
        let shapes = periodic(scaled(reserves(4, 3), reserves(6, 4)));
        search_below_one(shapes, Some(drift));
    }
}

/// The lower one's periods move while the higher one delays it, and excuses its sleep.
#[test]
fn below_two_reserves_of_which_one_follows_its_program() {
    let mut shapes = periodic(reserves(8, 1));
    shapes.retain(|task| task.levels.is_empty());
    search_below_two(shapes, scaled(40, 400), Some(0));
    let shapes = periodic(reserves(4, 2));
    search_below_two(shapes, scaled(20, 200), Some(0));
}

/// A job that is preempted takes its budget into later periods, and may then sleep on it.
#[test]
fn below_two_reserves_whose_jobs_may_queue() {
    let mut shapes = periodic(reserves(5, 2));
    shapes.retain(|task| task.levels.iter().all(|level| level.key_jobs == 0));
    let due_after = |periods: u64| {
        let late = |task: &Task| Task {
            deadline: Some(time(periods * task.period.as_nanos())),
            ..task.clone()
        };
        shapes.iter().map(late).collect()
    };
    search_below_two(due_after(3), scaled(20, 300), None);
    search_below_two(due_after(scaled(2, 3)), scaled(4, 100), Some(0));
}
