// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! Searches for a response above the `safe` bound. The same searches do break the `paper` bound.
//!
//! With `MULTIRSV_SOAK` set they are larger. `--nocapture` shows their figures.

mod adaptive;
mod automaton;
mod exhaustive;
mod properties;
mod self_timed;
mod steps;

use multirsv_analysis::{Analysis, Error, Machine, Options, Plan, Planner, Speed, Task, Time};

/// `short`, or `long` in a soak.
fn scaled<T>(short: T, long: T) -> T {
    match std::env::var_os("MULTIRSV_SOAK") {
        Some(_) => long,
        None => short,
    }
}

/// Each task's bound on the ideal machine, unless `analysis` does not cover the set.
fn bounds(tasks: &[Task], analysis: Analysis, speed: Speed) -> Option<Vec<Option<Time>>> {
    let (plan, machine) = (Plan::new(tasks.to_vec()), Machine::single(Vec::new()));
    let options = Options {
        analysis,
        ideal: true,
    };
    match Planner::new(&plan, &machine, options) {
        Err(Error::OutsideAssumptions { .. }) => None,
        planner => Some(planner.unwrap().bounds_at(speed).unwrap()),
    }
}
