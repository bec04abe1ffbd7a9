// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! The work that simulated tasks ask for. It depends on the seed, never on the policy.

use std::sync::Arc;

use multirsv_analysis::{Arrival, Task, Time, Work};
use multirsv_budget::{Activity, Budget, Speed};
use rand::{Rng, SeedableRng};
use rand_distr::{Exp1, StandardNormal};
use rand_pcg::Pcg64Mcg;

use crate::measures::Firmness;

/// One period's job.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Job {
    /// What it needs. Zero: this period has no job.
    pub work: Work,
    /// Whether it is a key job, such as an I-frame.
    pub key: bool,
    /// How long after the period's start it can run. It is cut to below one period.
    pub delay: Time,
    /// A sleep on the way.
    pub pause: Option<Pause>,
}

impl Job {
    /// A job of `work` that starts with its period and never sleeps.
    pub fn new(work: Work) -> Self {
        Self {
            work,
            ..Self::default()
        }
    }
}

/// A sleep in the middle of a job.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Pause {
    /// The work done before it. Unless that is some of the job but not all, there is no sleep.
    pub after: Work,
    /// How long it lasts.
    pub length: Time,
}

/// Where a task's jobs come from.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub enum Jobs {
    /// All that this task's reserve allows, in double bursts: one window's budget at its end, then
    /// the next one's at its start. The first burst begins with the first period.
    Worst(Box<Task>),
    /// The same in every period.
    Constant(Work),
    /// Evenly spread between two amounts.
    Uniform(Work, Work),
    /// Normally distributed, and cut off at 1ns.
    Normal {
        /// The mean.
        mean: Work,
        /// The standard deviation.
        deviation: Work,
    },
    /// Exponentially distributed with this mean.
    Exponential(Work),
    /// These, over and over.
    Listed(Arc<[Job]>),
}

/// What becomes of a job at its deadline.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Late {
    /// It runs on. The newest job that arrived meanwhile follows at once and any others are
    /// dropped, as with the module's `WAIT`.
    #[default]
    Finish,
    /// It is dropped.
    Abandon,
}

/// What runs in one reserve.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Load {
    /// Its jobs.
    pub jobs: Jobs,
    /// When its first period starts.
    pub phase: Time,
    /// What becomes of a late job.
    pub late: Late,
    /// If given, its jobs are frames, and are measured against this.
    pub firmness: Option<Firmness>,
}

impl Load {
    /// `jobs` from time zero, each run to its end.
    pub fn new(jobs: Jobs) -> Self {
        Self {
            jobs,
            phase: Time::ZERO,
            late: Late::Finish,
            firmness: None,
        }
    }

    /// All that `task`'s reserve allows: see [`Jobs::Worst`].
    pub fn worst(task: &Task) -> Self {
        Self::new(Jobs::Worst(Box::new(task.clone())))
    }

    /// One job that never ends.
    pub fn endless() -> Self {
        Self::new(Jobs::Constant(Work::from_nanos(u64::MAX)))
    }

    /// Frames of video in decoding order, each as its work and whether it is an I-frame.
    ///
    /// Windows start with the first. As in the paper, a late frame is abandoned, and the (m, k)
    /// constraint is that of `task`'s longest level.
    pub fn frames(task: &Task, frames: impl IntoIterator<Item = (Work, bool)>) -> Self {
        let job = |(work, key): (Work, bool)| Job {
            key,
            ..Job::new(work.max(Work::from_nanos(1)))
        };
        let longest = task.levels.last();
        let (budget, periods) = longest.map_or((task.budget, 1), |l| (l.budget, l.periods));
        let firmness = Firmness::of_reserve(task.budget.as_nanos(), budget.as_nanos(), periods);
        Self {
            late: Late::Abandon,
            firmness: Some(firmness),
            ..Self::new(Jobs::Listed(frames.into_iter().map(job).collect()))
        }
    }

    /// Whether some job is listed with a delay or a sleep.
    pub(crate) fn sleeps(&self) -> bool {
        let sleeps = |job: &Job| job.delay > Time::ZERO || job.pause.is_some();
        matches!(&self.jobs, Jobs::Listed(jobs) if jobs.iter().any(sleeps))
    }
}

/// An ordinary task, without a reserve. What it cannot do in one period it does later.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Background {
    /// Any text.
    pub name: String,
    /// Time between its releases.
    pub period: Time,
    /// What each adds.
    pub work: Work,
}

