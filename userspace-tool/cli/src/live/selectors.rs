// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! The selectors that a plan's tasks give their reserves.

use anyhow::Context;
use multirsv_client::{Device, Error, Name, Selector};
use multirsv_formats::plan::Document;

use super::{OrRefused, unless_gone};
use crate::exit::refused;

/// Fails if the loaded module could not take `document`'s selectors.
pub fn check(device: &Device, document: &Document) -> anyhow::Result<()> {
    if !document.selectors.is_empty() && !device.info().or_refused()?.selects {
        return Err(refused(Error::CannotSelect));
    }
    Ok(())
}

/// Gives each reserve of the `document` just applied its task's selector, or none.
pub fn set(device: &Device, document: &Document) -> anyhow::Result<()> {
    for task in &document.plan.tasks {
        let mut wanted = Selector::default();
        if let Some(written) = document.selectors.get(&task.name).cloned() {
            (wanted.threads, wanted.cgroup) = (written.threads, written.cgroup);
            wanted.real_time = written.real_time_threads;
        }
        let name = Name::new(&task.name)?;
        // Setting one makes the module look at every thread.
        if unless_gone(device.selector(name))?.is_some_and(|live| live != wanted) {
            unless_gone(device.set_selector(name, &wanted))
                .context("the budgets are live, but not every task's threads; apply it again")?;
        }
    }
    Ok(())
}
