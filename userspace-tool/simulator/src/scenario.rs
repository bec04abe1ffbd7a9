// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! Plans a set under a policy, then simulates each CPU.

use std::collections::BTreeMap;
use std::ops::Range;

use multirsv_analysis::{
    ClockStep, Clocking, Cruise, Frequency, Machine, Options, Plan, Planner, Scaling, Solution,
    Task, TaskSolution, Time, Work,
};

use crate::engine::{Clock, Cpu, Gearbox, Member, Outcome, Usage};
use crate::policy::{check_pillai_shin, passes_static_rm};
use crate::recording::{ClockTrack, Recording};
use crate::{Background, CpuReport, Energy, Error, Load, Policy, Report, TaskReport};

/// A plan, and the work that runs under it. Every policy gets the same work.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Scenario {
    /// The tasks and their reserves.
    pub plan: Plan,
    /// The CPUs.
    pub machine: Machine,
    /// How frequencies are planned. The simulated machine itself has no overheads.
    pub options: Options,
    /// What a change of frequency costs. The policy alone decides the scaling.
    pub clocking: Clocking,
    /// One for each of the plan's tasks.
    pub loads: Vec<Load>,
    /// Ordinary tasks. Each CPU that has a reserve runs them all.
    pub background: Vec<Background>,
    /// For how long.
    pub duration: Time,
    /// Seeds all that is random.
    pub seed: u64,
    /// A step to run at in place of the policy's choice.
    pub frequency: Option<Frequency>,
    /// The span to record, if any.
    pub record: Option<Range<Time>>,
}

/// CPUs that share a clock and have tasks.
struct Domain<'a> {
    steps: &'a [ClockStep],
    /// Each CPU's number and its tasks' places in the plan.
    cpus: BTreeMap<u32, Vec<usize>>,
    /// The planner's choice of step, and the lowest that it admits.
    planned: usize,
    lowest_safe: usize,
    cruise: Option<Cruise>,
}

impl Scenario {
    /// Each task does its [worst](Load::worst), with no background.
    pub fn new(plan: Plan, machine: Machine, duration: Time) -> Self {
        Self {
            loads: plan.tasks.iter().map(Load::worst).collect(),
            plan,
            machine,
            options: Options::default(),
            clocking: Clocking::default(),
            background: Vec::new(),
            duration,
            seed: 0,
            frequency: None,
            record: None,
        }
    }

    /// Plans and simulates it under `policy`.
    pub fn run(&self, policy: Policy) -> Result<Report, Error> {
        let plan = self.plan_under(policy)?;
        let mut clocking = self.clocking.clone();
        clocking.by_cpu.clear();
        clocking.scaling = match (policy, self.frequency) {
            (Policy::Adaptive, None) => Scaling::Adaptive,
            _ => Scaling::Fixed,
        };
        let planner = Planner::new(&plan, &self.machine, self.options)?.with_clocking(&clocking)?;
        let solution = planner.solve()?;
        let mut report = Report {
            policy,
            admitted: solution.schedulable,
            cpus: Vec::new(),
            tasks: Vec::new(),
            background_asked: Work::ZERO,
            background_done: Work::ZERO,
            energy: Energy::default(),
            power_source: solution.power.source,
            recording: self.record.as_ref().map(|span| Recording {
                span_ns: span.start.as_nanos()..span.end.as_nanos(),
                ..Recording::default()
            }),
        };
        let mut tasks = BTreeMap::new();
        for domain in domains(&planner, &solution) {
            let (step, safe) = self.choose_step(policy, &plan, &solution, &domain)?;
            report.admitted &= safe;
            let (outcomes, used) = self.simulate(policy, &plan, &solution, &domain, step)?;
            let mut usages = Vec::new();
            for ((&cpu, indices), outcome) in domain.cpus.iter().zip(outcomes) {
                for (&index, &outcome) in indices.iter().zip(&outcome.tasks) {
                    let analysed = &solution.tasks[index];
                    let holds = analysed.schedulable
                        && (used == [domain.planned] || domain.cruise.is_some());
                    let task = TaskReport {
                        name: plan.tasks[index].name.clone(),
                        cpu,
                        bound: from_any_release(&plan.tasks[index], analysed).filter(|_| holds),
                        outcome,
                    };
                    tasks.insert(index, task);
                }
                let mut usage = vec![Usage::default(); step + 1];
                for (&step, &spent) in used.iter().zip(&outcome.usage) {
                    usage[step] = spent;
                }
                let steps: Vec<_> = used.iter().map(|&step| domain.steps[step]).collect();
                report.add_cpu(cpu, &steps, outcome);
                usages.push(usage);
            }
            let steps: Vec<_> = domain.steps.iter().map(|s| (s.speed, s.power)).collect();
            report.energy += Energy::of(&steps, &usages, self.duration);
        }
        report.tasks = tasks.into_values().collect();
        report.cpus.sort_by_key(|cpu| cpu.cpu);
        report.entitle_recording();
        Ok(report)
    }

