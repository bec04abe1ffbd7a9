// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! Runs 24 jobs in the reserve that the command line names, one a period.
//!
//! ```sh
//! cargo build --release -p multirsv-client --example periodic
//! sudo multirsv apply examples/periodic.toml && sudo target/release/examples/periodic video
//! ```

use std::process::ExitCode;

use multirsv_client::{Job, Membership, Result};

const JOBS: u32 = 24;
const JOBS_PER_WINDOW: u32 = 12;

fn run_jobs() -> Result<()> {
    let mut reserve = match std::env::args().nth(1) {
        Some(name) => Membership::join(&name)?,
        // Stay in the reserve that `multirsv run` gave us.
        None => Membership::current()?,
    };

    // The windows start with the first job.
    reserve.wait_for(Job::new().key(true).aligned())?;
    let mut missed = 0;
    for job in 1..JOBS {
        // The job's work goes here.
        let next = Job::new().key(job % JOBS_PER_WINDOW == 0);
        missed += reserve.wait_for(next)?.missed;
    }

    let budgets = reserve.budgets()?;
    let alerts = reserve.poll()?;
    reserve.leave()?;

    let (demotions, late) = (alerts.demotions, alerts.misses);
    println!("{JOBS} jobs, {missed} periods missed, {demotions} demotions, {late} late");
    for (number, level) in budgets.levels().iter().enumerate() {
        let (left, budget) = (level.left_ns, level.budget_ns);
        println!("level {number}: {left} of {budget} ns left");
    }
    Ok(())
}

fn main() -> ExitCode {
    if let Err(error) = run_jobs() {
        eprintln!("error: {error}");
        return ExitCode::FAILURE;
    }
    ExitCode::SUCCESS
}