/// Yields a [`Load`]'s jobs, one a period.
pub(crate) struct Source<'a> {
    jobs: &'a Jobs,
    random: Pcg64Mcg,
    burster: Option<Burster>,
    /// The next of [`Jobs::Listed`].
    position: usize,
    /// A drawn job's delay is `offset`, and up to `jitter` more.
    offset: u64,
    jitter: u64,
}

impl<'a> Source<'a> {
    pub(crate) fn new(load: &'a Load, task: &Task, seed: u64) -> Self {
        let mut random = Pcg64Mcg::seed_from_u64(seed);
        let offset = match task.arrival {
            Arrival::Any => random.random_range(0..task.period.as_nanos()),
            Arrival::Periodic => 0,
        };
        Self {
            jobs: &load.jobs,
            random,
            burster: match &load.jobs {
                Jobs::Worst(task) => Burster::new(task),
                _ => None,
            },
            position: 0,
            offset,
            jitter: task.jitter.as_nanos(),
        }
    }

    /// How many periods the reserve's windows must have run before the first job.
    pub(crate) fn lead_in(&self) -> u64 {
        self.burster.as_ref().map_or(0, |burster| burster.lead_in)
    }

    pub(crate) fn next(&mut self) -> Job {
        let nanos = |work: &Work| work.as_nanos() as f64;
        let work = match self.jobs {
            Jobs::Worst(_) => return self.burster.as_mut().map(Burster::next).unwrap_or_default(),
            Jobs::Listed(jobs) => {
                let job = jobs.get(self.position).copied().unwrap_or_default();
                self.position += 1;
                if self.position >= jobs.len() {
                    self.position = 0;
                }
                return job;
            }
            Jobs::Constant(work) => work.as_nanos(),
            Jobs::Uniform(a, b) => {
                let range = a.min(b).as_nanos()..=a.max(b).as_nanos();
                self.random.random_range(range)
            }
            Jobs::Normal { mean, deviation } => {
                let spread: f64 = self.random.sample(StandardNormal);
                (nanos(mean) + spread * nanos(deviation)).max(1.0) as u64
            }
            Jobs::Exponential(mean) => {
                (nanos(mean) * self.random.sample::<f64, _>(Exp1)).max(1.0) as u64
            }
        };
        let jitter = match self.jitter {
            0 => 0,
            most => self.random.random_range(0..=most),
        };
        Job {
            delay: Time::from_nanos(self.offset + jitter),
            ..Job::new(Work::from_nanos(work))
        }
    }
}

/// Makes [`Jobs::Worst`], by asking a budget of its own how much is allowed.
struct Burster {
    /// Its clock counts periods.
    budget: Budget,
    period: u64,
    /// Periods in the longest window, and those of them that pass before a burst.
    window: u64,
    lead_in: u64,
    key: bool,
    /// The delays of a burst's first job and of the others.
    delays: [Time; 2],
}

impl Burster {
    fn new(task: &Task) -> Option<Self> {
        let levels = task.budget_levels();
        let longest = levels.last()?;
        let window = u64::from(longest.periods);
        let whole_jobs = longest.work.checked_div(task.budget.as_nanos())?;
        let mut budget = Budget::new(1, multirsv_budget::Arrival::Any, &levels, Speed::FULL)?;
        let _ = budget.update(0, Activity::Ready);
        let lead_in = window - whole_jobs.clamp(1, window);
        let room = task
            .period
            .as_nanos()
            .saturating_sub(task.budget.as_nanos());
        Some(Self {
            budget,
            period: lead_in,
            window,
            lead_in,
            key: levels.iter().any(|level| level.key_jobs > 0),
            delays: match task.arrival {
                Arrival::Periodic => [task.jitter, Time::ZERO],
                Arrival::Any => [Time::from_nanos(room); 2],
            },
        })
    }

    fn next(&mut self) -> Job {
        let place = self.period % (2 * self.window);
        let _ = self.budget.update(self.period, Activity::Ready);
        self.period += 1;
        if place < self.lead_in {
            return Job::default();
        }
        if self.key {
            self.budget.mark_key();
        }
        let work = self.budget.available();
        self.budget.charge(work);
        Job {
            key: self.key,
            delay: self.delays[usize::from(place != self.lead_in)],
            ..Job::new(Work::from_nanos(work))
        }
    }
}
