// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! The tasks read so far, held to the rules that span tasks.

use std::collections::HashMap;

use multirsv_analysis::Task;
use multirsv_analysis::limits::MAX_TASKS;

use crate::error::quoted;
use crate::{Error, Result};

/// Tasks in file order, with distinct names.
#[derive(Debug, Default)]
pub struct Roster {
    pub tasks: Vec<Task>,
    lines: HashMap<String, usize>,
}

impl Roster {
    /// Adds the task that is named on `line`.
    pub fn add(&mut self, task: Task, line: usize) -> Result<()> {
        self.check(&task).map_err(|error| error.at(line))?;
        self.lines.insert(task.name.clone(), line);
        self.tasks.push(task);
        Ok(())
    }

    fn check(&self, task: &Task) -> Result<()> {
        if self.tasks.len() == MAX_TASKS {
            return Err(too_many());
        }
        let names = [Some(&task.name), task.user.as_ref(), task.group.as_ref()];
        let garbled = |name: &&String| name.contains(char::REPLACEMENT_CHARACTER);
        if let Some(name) = names.into_iter().flatten().find(garbled) {
            return Err(
                Error::new(format!("the name {} is not in UTF-8", quoted(name)))
                    .hint("save the file as UTF-8 (in a spreadsheet, \"CSV UTF-8\")"),
            );
        }
        if let Some(first) = self.lines.get(&task.name) {
            return Err(
                Error::new(format!("duplicate task name {}", quoted(&task.name))).hint(format!(
                    "line {first} has it too; give each task its own name"
                )),
            );
        }
        Ok(task.validate()?)
    }
}

pub fn too_many() -> Error {
    Error::new(format!("more than the limit of {MAX_TASKS} tasks"))
        .hint("let tasks of one period share a reserve")
}
