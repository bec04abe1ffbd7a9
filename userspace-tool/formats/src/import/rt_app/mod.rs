// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! rt-app workloads.
//!
//! A thread's reserve is the budget that the file states for it. Otherwise the workload is
//! replayed on paper, and the reserve covers the most work that the thread is given.

mod actor;
mod demand;
mod derive;
mod entry;
mod events;
mod forks;
mod history;
mod old_style;
mod replay;
mod reserve;
mod script;
mod thread;

use multirsv_analysis::Task;
use multirsv_analysis::limits::MAX_TASKS;

use super::Importer;
use crate::error::quoted;
use crate::json::{self, Entry};
use crate::{Error, Result};
use derive::Workload;
use entry::find;
use script::Resources;
use thread::{Surroundings, Thread};

pub(super) fn import(text: &str, importer: &mut Importer) -> Result<()> {
    let root = json::parse(text)?;
    let global = find(&root, "global").map_or(Ok(&[][..]), Entry::object)?;
    let declared = find(&root, "resources").and_then(|resources| resources.object().ok());
    let mut around = Surroundings {
        default_policy: find(global, "default_policy").map_or(Ok(""), Entry::text)?,
        waiting: old_style::waiting_resources(declared.unwrap_or_default()),
        resources: Resources::default(),
    };
    let mut threads = Vec::new();
    for tasks in root.iter().filter(|entry| entry.is("tasks")) {
        for task in tasks.object()? {
            if threads.len() == MAX_TASKS {
                return Err(crate::roster::too_many().at(task.line));
            }
            threads.push(Thread::read(task, &mut around)?);
        }
    }
    if threads.is_empty() {
        return Err(Error::new("this JSON has no \"tasks\"")
            .hint("an rt-app workload is { \"tasks\": { \"name\": { ... } } }"));
    }

    let multiplying = forks::add_instances(&mut threads);
    let workload = Workload {
        threads: &threads,
        resources: &around.resources,
        multiplying: &multiplying,
    };
    let mut first_left_out = None;
    for (thread, derived) in threads.iter().zip(workload.demands()) {
        let mut notes = Vec::new();
        let task = reserve::task(thread, &threads, derived, &mut notes);
        if let Err(reason) = task {
            notes = vec![format!("left out, as {reason}")];
            first_left_out.get_or_insert((thread, reason));
        }
        for text in notes {
            importer.note(thread.line, format!("{}: {text}", quoted(&thread.name)));
        }
        if let Ok(task) = task {
            add_instances(importer, thread, task)?;
        }
    }
    if let Some((thread, reason)) = first_left_out.filter(|_| importer.is_empty()) {
        let problem = format!(
            "no thread can have a reserve: {}, for one, as {reason}",
            quoted(&thread.name)
        );
        return Err(Error::new(problem)
            .hint(
                "give a thread a \"run\" and a \"timer\", or a \"dl-runtime\" and a \"dl-period\"",
            )
            .at(thread.line));
    }
    for entry in root.iter().filter(|entry| !entry.is("tasks")) {
        let members = entry.object().unwrap_or_default().iter();
        let keys = match &members.map(|member| &*member.key).collect::<Vec<_>>()[..] {
            [] => entry.key.clone(),
            keys => format!("{} ({})", entry.key, keys.join(", ")),
        };
        importer.note(entry.line, format!("not carried over: {keys}"));
    }
    Ok(())
}

fn add_instances(importer: &mut Importer, thread: &Thread, task: Task) -> Result<()> {
    if thread.instances == 1 {
        return importer.add(task, thread.line);
    }
    (0..thread.instances).try_for_each(|instance| {
        let name = format!("{}-{instance}", task.name);
        importer.add(
            Task {
                name,
                ..task.clone()
            },
            thread.line,
        )
    })
}
