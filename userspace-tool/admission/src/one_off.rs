// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! A reserve for one command, beside the live plan.

use std::path::Path;

use multirsv_analysis::{Plan, Task};
use multirsv_client::{self as kernel, Tuning};

use crate::request::live_tasks;
use crate::{Admission, Error, Notes, Request, Result, Wishes, machine_for};

/// The live plan with `task` added as a one-off reserve, on the machine that `sysfs` describes.
///
/// It is analysed as the live plan was. The result has no refusal: one that does not fit is an error.
pub fn admit_one_off(
    live: &kernel::Plan,
    tuning: &Tuning,
    task: &Task,
    sysfs: &Path,
) -> Result<Admission> {
    if live.reserves.iter().any(|r| r.name == task.name.as_str()) {
        return Err(Error::NameInUse(task.name.clone()));
    }
    let notes = match live.reserves[..] {
        [] => Notes::default(),
        _ => Notes::from_bytes(&live.notes).ok_or(Error::ForeignPlan)?,
    };
    let standing = Plan {
        tasks: live_tasks(live, false),
        settings: notes.settings,
    };
    let mut one_offs = live_tasks(live, true);
    one_offs.push(task.clone());

    // A plan that only lists frequencies has the CPUs that its tasks name, one-off ones too.
    let mut all = standing.clone();
    all.tasks.extend_from_slice(&one_offs);
    let (machine, _) = machine_for(&all, sysfs)?;
    let idling = tuning
        .reserves
        .iter()
        .filter(|(_, reserve)| reserve.overrun_idle);
    let idling = idling.map(|(name, _)| name.to_string()).collect();
    let mut wishes = Wishes::on(sysfs, &machine, &notes.clocking, idling)?;
    if let Some(timing) = notes.timing {
        wishes.allow_for(timing);
    }
    let request = Request {
        wishes: &wishes,
        standing: &standing,
        one_offs: &one_offs,
        machine: &machine,
        options: notes.options,
    };
    let mut admission = request.admit()?;
    match admission.refusal.take().map(Box::new) {
        None => Ok(admission),
        Some(refusal) if admission.standing_fits => Err(Error::DoesNotFit(refusal)),
        Some(refusal) => Err(Error::Overloaded(refusal)),
    }
}
