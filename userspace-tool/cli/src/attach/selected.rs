// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! Attaches those of a process's threads that match, and ends that again.

use anyhow::anyhow;
use multirsv_client::{Device, Name};

use super::mover::Mover;
use super::threads;
use crate::exit::refused;
use crate::live::selection::Selection;
use crate::live::{self, OrRefused};
use crate::terminal;

pub fn attach(
    device: &Device,
    mover: &Mover,
    pid: i32,
    selection: &Selection,
) -> anyhow::Result<()> {
    selection.check_grants(device)?;
    let before = mover.places()?;
    if let Err(error) = start(device, pid, selection) {
        for reserve in selection.reserves() {
            // It fails only where the start did too.
            let _ = device.stop_selecting(Some(reserve), pid);
        }
        return Err(error);
    }
    // The module leaves alone a thread that joined by itself, as after a plain `attach`.
    let is_ours = |place: Name| selection.reserves().any(|reserve| reserve == place);
    if before.values().flatten().any(|&place| is_ours(place)) {
        mover.move_all(|_, now| now.filter(|&place| !is_ours(place)))?;
        selection.start(device, pid)?;
    }
    let places = mover.places()?;
    for reserve in selection.reserves() {
        let count = places.values().filter(|&&at| at == Some(reserve)).count();
        terminal::print(format_args!(
            "{} in {reserve:?}; any that match later will join",
            threads(count)
        ))?;
    }
    Ok(())
}

/// The module counts a thread that finds no room, and does not refuse the call.
fn start(device: &Device, pid: i32, selection: &Selection) -> anyhow::Result<()> {
    let overflows = |reserve| anyhow::Ok(device.state(reserve).or_refused()?.overflows);
    let before = selection.reserves().map(overflows);
    let before = before.collect::<anyhow::Result<Vec<_>>>()?;
    selection.start(device, pid)?;
    for (reserve, before) in selection.reserves().zip(before) {
        if overflows(reserve)? > before {
            return Err(refused(anyhow!(
                "reserve {reserve:?} has no room for every thread that matches; \
                 raise its max_members in the plan"
            )));
        }
    }
    Ok(())
}

/// Warns if the process `id`, just detached from `reserve`, is in that reserve's cgroup.
pub fn warn_of_return(device: &Device, reserve: Name, id: i32) -> anyhow::Result<()> {
    let selector = live::unless_gone(device.selector(reserve))?;
    let Some(cgroup) = selector.and_then(|selector| selector.cgroup) else {
        return Ok(());
    };
    let groups = std::fs::read_to_string(format!("/proc/{id}/cgroup")).unwrap_or_default();
    let own = groups.lines().find_map(|line| line.strip_prefix("0::"));
    if own.is_some_and(|own| std::path::Path::new(own).starts_with(&cgroup)) {
        let text = format!(
            "{reserve:?} takes the threads of the cgroup {cgroup:?}, so they will join again\n  \
             move the process out of it, or change the plan"
        );
        terminal::message("warning", text);
    }
    Ok(())
}
