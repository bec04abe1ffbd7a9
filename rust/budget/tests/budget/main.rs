//! The budget machine: worked cases, then seeded searches for a breach of its three rules.

mod backlog;
mod cases;
mod following;
mod rules;
mod speeds;
mod sprints;

use multirsv_budget::{Arrival, Budget, Level, Speed};

const PERIODIC: Arrival = Arrival::Periodic { jitter: 0 };

/// A reserve at full speed, from each level's work, periods and key jobs.
fn reserve(period: u64, arrival: Arrival, levels: &[(u64, u32, u32)]) -> Budget {
    let level = |&(work, periods, key_jobs)| Level {
        work,
        periods,
        key_jobs,
    };
    let levels: Vec<_> = levels.iter().map(level).collect();
    Budget::new(period, arrival, &levels, Speed::FULL).unwrap()
}

fn left(budget: &Budget) -> Vec<u64> {
    budget.levels().map(|level| level.left).collect()
}

fn window_ends(budget: &Budget) -> Vec<u64> {
    budget.levels().map(|level| level.window_end).collect()
}
