// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! `multirsv apply`.

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};
use std::process::ExitCode;

use multirsv_admission::{Replacement, Wishes, machine_for};
use multirsv_analysis::{Analysis, Options};
use multirsv_client::{Device, Name, Plan};

use crate::exit::Outcome;
use crate::live::machine::SYSFS;
use crate::live::snapshot::Snapshot;
use crate::live::{self, OrRefused};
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
    let sysfs = Path::new(SYSFS);
    let (machine, remarks) = machine_for(plan, sysfs).or_refused()?;
    let idling = document.idle_on_overrun.clone();
    let replacement = Replacement {
        plan,
        wishes: &Wishes::on(sysfs, &machine, &document.clocking, idling)?,
        machine: &machine,
        options: Options {
            analysis: args.analysis,
            ideal: args.ideal,
        },
        force: args.force,
    };
    let warnings = live::update(&device, |live, _| {
        let replaced = replacement.replace(live, &occupied(&device, live)?);
        let (admission, warnings) = replaced.or_refused()?;
        Ok((admission.plan, admission.tuning, warnings))
    })?;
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

/// The live reserves that have members.
fn occupied(device: &Device, live: &Plan) -> anyhow::Result<BTreeSet<Name>> {
    let mut names = BTreeSet::new();
    for reserve in &live.reserves {
        let state = live::unless_gone(device.state(reserve.name))?;
        if state.is_some_and(|state| state.member_count > 0) {
            names.insert(reserve.name);
        }
    }
    Ok(names)
}
