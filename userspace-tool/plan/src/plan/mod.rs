// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! Plan files: TOML, as `docs/plan-format.md` describes it.

mod node;
mod selector;
mod settings;
mod task;
mod write;

use std::collections::{BTreeMap, BTreeSet};
use std::path::Path;

use multirsv_analysis::{Clocking, Plan, Settings};
use toml::de::DeTable;

use crate::error::quoted;
use crate::limits::MAX_FILE_BYTES;
use crate::roster::Roster;
use crate::text::{self, Lines};
use crate::{Error, Note, Result};
use node::{Fields, Node};
pub use selector::{Selector, check_patterns};
pub use task::arrival;
pub use write::{document_to_toml, selector_to_toml, settings_to_toml, task_to_toml, to_toml};

/// The format that is written, and the newest that is read.
pub const VERSION: u32 = 1;

const KEYS: [&str; 7] = [
    "version",
    "task",
    "cpu",
    "policy",
    "priorities",
    "overheads",
    "fair_server",
];

/// All that a plan file says. Start from `Document::default()`.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Document {
    /// What the analysis needs.
    pub plan: Plan,
    /// By the name of their task, for those that have one.
    pub selectors: BTreeMap<String, Selector>,
    /// How clocks may move.
    pub clocking: Clocking,
    /// The names of the tasks with `overrun = "idle"`.
    pub idle_on_overrun: BTreeSet<String>,
    /// What is allowed, but cannot be meant. Show them to the user.
    pub notes: Vec<Note>,
}

/// Reads the plan file at `path`, or standard input for `-`, with any power table that it names.
///
/// Selectors, `scaling` and `overrun` are checked and left out. To apply the plan or write it back, use [`read_document`].
pub fn read(path: &Path) -> Result<Plan> {
    read_document(path).map(|document| document.plan)
}

/// As [`read`], with all that the file says.
pub fn read_document(path: &Path) -> Result<Document> {
    // A name joined to "." cannot be taken for standard input.
    let folder = path.parent().filter(|folder| *folder != Path::new(""));
    let folder = folder.unwrap_or(Path::new("."));
    text::read(path, MAX_FILE_BYTES, |text| {
        document(text, Some(folder)).and_then(with_tasks)
    })
}

/// Parses a plan. It opens no file, so a power table must be written out in it.
pub fn parse(text: &str) -> Result<Plan> {
    parse_document(text).map(|document| document.plan)
}

/// As [`parse`], with all that the text says.
pub fn parse_document(text: &str) -> Result<Document> {
    document(text, None).and_then(with_tasks)
}

/// Parses what [`settings_to_toml`] wrote. Empty text is the default settings.
pub fn parse_settings(text: &str) -> Result<Settings> {
    document(text, None).map(|document| document.plan.settings)
}

/// Parses what [`document_to_toml`] wrote of a document that may have no task.
pub fn parse_any_document(text: &str) -> Result<Document> {
    document(text, None)
}

/// An empty file is more likely a failed redirection than a wish to remove every reserve.
fn with_tasks(document: Document) -> Result<Document> {
    if document.plan.tasks.is_empty() {
        return Err(Error::new("the plan has no task")
            .hint("add a [[task]] with a name, a period and a budget"));
    }
    Ok(document)
}

fn document(text: &str, folder: Option<&Path>) -> Result<Document> {
    text::check_size(text.len(), MAX_FILE_BYTES)?;
    let lines = Lines::of(text);
    let table = DeTable::parse(text).map_err(|cause| syntax_error(text, &lines, &cause))?;
    let root = Fields::new("the plan", table.get_ref(), &lines, 1);
    // First, because a newer format explains any key that is unknown here.
    root.optional("version", check_version)?;
    root.check_keys(&KEYS)?;
    let mut document = Document::default();
    let settings = settings::read(&root, folder, &mut document.clocking)?;
    let mut roster = Roster::default();
    for node in root.list("task") {
        let (task, selector, line) = task::read(node, &mut document)?;
        let name = task.name.clone();
        roster.add(task, line)?;
        if selector != Selector::default() {
            check_distinct(&document, &name, &selector).map_err(|error| error.at(line))?;
            document.selectors.insert(name, selector);
        }
    }
    document.plan = Plan {
        tasks: roster.tasks,
        settings,
    };
    Ok(document)
}

/// A thread is in one reserve, so one of two tasks that claim the same would stay empty.
fn check_distinct(document: &Document, name: &str, selector: &Selector) -> Result<()> {
    let mut earlier = document.selectors.iter();
    match earlier.find(|(_, other)| selector.cgroup.is_some() && *other == selector) {
        Some((other, _)) => {
            let (name, other) = (quoted(name), quoted(other));
            let problem = format!("task {name} takes the same threads of its cgroup as {other}");
            Err(Error::new(problem).hint("tell them apart with `threads`"))
        }
        None => Ok(()),
    }
}

fn check_version(node: Node) -> Result<()> {
    let error = match node.whole()? {
        VERSION => return Ok(()),
        0 => Error::new("there is no plan format 0").hint(format!("write version = {VERSION}")),
        newer => Error::new(format!("plan format {newer} is newer than this multirsv"))
            .hint(format!("it reads format {VERSION}; upgrade it")),
    };
    Err(node.blame(error))
}

fn syntax_error(text: &str, lines: &Lines, cause: &toml::de::Error) -> Error {
    let error = Error::new(cause.message().trim());
    let Some(span) = cause.span() else {
        return error;
    };
    let line = lines.at(span.start);
    let source = text.lines().nth(line - 1).unwrap_or("").trim();
    let hint = if cause.message().contains("duplicate") {
        "give each key once; each task starts with [[task]], in double brackets"
    } else if source.contains(char::REPLACEMENT_CHARACTER) {
        "save the file as UTF-8"
    } else if source.contains(['“', '”', '„', '‘', '’']) {
        "use straight quotes (\"), not typographic ones"
    } else if source.contains('=') {
        "names and quantities go in quotes, as in period = \"40ms\""
    } else {
        "a plan is TOML; start a comment with #, or convert another format with `multirsv import`"
    };
    let problem = format!("{} in {}", error.message, quoted(source));
    Error::new(problem).hint(hint).at(line)
}