    fn plan_under(&self, policy: Policy) -> Result<Plan, Error> {
        let (tasks, loads) = (&self.plan.tasks, &self.loads);
        if tasks.is_empty() || tasks.len() != loads.len() {
            let problem = "a simulation needs at least one task, and one load for each";
            return Err(Error::Invalid(problem.into()));
        }
        self.plan.validate()?;
        if policy == Policy::StaticRm || policy.allotment().is_some() {
            for (task, load) in tasks.iter().zip(loads) {
                check_pillai_shin(task, load)?;
            }
        }
        Ok(Plan {
            tasks: tasks.iter().map(|task| policy.reserve(task)).collect(),
            settings: self.plan.settings.clone(),
        })
    }

    /// The step to run at, and whether that is as fast as the policy's test demands.
    fn choose_step(
        &self,
        policy: Policy,
        plan: &Plan,
        solution: &Solution,
        domain: &Domain,
    ) -> Result<(usize, bool), Error> {
        if policy.allotment().is_some() && domain.cpus.len() > 1 {
            let problem = "tasks run on several CPUs that share a clock, \
                           which Pillai and Shin's algorithms do not cover";
            return Err(Error::OutsideAssumptions(problem.into()));
        }
        let (steps, mut lowest) = (domain.steps, domain.lowest_safe);
        if matches!(policy, Policy::StaticRm | Policy::CcRm) {
            let ranked = |&index: &usize| (&plan.tasks[index], solution.tasks[index].priority);
            for indices in domain.cpus.values() {
                let tasks: Vec<_> = indices.iter().map(ranked).collect();
                let fails = |step: &ClockStep| !passes_static_rm(&tasks, step.speed);
                lowest = lowest.max(steps.partition_point(fails));
            }
        }
        let step = match (self.frequency, policy) {
            (Some(frequency), _) => find_step(steps, frequency)?,
            (None, Policy::Multirsv) => steps.len() - 1,
            (None, _) => domain.planned.max(lowest).min(steps.len() - 1),
        };
        Ok((step, step >= lowest))
    }

    /// One outcome for each CPU of `domain`, and the steps that its entries of usage are for.
    fn simulate(
        &self,
        policy: Policy,
        plan: &Plan,
        solution: &Solution,
        domain: &Domain,
        step: usize,
    ) -> Result<(Vec<Outcome>, Vec<usize>), Error> {
        let speeds: Vec<_> = domain.steps[..=step].iter().map(|s| s.speed).collect();
        let (clock, used) = match policy.allotment() {
            Some(allotment) => (Clock::Governed(&speeds, allotment), (0..=step).collect()),
            None => (Clock::Fixed(speeds[step]), vec![step]),
        };
        let member = |&index: &usize| Member {
            task: &plan.tasks[index],
            priority: solution.tasks[index].priority,
            load: &self.loads[index],
            seed: self.seed.rotate_left(16) ^ index as u64,
        };
        let members = domain
            .cpus
            .values()
            .map(|indices| indices.iter().map(member).collect());
        let members: Vec<Vec<_>> = members.collect();
        let cpus = members.iter().map(|members| Cpu {
            members,
            background: &self.background,
            clock,
            duration: self.duration,
            record: self.record.clone(),
        });
        let Some(cruise) = domain.cruise else {
            return Ok((
                cpus.map(|cpu| cpu.simulate()).collect::<Result<_, _>>()?,
                used,
            ));
        };
        let tables = |indices: &Vec<usize>| {
            indices
                .iter()
                .map(|&i| solution.tasks[i].interference)
                .collect()
        };
        let cpus: Vec<_> = cpus.zip(domain.cpus.values().map(tables)).collect();
        let takes = self.clocking.change_time();
        let gearbox = Gearbox::new(cruise.speed, speeds[step], cruise.change, takes);
        let outcomes =
            Cpu::simulate_adaptive(&cpus, gearbox.expect("a cruise is the slower step"))?;
        let slower = speeds.partition_point(|&speed| speed < cruise.speed);
        Ok((outcomes, vec![slower, step]))
    }
}

