// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! `multirsv apply`.

use std::path::PathBuf;
use std::process::ExitCode;

use anyhow::anyhow;
use multirsv_analysis::{Analysis, Machine, Options, Plan, Task};
use multirsv_client::{self as kernel, Device, Reserve, Tuning};

use crate::exit::{Outcome, refused};
use crate::live::admission::{Admission, Request, Wishes, live_tasks};
use crate::live::snapshot::Snapshot;
use crate::live::{self, translate};
use crate::{doctor, terminal};

/// Make a plan file the live plan, and set the cheapest safe frequency; needs CAP_SYS_NICE
#[derive(clap::Args)]
pub struct Args {
    /// The plan file, or - for standard input
    file: PathBuf,
    /// The test that the plan must pass, as for `plan`
    #[arg(long, default_value_t, value_parser = crate::plan::analysis_parser())]
    analysis: Analysis,
    /// Plan for the textbook machine: no overhead, margin or fair server
    #[arg(long)]
    ideal: bool,
    /// Apply a plan that is not schedulable, at the highest frequency and with no guarantee
    #[arg(long)]
    force: bool,
}

pub fn run(args: Args) -> Outcome {
    let document = crate::plan::read(&args.file)?;
    let plan = &document.plan;
    let device = live::open()?;
    live::selectors::check(&device, &document)?;
    let (machine, remarks) = live::machine::for_plan(plan)?;
    let applier = Applier {
        args: &args,
        plan,
        wishes: &Wishes::on(
            &machine,
            &document.clocking,
            document.idle_on_overrun.clone(),
        )?,
        machine: &machine,
        device: &device,
    };
    let warnings = live::update(&device, |live, _| applier.replace(live))?;
    live::selectors::set(&device, &document)?;

    let snapshot = Snapshot::take(&device)?;
    terminal::print(live::text::summary(&snapshot))?;
    for note in live::machine::caps(&snapshot) {
        terminal::message("note", note);
    }
    for warning in remarks.iter().chain(&warnings) {
        terminal::message("warning", warning);
    }
    doctor::warn(&device);
    Ok(ExitCode::SUCCESS)
}

struct Applier<'a> {
    args: &'a Args,
    plan: &'a Plan,
    wishes: &'a Wishes,
    machine: &'a Machine,
    device: &'a Device,
}

impl Applier<'_> {
    /// The plan to put in the place of `live`, and the warnings that go with it.
    fn replace(&self, live: &kernel::Plan) -> anyhow::Result<(kernel::Plan, Tuning, Vec<String>)> {
        let one_offs = self.one_offs_to_keep(live)?;
        let mut admission = self.admit(self.plan, &one_offs)?;
        let homeless = one_offs.iter().filter(|task| task.cpu.is_none());
        let moving =
            |task: &Task| format!("the one-off {:?} moves to a CPU of this plan", task.name);
        let mut warnings: Vec<_> = homeless.map(moving).collect();

        // A reserve that moves starts afresh, so one that is in use stays if it can.
        let in_use = self.unchanged_and_in_use(live)?;
        let moves = |old: &Reserve, plan: &kernel::Plan| {
            let mut reserves = plan.reserves.iter();
            reserves.any(|new| new.name == old.name && new.cpu != old.cpu)
        };
        if let Some(moved) = in_use.iter().find(|old| moves(old, &admission.plan)) {
            let pinned = self.admit(&self.pinned(&in_use), &one_offs)?;
            if pinned.refusal.is_none() {
                admission = pinned;
            } else {
                warnings.push(format!(
                    "the plan does not fit with {:?} on its CPU, so running reserves move, \
                     and may miss a deadline as they do",
                    moved.name
                ));
            }
        }

        if let Some(refusal) = &admission.refusal {
            if !self.args.force {
                return Err(refused(match admission.standing_fits {
                    true => anyhow!("{refusal}\n  {}", blame(&one_offs)),
                    false => anyhow!("{refusal}"),
                }));
            }
            warnings.push(format!("forced, so nothing is guaranteed: {refusal}"));
        }
        if self.args.ideal {
            warnings.push("--ideal leaves no room for this machine's overheads".into());
        }
        let has_levels = self.plan.tasks.iter().any(|task| !task.levels.is_empty());
        if self.args.analysis == Analysis::Paper && has_levels {
            warnings.push("the paper's analysis can admit a plan that misses deadlines".into());
        }
        Ok((admission.plan, admission.tuning, warnings))
    }

    fn admit(&self, standing: &Plan, one_offs: &[Task]) -> anyhow::Result<Admission> {
        let request = Request {
            standing,
            one_offs,
            wishes: self.wishes,
            machine: self.machine,
            options: Options {
                analysis: self.args.analysis,
                ideal: self.args.ideal,
            },
        };
        request.admit()
    }

    fn has_cpu(&self, cpu: u32) -> bool {
        let mut policies = self.machine.policies.iter();
        policies.any(|policy| policy.cpus.contains(&cpu))
    }

    /// They belong to running `multirsv run --reserve` commands, which were promised them.
    fn one_offs_to_keep(&self, live: &kernel::Plan) -> anyhow::Result<Vec<Task>> {
        let mut one_offs = live_tasks(live, true);
        for one_off in &mut one_offs {
            if self.plan.tasks.iter().any(|task| task.name == one_off.name) {
                return Err(refused(anyhow!(
                    "{:?} is the name of a one-off reserve that is running\n  \
                     rename the task, or end that `multirsv run --reserve`",
                    one_off.name
                )));
            }
            one_off.cpu = one_off.cpu.filter(|&cpu| self.has_cpu(cpu));
        }
        Ok(one_offs)
    }

    /// The live reserves that have members, and whose tasks leave the CPU to the planner.
    fn unchanged_and_in_use<'p>(&self, live: &'p kernel::Plan) -> anyhow::Result<Vec<&'p Reserve>> {
        let mut in_use = Vec::new();
        for old in live.reserves.iter().filter(|old| self.has_cpu(old.cpu)) {
            let mut free = self.plan.tasks.iter().filter(|task| task.cpu.is_none());
            let Some(task) = free.find(|task| old.name == task.name.as_str()) else {
                continue;
            };
            let new = translate::reserve(task, old.cpu)?;
            let timing = |r: &Reserve| (r.period_ns, r.jitter_ns, r.arrival, r.levels.clone());
            let state = live::unless_gone(self.device.state(old.name))?;
            if timing(&new) == timing(old) && state.is_some_and(|state| state.member_count > 0) {
                in_use.push(old);
            }
        }
        Ok(in_use)
    }

    fn pinned(&self, reserves: &[&Reserve]) -> Plan {
        let mut plan = self.plan.clone();
        for task in &mut plan.tasks {
            let live = reserves.iter().find(|old| old.name == task.name.as_str());
            task.cpu = task.cpu.or(live.map(|old| old.cpu));
        }
        plan
    }
}

fn blame(one_offs: &[Task]) -> String {
    let names: Vec<_> = one_offs.iter().map(|t| format!("{:?}", t.name)).collect();
    format!(
        "the plan fits by itself, but not beside the one-off {}; \
         let that end, or run `multirsv clear` first",
        names.join(", ")
    )
}
