// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! One `[[task]]`.

use multirsv_analysis::{Arrival, Level, Task};

use super::node::{Fields, Node};
use super::selector::{self, Selector};
use crate::error::{quoted, suggest};
use crate::quantity::Context;
use crate::{Error, Note, Result};

const KEYS: [&str; 15] = [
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
];
const LEVEL_KEYS: [&str; 3] = ["budget", "periods", "key_jobs"];

/// The task, its selector, and the line of its name.
pub(super) fn read(node: Node, notes: &mut Vec<Note>) -> Result<(Task, Selector, usize)> {
    let fields = node.fields(&KEYS)?;
    let name = fields.require("name")?;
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
    Ok((task, selector::read(&fields, notes)?, name.line()))
}

fn level(fields: &Fields) -> Result<Level> {
    Ok(Level {
        budget: fields.require("budget")?.quantity(Context::work)?,
        periods: fields.require("periods")?.whole()?,
        key_jobs: fields.optional("key_jobs", Node::whole)?.unwrap_or(0),
    })
}

pub(crate) fn arrival(text: &str) -> Result<Arrival> {
    match text.to_lowercase().as_str() {
        "periodic" => Ok(Arrival::Periodic),
        "any" => Ok(Arrival::Any),
        _ => Err(Error::new(format!("unknown kind {}", quoted(text)))
            .hint(suggest(text, &["periodic", "any"]))),
    }
}
