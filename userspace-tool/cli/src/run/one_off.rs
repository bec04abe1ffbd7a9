// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! A reserve for one command, admitted beside the live plan.

use std::ffi::OsStr;
use std::path::Path;

use anyhow::{Context, anyhow};
use multirsv_analysis::{Arrival, Plan, Task};
use multirsv_client::{self as kernel, Device, Tuning};

use crate::exit::refused;
use crate::live::admission::{Admission, Request, Wishes, live_tasks};
use crate::live::notes::Notes;
use crate::{doctor, live};

#[derive(clap::Args)]
#[group(id = "one_off")]
pub struct Args {
    /// Admit a one-off reserve, such as 8ms/40ms or 8ms/40ms,36ms/480ms; needs CAP_SYS_NICE
    #[arg(long)]
    reserve: Option<String>,
    /// When the command's work arrives [default: any]
    #[arg(long, requires = "reserve")]
    arrival: Option<ArrivalKind>,
    /// The CPU to run on [default: the one that costs least power]
    #[arg(long, requires = "reserve")]
    cpu: Option<u32>,
    /// The most threads that the reserve holds [default: 128]
    #[arg(long, requires = "reserve", value_name = "COUNT")]
    max_members: Option<u32>,
}

#[derive(Clone, Copy, clap::ValueEnum)]
enum ArrivalKind {
    /// At any time; sleep is free
    Any,
    /// Once a period; it may need a lower frequency, but sleep within a job is charged
    Periodic,
}

impl Args {
    /// The one-off task, if one was asked for.
    pub fn task(&self, name: &str) -> anyhow::Result<Option<Task>> {
        let Some(text) = &self.reserve else {
            return Ok(None);
        };
        let task = Task {
            arrival: match self.arrival {
                Some(ArrivalKind::Periodic) => Arrival::Periodic,
                Some(ArrivalKind::Any) | None => Arrival::Any,
            },
            cpu: self.cpu,
            max_members: self.max_members,
            ..multirsv_formats::reserve::parse(name, text).context("--reserve")?
        };
        task.validate()?;
        Ok(Some(task))
    }
}

/// A name like `ffmpeg-1234`.
pub fn name(program: &OsStr) -> String {
    let file = Path::new(program).file_name().unwrap_or(program);
    let file = file.to_string_lossy();
    let plain: String = file
        .chars()
        .filter(char::is_ascii_graphic)
        .take(32)
        .collect();
    format!("{plain}-{}", std::process::id())
}

/// Adds `task` to the live plan for as long as `device` is open.
pub fn admit(device: &Device, task: &Task) -> anyhow::Result<()> {
    live::update(device, |live, tuning| {
        let admission = admit_beside(live, tuning, task)?;
        Ok((admission.plan, admission.tuning, ()))
    })?;
    doctor::warn(device);
    Ok(())
}

fn admit_beside(live: &kernel::Plan, tuning: &Tuning, task: &Task) -> anyhow::Result<Admission> {
    if live.reserves.iter().any(|r| r.name == task.name.as_str()) {
        return Err(refused(anyhow!(
            "the live plan already has a reserve {:?}\n  \
             choose another name, or leave --reserve out to run in that one",
            task.name
        )));
    }
    let notes = match Notes::from_bytes(&live.notes) {
        _ if live.reserves.is_empty() => Notes::default(),
        Some(notes) => notes,
        None => {
            return Err(refused(anyhow!(
                "another program applied the live plan, so its assumptions are unknown\n  \
                 apply it with `multirsv apply`, or run `multirsv clear`"
            )));
        }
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
    let (machine, _) = live::machine::for_plan(&all)?;
    let idling = tuning
        .reserves
        .iter()
        .filter(|(_, reserve)| reserve.overrun_idle);
    let idling = idling.map(|(name, _)| name.to_string()).collect();
    let request = Request {
        wishes: &Wishes::on(&machine, &notes.clocking, idling)?,
        standing: &standing,
        one_offs: &one_offs,
        machine: &machine,
        options: notes.options,
    };
    let mut admission = request.admit()?;
    match admission.refusal.take() {
        None => Ok(admission),
        Some(refusal) if admission.standing_fits => Err(refused(refusal)),
        Some(refusal) => Err(refused(refusal).context("the live plan has no room at all")),
    }
}
