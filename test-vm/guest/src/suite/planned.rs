// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! Plans that the real tool admits and applies, with tasks held to the bounds that it promised.

use std::path::Path;

use anyhow::{Context, Result};
use multirsv_analysis::{
    Frequency, Level, Machine, Options, Plan, Planner, Scaling, Task, Time, Work,
};
use multirsv_client::{Device, Reserve, Tuning};
use multirsv_formats::plan::{Document, document_to_toml};
use multirsv_guest::clock::us;
use multirsv_guest::observer::Observer;
use multirsv_guest::periodic::{Outcome, Periodic};
use multirsv_guest::process::Process;
use multirsv_guest::{cpufreq, reserves, tool, work};

/// A task. `longer` has the budget and periods of each further level.
pub fn task(name: &str, budget: u64, period: u64, longer: &[(u64, u32)]) -> Task {
    let mut task = Task::new(name, Time::from_nanos(period), Work::from_nanos(budget));
    let level = |&(budget, periods)| Level::new(Work::from_nanos(budget), periods);
    task.levels = longer.iter().map(level).collect();
    task
}

/// A plan that leaves the planner no step but the highest.
pub fn at_full_speed(tasks: Vec<Task>) -> Plan {
    let mut plan = Plan::new(tasks);
    plan.settings.frequencies = vec![Frequency::from_khz(cpufreq::FASTEST_KHZ)];
    plan
}

/// The plan `shape(scale)` of the largest scale up to `limit` that is admitted at `khz` or less.
pub fn fullest(khz: u32, limit: u64, shape: impl Fn(u64) -> Plan) -> Result<Plan> {
    let machine = Machine::for_plan(&shape(limit), Path::new("/sys"))?;
    let (mut fits, mut fails) = (0, limit + 1);
    while fails - fits > 1 {
        let scale = fits + (fails - fits) / 2;
        let solution = Planner::new(&shape(scale), &machine, Options::default())?.solve()?;
        let step = solution.cpus[0].frequency.context("no cpufreq")?;
        if solution.schedulable && step.as_khz() <= khz {
            fits = scale;
        } else {
            fails = scale;
        }
    }
    anyhow::ensure!(fits < limit, "the search ended at its own limit");
    Ok(shape(fits))
}

/// The live plan, after `multirsv apply`.
pub struct Live {
    pub plan: multirsv_client::Plan,
    pub tuning: Tuning,
    /// All that the tool printed.
    pub messages: String,
}

pub fn apply(plan: &Plan) -> Result<Live> {
    apply_scaled(plan, Scaling::Fixed)
}

pub fn apply_scaled(plan: &Plan, scaling: Scaling) -> Result<Live> {
    let mut document = Document::default();
    (document.plan, document.clocking.scaling) = (plan.clone(), scaling);
    let file = tool::scratch_file("plan.toml", document_to_toml(&document))?;
    let ran = tool::multirsv(&["apply", &file])?.expect(0)?;
    let (plan, tuning) = Device::open()?.tuned_plan()?;
    Ok(Live {
        plan,
        tuning,
        messages: ran.stdout + &ran.stderr,
    })
}

impl Live {
    pub fn reserve(&self, name: &str) -> &Reserve {
        let found = self
            .plan
            .reserves
            .iter()
            .find(|r| r.name == reserves::name(name));
        found.expect("the plan has this reserve")
    }

    /// The jobs of `name` in `span` from `start`. One that passes the analysed bound is a miss.
    pub fn jobs(&self, name: &str, start: u64, span: u64) -> Periodic {
        let reserve = self.reserve(name);
        let deadline = reserve.bound_ns.expect("an admitted reserve has a bound");
        Periodic {
            deadline,
            ..Periodic::new(start, reserve.period_ns, span)
        }
    }

    /// Fails if a task missed, and then shows what ran during its first late job.
    pub fn expect_bounds_kept<'a>(
        &self,
        start: u64,
        outcomes: impl IntoIterator<Item = Result<(&'a str, Outcome)>>,
        observer: Observer,
    ) -> Result<()> {
        for outcome in outcomes {
            let (name, outcome) = outcome?;
            let reserve = self.reserve(name);
            println!("{name}: bound {:?}, {outcome:?}", reserve.bound_ns);
            if let Some(job) = outcome.first_miss {
                let release = start + job * reserve.period_ns;
                let due = release + reserve.bound_ns.unwrap_or(reserve.deadline_ns);
                println!("{}", observer.finish()?.describe(release..due));
                return outcome.expect_no_miss(name);
            }
            outcome.expect_no_miss(name)?;
        }
        Ok(())
    }

    /// Starts those jobs, each as long as the reserve allows.
    pub fn spawn(&self, name: &str, start: u64, span: u64) -> Result<Process<Outcome>> {
        let mut work = nearly(self.reserve(name).levels[0].budget_ns);
        let cpu = self.plan.cpus[0];
        if cpu.clock.speed() < 1.0 || self.tuning.cpu(cpu.cpu).cruise.is_some() {
            // The emulated driver slows a single job only this exactly.
            work -= work / 100 + us(30);
        }
        self.jobs(name, start, span).spawn_in(name, work)
    }
}

/// The work that fills `budget`, less the job's own system calls and the interrupts that hit it.
pub fn nearly(budget: u64) -> u64 {
    budget - work::kernel_time(budget / 200 + us(25))
}