impl Report {
    /// `steps` end with the one chosen, and the `outcome` has an entry of usage for each.
    fn add_cpu(&mut self, cpu: u32, steps: &[ClockStep], mut outcome: Outcome) {
        let chosen = &steps[steps.len() - 1];
        let (mut busy, mut idle, mut work) = (0.0, 0.0, 0.0);
        for (step, usage) in steps.iter().zip(&outcome.usage) {
            busy += usage.busy_ns as f64;
            idle += usage.idle_ns as f64;
            work += usage.busy_ns as f64 * step.speed.as_f64();
        }
        let adapts = self.policy == Policy::Adaptive && steps.len() > 1;
        self.cpus.push(CpuReport {
            cpu,
            frequency: chosen.frequency,
            speed: chosen.speed,
            cruise: steps[0].frequency.filter(|_| adapts),
            changes: outcome.changes,
            mean_speed: work / busy.max(1.0),
            busy: busy / (busy + idle),
        });
        let sum = |a: Work, b: Work| Work::from_nanos(a.as_nanos().saturating_add(b.as_nanos()));
        self.background_asked = sum(self.background_asked, outcome.background_asked);
        self.background_done = sum(self.background_done, outcome.background_done);

        let Some(recording) = &mut self.recording else {
            return;
        };
        recording.span_ns.end = recording.span_ns.end.min(outcome.recorded_until.as_nanos());
        outcome.tracks.iter_mut().for_each(|track| track.cpu = cpu);
        recording.tracks.append(&mut outcome.tracks);
        if adapts || self.policy.allotment().is_some() {
            let khz = |&(time, step): &(u64, usize)| Some((time, steps[step].frequency?.as_khz()));
            let changes: Option<_> = outcome.steps.iter().map(khz).collect();
            let clock = changes.map(|changes| ClockTrack { cpu, changes });
            recording.clocks.extend(clock);
        }
    }

    fn entitle_recording(&mut self) {
        let clock = |cpu: &CpuReport| match (cpu.frequency, cpu.cruise) {
            (Some(sprint), Some(cruise)) => format!("{cruise} or {sprint}"),
            (Some(frequency), None) => format!("{frequency} (speed {})", cpu.speed),
            (None, _) => format!("speed {}", cpu.speed),
        };
        let clocks: Vec<_> = self.cpus.iter().map(clock).collect();
        let at = self.policy.allotment().map_or("at", |_| "at up to");
        let verdict = if self.admitted { "" } else { ", not admitted" };
        let title = format!("{} {at} {}{verdict}", self.policy, clocks.join(", "));
        if let Some(recording) = &mut self.recording {
            recording.title = format!("Simulated: {title}");
        }
    }
}

/// The bound of a task that sprints or queues counts from its latest release, and a job may come
/// its whole jitter sooner.
fn from_any_release(task: &Task, analysed: &TaskSolution) -> Option<Time> {
    let is_relative = analysed.interference.is_some() || task.longest_job() > task.period;
    let sooner = if is_relative { task.jitter } else { Time::ZERO };
    Some(Time::from_nanos(
        analysed.response?.as_nanos() + sooner.as_nanos(),
    ))
}

fn domains<'a>(planner: &'a Planner, solution: &Solution) -> Vec<Domain<'a>> {
    let mut domains = BTreeMap::new();
    for cpu in &solution.cpus {
        let here = |&index: &usize| solution.tasks[index].cpu == cpu.cpu;
        let indices: Vec<_> = (0..solution.tasks.len()).filter(here).collect();
        if indices.is_empty() {
            continue;
        }
        let steps = planner.steps(cpu.cpu);
        let place = |frequency| steps.iter().position(|step| step.frequency == frequency);
        let planned = place(cpu.frequency).unwrap_or(steps.len() - 1);
        let domain = domains.entry(cpu.policy).or_insert(Domain {
            steps,
            cpus: BTreeMap::new(),
            planned,
            lowest_safe: 0,
            cruise: cpu.cruise,
        });
        let lowest_safe = place(cpu.lowest_safe).unwrap_or(planned);
        domain.lowest_safe = domain.lowest_safe.max(lowest_safe);
        domain.cpus.insert(cpu.cpu, indices);
    }
    domains.into_values().collect()
}

fn find_step(steps: &[ClockStep], frequency: Frequency) -> Result<usize, Error> {
    let offered: Vec<_> = steps.iter().filter_map(|step| step.frequency).collect();
    let found = offered.iter().position(|&step| step == frequency);
    found.ok_or_else(|| {
        let offered: Vec<_> = offered.iter().map(Frequency::to_string).collect();
        Error::Invalid(match offered.is_empty() {
            true => format!("cannot run at {frequency}: list the CPU's frequencies in the plan"),
            false => format!(
                "{frequency} is not one of the steps: {}",
                offered.join(", ")
            ),
        })
    })
}
