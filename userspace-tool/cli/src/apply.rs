// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! `multirsv apply`.

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};
use std::process::ExitCode;

use multirsv_admission::{Admission, Notes, Replacement, Timing, Wishes, machine_for};
use multirsv_analysis::{Analysis, Clocking, Options, Time};
use multirsv_client::{Device, Name, Plan};

use crate::calibrate::changes;
use crate::exit::Outcome;
use crate::live::machine::SYSFS;
use crate::live::snapshot::Snapshot;
use crate::live::{self, OrRefused};
use crate::{doctor, terminal};

const FIXED: &str =
    "\n  so the frequency is fixed; to time the driver again, run `multirsv clear` before `apply`";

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
    let mut wishes = Wishes::on(sysfs, &machine, &document.clocking, idling)?;
    let replace = |wishes: &Wishes, live: &Plan| {
        let replacement = Replacement {
            plan,
            wishes,
            machine: &machine,
            options: Options {
                analysis: args.analysis,
                ideal: args.ideal,
            },
            force: args.force,
        };
        (replacement.replace(live, &occupied(&device, live)?)).or_refused()
    };
    let live = device.plan().or_refused()?;
    let mut timed = Notes::from_bytes(&live.notes).and_then(|notes| notes.timing);
    let (stated, mut remark) = (wishes.clocking.clone(), None);
    if stated != stated.without_adapting() {
        let (trusting, _) = replace(&wishes, &live)?;
        if adapts(&trusting) {
            let (planned, allowed) = ((&trusting.plan, &trusting.tuning), stated.change_time());
            let timing = changes::time(planned, &machine, allowed, Time::ZERO);
            timed = timing.as_ref().ok().copied().or(timed);
            remark = describe(timed.ok_or_else(|| timing.unwrap_err()), &stated);
        }
    }
    if let Some(timing) = timed {
        wishes.allow_for(timing);
    }
    let (mut warnings, is_adaptive) = live::update(&device, |live, _| {
        let (admission, warnings) = replace(&wishes, live)?;
        let outcome = (warnings, adapts(&admission));
        Ok((admission.plan, admission.tuning, outcome))
    })?;
    if !is_adaptive {
        warnings.extend(remark.take().map(|remark| remark + FIXED));
    }
    live::selectors::set(&device, &document)?;

    let snapshot = Snapshot::take(&device)?;
    terminal::print(live::text::summary(&snapshot))?;
    for note in live::machine::caps(&snapshot).into_iter().chain(remark) {
        terminal::message("note", note);
    }
    for warning in remarks.iter().chain(&warnings) {
        terminal::message("warning", warning);
    }
    doctor::warn(&device);
    Ok(ExitCode::SUCCESS)
}

fn adapts(admission: &Admission) -> bool {
    let mut cpus = admission.tuning.cpus.values();
    cpus.any(|cpu| cpu.cruise.is_some())
}

/// What to say of the driver's `timing`, unless the plan has `stated` enough for it.
fn describe(timing: anyhow::Result<Timing>, stated: &Clocking) -> Option<String> {
    match timing {
        Ok(timing) if timing.applied_to(stated) == *stated => None,
        Ok(timing @ Timing::Bounded { .. }) => Some(format!(
            "{timing}, which is more than [overheads] has; planning went by that, plus a quarter"
        )),
        Ok(timing) => Some(timing.to_string()),
        Err(cause) => Some(format!(
            "changes of frequency are taken to last {}, and were not timed: {cause:#}",
            stated.change_time()
        )),
    }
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
