// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! A task and its reserve.

use crate::demand::job_work;
use crate::limits::*;
use crate::{Analysis, Time, Work};

/// When a task's work may arrive.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Arrival {
    /// At period starts, or up to the task's jitter later.
    #[default]
    Periodic,
    /// At any time.
    Any,
}

/// A budget over a window of several periods.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Level {
    /// Work in each window.
    pub budget: Work,
    /// Periods in each window: 2 or more.
    pub periods: u32,
    /// Whole period budgets that each window keeps for key jobs.
    pub key_jobs: u32,
}

impl Level {
    /// `budget` in each window of `periods`, with nothing kept for key jobs.
    pub const fn new(budget: Work, periods: u32) -> Self {
        Self {
            budget,
            periods,
            key_jobs: 0,
        }
    }
}

/// A task, and the reserve that it runs in.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Task {
    /// The name that programs join it by.
    pub name: String,
    /// Time between period starts.
    pub period: Time,
    /// Work in each period.
    pub budget: Work,
    /// Longer windows, shortest first. The period's own level is not listed.
    pub levels: Vec<Level>,
    /// When a job is due, from the start of its period. By default, the period. It may be longer.
    pub deadline: Option<Time>,
    /// The most lower-priority work that a job waits for, as in a critical section.
    pub blocking: Work,
    /// How long after its period's start a job may be released.
    pub jitter: Time,
    /// Its CPU. By default the planner chooses.
    pub cpu: Option<u32>,
    /// When its work arrives.
    pub arrival: Arrival,
    /// A user, by name or number, who may join it without privilege.
    pub user: Option<String>,
    /// A group, by name or number, whose members may join it without privilege.
    pub group: Option<String>,
    /// The most threads that it holds. By default, the module's choice.
    pub max_members: Option<u32>,
}

/// A field of a task that no plan may have.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("task {task:?}: {problem}")]
pub struct InvalidTask {
    /// The task's name.
    pub task: String,
    /// The field, as a plan file spells it.
    pub field: &'static str,
    /// The entry of [`Task::levels`] that the field is in.
    pub level: Option<usize>,
    /// What is wrong, with the limit.
    pub problem: String,
}

impl Task {
    /// A periodic task with one level, due at the end of its period.
    pub fn new(name: impl Into<String>, period: Time, budget: Work) -> Self {
        Self {
            name: name.into(),
            period,
            budget,
            levels: Vec::new(),
            deadline: None,
            blocking: Work::ZERO,
            jitter: Time::ZERO,
            cpu: None,
            arrival: Arrival::Periodic,
            user: None,
            group: None,
            max_members: None,
        }
    }

    /// The deadline in force.
    pub fn deadline(&self) -> Time {
        self.deadline.unwrap_or(self.period)
    }

    /// How long after its period starts a job may go on with that period's budget.
    ///
    /// A deadline beyond the period counts only for a periodic task with no key jobs.
    #[inline]
    pub fn longest_job(&self) -> Time {
        let holds_budget = self.levels.iter().any(|level| level.key_jobs > 0);
        let periods = match self.arrival {
            Arrival::Periodic if !holds_budget => MAX_DEADLINE_PERIODS,
            _ => 1,
        };
        let most = Time::from_nanos(self.period.as_nanos().saturating_mul(periods));
        self.deadline().clamp(self.period, most)
    }

    /// Every level, the period's own first, as the budget state machine takes them.
    pub fn budget_levels(&self) -> Vec<multirsv_budget::Level> {
        let own = Level::new(self.budget, 1);
        let convert = |level: &Level| multirsv_budget::Level {
            work: level.budget.as_nanos(),
            periods: level.periods,
            key_jobs: level.key_jobs,
        };
        [own].iter().chain(&self.levels).map(convert).collect()
    }

    /// Its arrival, as the budget state machine takes it.
    pub fn budget_arrival(&self) -> multirsv_budget::Arrival {
        match self.arrival {
            Arrival::Periodic => multirsv_budget::Arrival::Periodic {
                jitter: self.jitter.as_nanos(),
            },
            Arrival::Any => multirsv_budget::Arrival::Any,
        }
    }

    /// The share of a full-speed CPU that it can take in the long run.
    pub fn utilisation(&self) -> f64 {
        let per_period = |level: &Level| level.budget.as_nanos() as f64 / f64::from(level.periods);
        let levels = self.levels.iter().map(per_period);
        levels.fold(self.budget.as_nanos() as f64, f64::min) / self.period.as_nanos() as f64
    }

