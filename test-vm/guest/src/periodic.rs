// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! Periodic tasks that judge their deadlines by their own clock.

use anyhow::{Result, ensure};

use crate::{clock, work};

/// A task's jobs, released on a grid that owes nothing to the module.
#[derive(Clone, Copy, Debug)]
pub struct Periodic {
    /// The first release.
    pub start: u64,
    /// Time between releases.
    pub period: u64,
    /// A job that takes longer from its release is a miss.
    pub deadline: u64,
    /// How many jobs to run.
    pub jobs: u64,
}

/// How a task's jobs went.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Outcome {
    /// Jobs run.
    pub jobs: u64,
    /// Jobs that ended after their deadline.
    pub misses: u64,
    /// The number of the first such job.
    pub first_miss: Option<u64>,
    /// The longest time from a release to the job's end.
    pub worst_response: u64,
    /// The longest time from a release to the job's start.
    pub worst_latency: u64,
    /// The furthest that the module put a period's start from the release.
    pub worst_drift: u64,
}

impl Periodic {
    /// The jobs that fit in `span` from `start`, each due at its period's end.
    pub fn new(start: u64, period: u64, span: u64) -> Self {
        Self {
            start,
            period,
            deadline: period,
            jobs: span / period,
        }
    }

    /// Runs the jobs, paced by `clock_nanosleep` as an unmodified program would be.
    pub fn run(self, work_of_job: impl FnMut(u64) -> u64) -> Result<Outcome> {
        let wait = |_, release| {
            clock::sleep_until(release);
            Ok(())
        };
        self.run_paced(wait, work_of_job)
    }

    /// Runs the jobs. `wait` gets each job's number and release, and returns when it may start.
    pub fn run_paced(
        self,
        mut wait: impl FnMut(u64, u64) -> Result<()>,
        mut work_of_job: impl FnMut(u64) -> u64,
    ) -> Result<Outcome> {
        ensure!(
            clock::now() < self.start,
            "set-up ran past the first release"
        );
        let mut outcome = Outcome::default();
        for job in 0..self.jobs {
            let release = self.start + job * self.period;
            wait(job, release)?;
            let began = clock::now();
            ensure!(
                began >= release,
                "job {job} began {} ns early",
                release - began
            );
            work::burn(work_of_job(job));
            let response = clock::now() - release;
            outcome.jobs += 1;
            outcome.worst_latency = outcome.worst_latency.max(began - release);
            outcome.worst_response = outcome.worst_response.max(response);
            if response > self.deadline {
                outcome.misses += 1;
                outcome.first_miss.get_or_insert(job);
            }
        }
        Ok(outcome)
    }
}

impl Outcome {
    /// Fails unless `task` ran jobs and all were on time.
    pub fn expect_no_miss(&self, task: &str) -> Result<()> {
        ensure!(self.jobs > 0 && self.misses == 0, "{task} missed: {self:?}");
        Ok(())
    }
}
