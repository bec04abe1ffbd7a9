// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! One `[[task]]`.

use multirsv_analysis::limits::MAX_DEADLINE_PERIODS;
use multirsv_analysis::{Arrival, Level, Task};

use super::Document;
use super::node::{Fields, Node};
use super::selector::{self, Selector};
use crate::error::{quoted, suggest};
use crate::quantity::Context;
use crate::{Error, Note, Result};

const KEYS: [&str; 16] = [
    "name",
    "period",
    "budget",
    "levels",
    "deadline",
    "blocking",
    "jitter",
    "cpu",
    "arrival",
    "user",
    "group",
    "max_members",
    "threads",
    "real_time_threads",
    "cgroup",
    "overrun",
];
const LEVEL_KEYS: [&str; 3] = ["budget", "periods", "key_jobs"];

/// The task, its selector, and the line of its name. What else it says goes in `document`.
pub(super) fn read(node: Node, document: &mut Document) -> Result<(Task, Selector, usize)> {
    let fields = node.fields(&KEYS)?;
    let name = fields.require("name")?;
    let name_line = name.line();
    let levels = fields.get("levels")?.map(Node::items).unwrap_or_default();
    let levels =
        (levels.into_iter().map(|level| level.fields(&LEVEL_KEYS))).collect::<Result<Vec<_>>>()?;

    let mut task = Task::new(
        name.text()?,
        fields.require("period")?.quantity(Context::period)?,
        fields.require("budget")?.quantity(Context::work)?,
    );
    task.levels = levels.iter().map(level).collect::<Result<_>>()?;
    task.deadline = fields.optional("deadline", |node| node.quantity(Context::deadline))?;
    fields.update("blocking", &mut task.blocking, Context::work)?;
    fields.update("jitter", &mut task.jitter, Context::time)?;
    fields.update("arrival", &mut task.arrival, |_, text| arrival(text))?;
    task.cpu = fields.optional("cpu", Node::whole)?;
    task.user = fields.optional("user", Node::text)?;
    task.group = fields.optional("group", Node::text)?;
    task.max_members = fields.optional("max_members", Node::whole)?;

    if let Err(invalid) = task.validate() {
        let table = invalid.level.map_or(&fields, |index| &levels[index]);
        let line = table.get(invalid.field)?.map_or(table.line, Node::line);
        return Err(Error::from(invalid).at(line));
    }
    if fields.optional("overrun", |node| node.quantity(|_, text| idles(text)))? == Some(true) {
        document.idle_on_overrun.insert(task.name.clone());
    }
    if task.deadline() > task.longest_job() {
        let (name, longest) = (quoted(&task.name), task.longest_job());
        let why = match longest == task.period {
            true => {
                "an open reserve, or one with key_jobs, keeps no budget beyond its period".into()
            }
            false => format!("a job keeps its budget for at most {MAX_DEADLINE_PERIODS} periods"),
        };
        let text = format!("task {name} is planned to end within {longest}: {why}");
        document.notes.push(Note::new(name_line, text));
    }
    Ok((
        task,
        selector::read(&fields, &mut document.notes)?,
        name_line,
    ))
}

fn idles(text: &str) -> Result<bool> {
    one_of(text, &[("ordinary", false), ("idle", true)])
}

/// The value of the choice that `text` names, in any letter case.
pub(super) fn one_of<T: Copy>(text: &str, choices: &[(&str, T)]) -> Result<T> {
    let found = choices
        .iter()
        .find(|(name, _)| name.eq_ignore_ascii_case(text));
    found.map(|&(_, value)| value).ok_or_else(|| {
        let names: Vec<_> = choices.iter().map(|&(name, _)| name).collect();
        Error::new(format!("unknown kind {}", quoted(text))).hint(suggest(text, &names))
    })
}

fn level(fields: &Fields) -> Result<Level> {
    Ok(Level {
        budget: fields.require("budget")?.quantity(Context::work)?,
        periods: fields.require("periods")?.whole()?,
        key_jobs: fields.optional("key_jobs", Node::whole)?.unwrap_or(0),
    })
}

#[doc(hidden)]
pub fn arrival(text: &str) -> Result<Arrival> {
    one_of(
        text,
        &[("periodic", Arrival::Periodic), ("any", Arrival::Any)],
    )
}
