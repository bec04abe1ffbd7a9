// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! `multirsv plan`.

mod json;
mod text;

use std::path::{Path, PathBuf};
use std::process::ExitCode;

use clap::builder::{PossibleValuesParser, TypedValueParser};
use multirsv_analysis::{
    Analysis, Clocking, CpuSolution, Explanation, Headroom, Machine, Options, Plan, Planner,
    Refusal, Scaling, Solution,
};
use multirsv_client::Device;
use multirsv_formats::plan::{Document, read_document};

use crate::exit::{self, Outcome};
use crate::terminal;

/// Find priorities and the cheapest safe frequency for a plan file; needs no module and no root
#[derive(clap::Args)]
pub struct Args {
    /// The plan file, or - for standard input
    file: PathBuf,
    /// The test: safe counts every level soundly, paper is Sun and Cho's equation 1, which can
    /// admit a set that misses, and classic takes the period's budget in every period
    #[arg(long, default_value_t, value_parser = analysis_parser())]
    analysis: Analysis,
    /// Plan for the textbook machine: no overhead, interrupt margin or fair server
    #[arg(long)]
    ideal: bool,
    /// Show the response-time iterations, at the planned frequency and at each that fails
    #[arg(long)]
    explain: bool,
    /// Print JSON, whether or not the set is schedulable
    #[arg(long)]
    json: bool,
}

/// Parses `--analysis`, and offers its values to help and completions.
pub fn analysis_parser() -> impl TypedValueParser<Value = Analysis> {
    PossibleValuesParser::new(Analysis::ALL.map(Analysis::name))
        .try_map(|name| name.parse::<Analysis>())
}

/// Reads a plan file, and warns of what in it cannot be meant.
pub fn read(file: &Path) -> anyhow::Result<Document> {
    let document = read_document(file)?;
    for note in &document.notes {
        terminal::message("warning", note);
    }
    Ok(document)
}

fn is_for_this_machine(plan: &Plan) -> bool {
    plan.settings.frequencies.is_empty() && plan.settings.policies.is_empty()
}

/// The machine that `document` describes, or else the running one with its idle states.
pub fn machine(document: &Document) -> anyhow::Result<(Machine, Clocking)> {
    let sysfs = Path::new(crate::live::machine::SYSFS);
    let (machine, mut clocking) = (
        Machine::for_plan(&document.plan, sysfs)?,
        document.clocking.clone(),
    );
    if is_for_this_machine(&document.plan) {
        clocking.read(sysfs, &machine)?;
    }
    Ok((machine, clocking))
}

/// Everything that `plan` has to say.
struct Report<'a> {
    plan: &'a Plan,
    options: Options,
    solution: Solution,
    headroom: Headroom,
    refusal: Option<Refusal>,
    explanations: Option<Vec<Explanation>>,
}

pub fn run(args: Args) -> Outcome {
    let document = read(&args.file)?;
    let (machine, clocking) = machine(&document)?;
    let plan = document.plan;
    let options = Options {
        analysis: args.analysis,
        ideal: args.ideal,
    };
    let planner = Planner::new(&plan, &machine, options)?.with_clocking(&clocking)?;
    let solution = planner.solve()?;
    let report = Report {
        plan: &plan,
        options,
        headroom: planner.headroom(&solution),
        refusal: planner.refusal(&solution),
        explanations: args.explain.then(|| planner.explain(&solution)),
        solution,
    };
    if args.json {
        terminal::print_json(&json::document(&report))?;
    } else {
        terminal::print(&report)?;
    }
    report.print_caveats();
    if is_for_this_machine(&plan) {
        Device::open()
            .iter()
            .for_each(crate::doctor::warn_of_timers);
    }
    match report.refusal {
        Some(refusal) => Err(exit::refused(refusal)),
        None => Ok(ExitCode::SUCCESS),
    }
}

impl Report<'_> {
    fn print_caveats(&self) {
        let has_levels = self.plan.tasks.iter().any(|task| !task.levels.is_empty());
        if self.options.analysis == Analysis::Paper && has_levels && self.solution.schedulable {
            let text = "the paper's analysis overlooks a burst on both sides of a window's edge; \
                        only --analysis safe or classic is a guarantee";
            terminal::message("warning", text);
        }
        if self.solution.cpus.iter().any(|cpu| cpu.frequency.is_none()) {
            let text = "no cpufreq here, so this plan runs at full speed; \
                        list `frequencies` under [cpu] to plan for another machine";
            terminal::message("note", text);
        }
        let stays = |cpu: &&CpuSolution| cpu.scaling == Scaling::Adaptive && cpu.cruise.is_none();
        let fixed = self.solution.cpus.iter().filter(stays);
        let fixed: Vec<_> = fixed
            .filter(|cpu| cpu.lowest_safe.is_some())
            .map(|cpu| cpu.cpu)
            .collect();
        if !fixed.is_empty() {
            let text = format!(
                "on {} no safe pair of frequencies costs less than one, so that clock stays fixed",
                crate::doctor::name_cpus(&fixed)
            );
            terminal::message("note", text);
        }
        if !self.solution.lower_steps_fail {
            let text = "the test of a lower frequency did not settle within its limit of steps; \
                        the planned one is safe, but may not be the lowest";
            terminal::message("note", text);
        }
        if !self.headroom.complete {
            let text = "the search for headroom stopped at its limit of steps; \
                        the largest budgets given fit, and larger ones may";
            terminal::message("note", text);
        }
    }
}
