// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! Which of a process's threads go in which reserves: the options of `run` and `attach`.

use anyhow::{Context, ensure};
use multirsv_client::{Device, Name, Selector};
use multirsv_formats::plan::check_patterns;

use super::OrRefused;
use crate::terminal;

#[derive(clap::Args)]
#[group(id = "selection")]
pub struct Args {
    /// Take only threads whose name matches, as in 'servo*', now or later; with RESERVE=, into
    /// that reserve. It may be repeated [default: the task's `threads`, or all]
    #[arg(long, value_name = "[RESERVE=]PATTERN")]
    threads: Vec<String>,
    /// Take only threads that ask for SCHED_FIFO or SCHED_RR, and any that --threads names
    #[arg(long)]
    real_time_threads: bool,
    /// Also fill this reserve, with the threads that its task selects. It may be repeated
    #[arg(long, value_name = "RESERVE")]
    also: Vec<String>,
}

/// Reserves and their threads. The first is the one that the command names.
pub struct Selection(Vec<(Name, Selector)>);

impl Args {
    pub fn any(&self) -> bool {
        self.real_time_threads || !self.threads.is_empty() || !self.also.is_empty()
    }

    /// What the command line alone asks for.
    pub fn parse(&self, first: Name) -> anyhow::Result<Selection> {
        let mut selection = Selection(Vec::new());
        selection.entry(first).real_time = self.real_time_threads;
        for name in &self.also {
            selection.entry(Name::new(name).context("--also")?);
        }
        for text in &self.threads {
            let (reserve, pattern) = match text.split_once('=') {
                Some((name, pattern)) => (Name::new(name).context("--threads")?, pattern),
                None => (first, text.as_str()),
            };
            selection.entry(reserve).threads.push(pattern.into());
        }
        for (_, selector) in &selection.0 {
            for warning in check_patterns(&selector.threads).context("--threads")? {
                terminal::message("warning", warning);
            }
        }
        Ok(selection)
    }
}

impl Selection {
    fn entry(&mut self, reserve: Name) -> &mut Selector {
        let known = self.reserves().position(|name| name == reserve);
        let at = known.unwrap_or_else(|| {
            self.0.push((reserve, Selector::default()));
            self.0.len() - 1
        });
        &mut self.0[at].1
    }

    pub fn reserves(&self) -> impl Iterator<Item = Name> {
        self.0.iter().map(|(name, _)| *name)
    }

    /// Fills in from the live plan what the command line left open. `None` if the first reserve
    /// simply takes every thread.
    pub fn complete(mut self, device: &Device) -> anyhow::Result<Option<Self>> {
        for (at, (name, selector)) in self.0.iter_mut().enumerate() {
            let planned = device.selector(*name).or_refused()?;
            if !selector.is_choosy() {
                (selector.threads, selector.real_time) = (planned.threads, planned.real_time);
            }
            ensure!(
                at == 0 || selector.is_choosy(),
                "--also: the task {name:?} does not say which threads are its own\n  \
                 give it `threads` or `real_time_threads`, or use --threads '{name}=PATTERN'"
            );
        }
        let takes_all = matches!(&self.0[..], [(_, only)] if !only.is_choosy());
        Ok((!takes_all).then_some(self))
    }

    /// Fails if a reserve is closed to the caller, and changes nothing.
    pub fn check_grants(&self, device: &Device) -> anyhow::Result<()> {
        // Only the module knows, so it is asked for a name that is too long for any thread.
        let mut nobody = Selector::default();
        nobody.threads.push("?".repeat(16));
        for reserve in self.reserves() {
            device.select(reserve, 0, &nobody).or_refused()?;
            device.stop_selecting(Some(reserve), 0).or_refused()?;
        }
        Ok(())
    }

    /// Has the module follow process `pid`, or the caller's for 0.
    pub fn start(&self, device: &Device, pid: i32) -> anyhow::Result<()> {
        // The first may take all that the others leave, so it must not get in ahead of them.
        for (reserve, selector) in self.0.iter().rev() {
            device.select(*reserve, pid, selector).or_refused()?;
        }
        Ok(())
    }
}
