// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! A reserve for one command, admitted beside the live plan.

use std::ffi::OsStr;
use std::path::Path;

use anyhow::Context;
use multirsv_admission::admit_one_off;
use multirsv_analysis::{Arrival, Task};
use multirsv_client::Device;

use crate::doctor;
use crate::live::machine::SYSFS;
use crate::live::{self, OrRefused};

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
        let admission = admit_one_off(live, tuning, task, SYSFS.as_ref()).or_refused()?;
        Ok((admission.plan, admission.tuning, ()))
    })?;
    doctor::warn(device);
    Ok(())
}
