// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! Plans from other formats, as `docs/import.md` describes them.
//!
//! What a plan cannot express is named in a [`Note`], never dropped in silence.

mod clusters;
mod detect;
mod rt_app;
pub(crate) mod task_columns;
mod task_table;

use std::path::Path;
use std::str::FromStr;

use multirsv_analysis::{Plan, Settings, Task};

pub use crate::choice::{ClusterChoice, ColumnChoice};
use crate::error::{quoted, suggest};
use crate::limits::{MAX_FILE_BYTES, MAX_TRACE_BYTES};
use crate::roster::Roster;
use crate::table::Choice;
use crate::trace::{self, Scale};
use crate::video::{firm_guarantee, with_margin};
use crate::{Error, Note, Result, power, text};

/// What can be imported.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Format {
    /// A CSV task table.
    Tasks,
    /// An rt-app workload.
    RtApp,
    /// A frame trace.
    Trace,
    /// A CSV power table, which gives a plan its `[cpu]`.
    Power,
}

impl Format {
    /// The formats' names, as [`FromStr`] takes them.
    pub const NAMES: [&str; 4] = ["tasks", "rt-app", "trace", "power"];
}

impl FromStr for Format {
    type Err = Error;

    fn from_str(name: &str) -> Result<Self> {
        let all = [Self::Tasks, Self::RtApp, Self::Trace, Self::Power];
        let found = Self::NAMES
            .iter()
            .position(|known| known.eq_ignore_ascii_case(name));
        found.map(|index| all[index]).ok_or_else(|| {
            Error::new(format!("unknown format {}", quoted(name))).hint(suggest(name, &Self::NAMES))
        })
    }
}

/// What a file may leave unsaid. Build it with `..Options::default()`.
#[derive(Clone, Debug, Default)]
pub struct Options {
    /// The format, in place of what the content suggests.
    pub format: Option<Format>,
    /// For traces; its unit serves task tables too.
    pub trace: trace::Options,
    /// The work of a trace's frames. By default, its own decode times.
    pub scale: Option<Scale>,
    /// The name of a trace's task. By default, `video`.
    pub name: Option<String>,
    /// Millionths to add to every budget.
    pub margin_ppm: u32,
}

/// What the user says of a table's columns and clusters. Start from `Choices::default()`.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Choices {
    /// Columns whose headers are not known, or mean something else.
    pub columns: Vec<ColumnChoice>,
    /// The clusters to take from a power table. By default, all.
    pub clusters: Vec<ClusterChoice>,
}

/// What came of a file.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Import {
    /// What the file was taken for.
    pub format: Format,
    /// Its tasks; from a power table, only settings.
    pub plan: Plan,
    /// What was left out or assumed. Show them to the user.
    pub notes: Vec<Note>,
    /// Those of [`Choices::columns`] that name no column of this file.
    pub unused_columns: Vec<ColumnChoice>,
}

/// Imports the file at `path`, or standard input for `-`.
pub fn read(path: &Path, options: &Options) -> Result<Import> {
    read_with(path, options, &Choices::default())
}

/// As [`read`], with the user's `choices`.
pub fn read_with(path: &Path, options: &Options, choices: &Choices) -> Result<Import> {
    text::read(path, MAX_TRACE_BYTES, |text| {
        parse_with(text, options, choices)
    })
}

/// Imports `text`.
pub fn parse(text: &str, options: &Options) -> Result<Import> {
    parse_with(text, options, &Choices::default())
}

/// As [`parse`], with the user's `choices`.
pub fn parse_with(text: &str, options: &Options, choices: &Choices) -> Result<Import> {
    let columns: Vec<_> = choices.columns.iter().map(|c| c.0.clone()).collect();
    let detect = || detect::format(text, &columns);
    let format = options.format.map_or_else(detect, Ok)?;
    if format != Format::Trace {
        text::check_size(text.len(), MAX_FILE_BYTES)?;
    }
    let mut importer = Importer {
        options,
        columns: &columns,
        clusters: &choices.clusters,
        choices_used: Vec::new(),
        roster: Roster::default(),
        notes: Vec::new(),
    };
    let mut settings = Settings::default();
    match format {
        Format::Tasks => task_table::import(text, &mut importer)?,
        Format::RtApp => rt_app::import(text, &mut importer)?,
        Format::Trace => importer.add_trace(text)?,
        Format::Power => settings = importer.power_settings(text)?,
    }
    let tasks = importer.roster.tasks;
    let unused = (choices.columns.iter().enumerate())
        .filter(|(index, _)| !importer.choices_used.contains(index));
    Ok(Import {
        format,
        plan: Plan { tasks, settings },
        notes: importer.notes,
        unused_columns: unused.map(|(_, choice)| choice.clone()).collect(),
    })
}

/// What a format has given so far.
struct Importer<'a> {
    options: &'a Options,
    columns: &'a [Choice],
    clusters: &'a [ClusterChoice],
    /// Indices of `columns`.
    choices_used: Vec<usize>,
    roster: Roster,
    notes: Vec<Note>,
}

impl Importer<'_> {
    fn note(&mut self, line: impl Into<Option<usize>>, text: String) {
        self.notes.push(Note::new(line, text));
    }

    fn is_empty(&self) -> bool {
        self.roster.tasks.is_empty()
    }

    fn add(&mut self, mut task: Task, line: usize) -> Result<()> {
        task.deadline = task.deadline.filter(|&deadline| deadline != task.period);
        let levels = task.levels.iter_mut().map(|level| &mut level.budget);
        for budget in levels.chain([&mut task.budget]) {
            *budget = with_margin(*budget, self.options.margin_ppm);
        }
        self.roster.add(task, line)
    }

    fn power_settings(&mut self, text: &str) -> Result<Settings> {
        let table = power::require(text, self.columns)?;
        self.choices_used.extend(table.choices_used());
        self.notes
            .extend(table.notes_on_title(text).chain(table.notes_on_columns()));
        self.notes.extend(power::note_on_idle(&table));
        clusters::settings(&table, self.clusters, &mut self.notes)
    }

    fn add_trace(&mut self, text: &str) -> Result<()> {
        let mut listing = trace::list(text, &self.options.trace, self.columns)?;
        self.choices_used.append(&mut listing.choices_used);
        let mut trace = listing.into_trace(&self.options.trace)?;
        self.notes.append(&mut trace.notes);
        let stream = trace.stream(self.options.scale.unwrap_or(Scale::AsMeasured))?;
        let name = self.options.name.as_deref().unwrap_or("video");
        let (gop, margin) = (stream.gop(), self.options.margin_ppm);
        let task = match gop.irregular {
            0 => stream.reserve(name, margin),
            _ => stream.reserve_with_key_jobs(name, margin),
        };
        task.validate()?;
        let (on_time, length) = firm_guarantee(&task);
        match gop.irregular {
            _ if task.levels.is_empty() => {}
            0 => self.note(
                None,
                format!(
                    "the reserve keeps the first {on_time} of each {length} frames on time, not all"
                ),
            ),
            irregular => self.note(
                None,
                format!(
                    "not every GOP has {length} frames ({irregular} of another length), so the \
                     reserve holds budget for key jobs; the player must mark I-frames as key"
                ),
            ),
        }
        self.roster.add(task, 1).map_err(|mut error| {
            error.line = None;
            error
        })
    }
}
