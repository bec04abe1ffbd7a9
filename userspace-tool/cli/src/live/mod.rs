// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! What the commands that talk to the module share.

pub mod machine;
pub mod misfit;
pub mod selection;
pub mod selectors;
pub mod signals;
pub mod snapshot;
pub mod text;

use std::path::Path;

use multirsv_client::{Cause, Clock, Device, Error, Plan, Tuning};

use crate::exit;

/// Each lost race means that another tool's plan went in, so this many tools may start at once.
const ATTEMPTS: u32 = 100;

/// Gives the libraries' errors their exit status.
pub trait OrRefused<T> {
    /// A malformed request is bad input; anything else is a refusal.
    fn or_refused(self) -> anyhow::Result<T>;
}

impl<T> OrRefused<T> for multirsv_client::Result<T> {
    fn or_refused(self) -> anyhow::Result<T> {
        self.map_err(|error| match error {
            Error::BadName(_) | Error::BadSelector(_) => error.into(),
            _ => exit::refused(error),
        })
    }
}

impl<T> OrRefused<T> for multirsv_admission::Result<T> {
    fn or_refused(self) -> anyhow::Result<T> {
        self.map_err(|error| match error.is_refusal() {
            true => exit::refused(error),
            false => error.into(),
        })
    }
}

pub fn open() -> anyhow::Result<Device> {
    Device::open().or_refused()
}

/// Applies what `compute` makes of the live plan, and computes again if that changed meanwhile.
pub fn update<T>(
    device: &Device,
    mut compute: impl FnMut(&Plan, &Tuning) -> anyhow::Result<(Plan, Tuning, T)>,
) -> anyhow::Result<T> {
    let mut attempts = 0;
    loop {
        attempts += 1;
        let (live, tuning) = device.tuned_plan().or_refused()?;
        let (mut plan, tuning, extra) = compute(&live, &tuning)?;
        plan.generation = live.generation;
        match device.apply_tuned(&plan, &tuning) {
            Err(error) if error.cause() == Some(Cause::StaleGeneration) && attempts < ATTEMPTS => {}
            result => return result.map(|_| extra).or_refused(),
        }
    }
}

/// Makes `plan` live until `device` is closed, for the `activity` of measuring the machine.
pub fn take_over(
    device: &Device,
    mut plan: Plan,
    mut tuning: Tuning,
    activity: &str,
) -> anyhow::Result<()> {
    for reserve in &mut plan.reserves {
        reserve.transient = true;
    }
    for cpu in &mut plan.cpus {
        cpu.resting = Some(Clock::UNMANAGED);
    }
    for cpu in tuning.cpus.values_mut() {
        cpu.transient_cruise = cpu.cruise.is_some();
    }
    update(device, |live, _| match live.reserves[..] {
        [] => Ok((plan.clone(), tuning.clone(), ())),
        _ => Err(exit::refused(anyhow::anyhow!(
            "{activity} would break the live plan's guarantees; run `multirsv clear` first"
        ))),
    })
}

/// `None` if the reserve went after the plan was read, as a one-off reserve can at any time.
pub fn unless_gone<T>(result: multirsv_client::Result<T>) -> anyhow::Result<Option<T>> {
    match result {
        Err(error) if error.cause() == Some(Cause::NoSuchReserve) => Ok(None),
        result => result.map(Some).or_refused(),
    }
}

/// The entries of `folder` that are numbers, in order: processes or threads, under `/proc`.
pub fn numbered_entries(folder: &Path) -> Vec<i32> {
    let entries = folder.read_dir().into_iter().flatten().flatten();
    let numbers = entries.filter_map(|entry| entry.file_name().to_str()?.parse().ok());
    let mut numbers: Vec<_> = numbers.collect();
    numbers.sort_unstable();
    numbers
}