    /// Checks what must hold on any machine. A budget that is too large is not an error here: the
    /// analysis says by how much it misses.
    pub fn validate(&self) -> Result<(), InvalidTask> {
        let (name, period, deadline) = (&self.name, self.period, self.deadline());
        let fail = |field, problem| Err(self.invalid(field, None, problem));
        if name.is_empty() || name.len() > MAX_NAME_BYTES {
            return fail("name", format!("a name has 1 to {MAX_NAME_BYTES} bytes"));
        }
        if name.contains(char::is_control) {
            return fail("name", "a name may not hold control characters".into());
        }
        for (field, nanos, least) in [
            ("period", period.as_nanos(), 1),
            ("budget", self.budget.as_nanos(), 1),
            ("deadline", deadline.as_nanos(), 1),
            ("blocking", self.blocking.as_nanos(), 0),
        ] {
            let value = Time::from_nanos(nanos);
            if nanos < least {
                return fail(field, format!("the {field} must be above zero"));
            }
            if value > MAX_PERIOD {
                let problem = format!("the {field} is {value}; the limit is {MAX_PERIOD}");
                return fail(field, problem);
            }
        }
        if self.jitter >= period {
            let problem = format!(
                "the {} jitter must be below the period, {period}",
                self.jitter
            );
            return fail("jitter", problem);
        }
        if self.arrival == Arrival::Any && self.jitter > Time::ZERO {
            let problem = "arrival \"any\" already allows every jitter; leave jitter out";
            return fail("jitter", problem.into());
        }
        if let Some(cpu @ MAX_CPUS..) = self.cpu {
            return fail("cpu", format!("cpu is {cpu}; it must be below {MAX_CPUS}"));
        }
        if let Some(members) = self.max_members.filter(|n| !(1..=MAX_MEMBERS).contains(n)) {
            let problem = format!("max_members is {members}; it must be 1 to {MAX_MEMBERS}");
            return fail("max_members", problem);
        }
        if self.levels.len() >= MAX_LEVELS {
            let (count, most) = (self.levels.len(), MAX_LEVELS - 1);
            let problem = format!("it has {count} levels beside its period's; the limit is {most}");
            return fail("levels", problem);
        }
        (0..self.levels.len()).try_for_each(|index| self.validate_level(index))
    }

    fn validate_level(&self, index: usize) -> Result<(), InvalidTask> {
        let Level {
            budget,
            periods,
            key_jobs,
        } = self.levels[index];
        let fail = |field, problem| Err(self.invalid(field, Some(index), problem));
        let shorter = self.levels[..index].last().map_or(1, |level| level.periods);
        if periods <= shorter {
            let problem = format!(
                "a level has periods = {periods}, which must be above {shorter}: \
                 windows grow from the period, shortest first"
            );
            return fail("periods", problem);
        }
        let fitting = MAX_WINDOW.as_nanos() / self.period.as_nanos();
        let most = fitting.min(MAX_WINDOW_PERIODS.into());
        if u64::from(periods) > most {
            let problem = format!("a level has periods = {periods}; the limit here is {most}");
            return fail("periods", problem);
        }
        let window = Time::from_nanos(self.period.as_nanos() * u64::from(periods));
        if !(1..=window.as_nanos()).contains(&budget.as_nanos()) {
            let problem = format!(
                "a level's budget is {budget}; it must be above zero and within its {window} window"
            );
            return fail("budget", problem);
        }
        let room = (budget.as_nanos() / self.budget.as_nanos()).min(periods.into());
        if u64::from(key_jobs) > room {
            let problem = format!(
                "key_jobs is {key_jobs}, but {budget} in {periods} periods holds only {room} jobs of {}",
                self.budget
            );
            return fail("key_jobs", problem);
        }
        Ok(())
    }

    /// Checks the period and budgets against what the module can enforce.
    pub fn validate_for_module(&self) -> Result<(), InvalidTask> {
        // The analysis would refuse such a budget, were its jobs not cut down by a longer level.
        let (budget, most) = (self.budget, self.longest_job());
        let fits = |budget: Work| budget.as_nanos() <= most.as_nanos();
        if !fits(budget) && fits(job_work(self, Analysis::Safe)) {
            let limit = if most > self.period {
                "deadline"
            } else {
                "period"
            };
            let problem = format!("the {budget} budget may be at most the {limit}, {most}");
            return Err(self.invalid("budget", None, problem));
        }
        let too_small = |field, level, value: u64, least: u64| {
            if value >= least {
                return Ok(());
            }
            let (value, least) = (Time::from_nanos(value), Time::from_nanos(least));
            let problem = format!(
                "a {field} of {value} is below the {least} that the module can enforce; \
                 --ideal analyses it all the same"
            );
            Err(self.invalid(field, level, problem))
        };
        let least = MIN_BUDGET.as_nanos();
        too_small(
            "period",
            None,
            self.period.as_nanos(),
            MIN_PERIOD.as_nanos(),
        )?;
        too_small("budget", None, self.budget.as_nanos(), least)?;
        let mut levels = self.levels.iter().enumerate();
        levels
            .try_for_each(|(i, level)| too_small("budget", Some(i), level.budget.as_nanos(), least))
    }

    fn invalid(&self, field: &'static str, level: Option<usize>, problem: String) -> InvalidTask {
        InvalidTask {
            task: self.name.clone(),
            field,
            level,
            problem,
        }
    }
}
