// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! Plans from other formats, as `docs/import.md` describes them.
//!
//! What a plan cannot express is named in a [`Note`], never dropped in silence.

mod rt_app;
mod task_table;

use std::path::Path;
use std::str::FromStr;

use multirsv_analysis::{Plan, Settings, Task};

use crate::error::{quoted, suggest};
use crate::limits::{MAX_FILE_BYTES, MAX_TRACE_BYTES};
use crate::roster::Roster;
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

    /// Goes by the content, as a name says little: `.csv` and `.txt` can be any table.
    fn detect(text: &str) -> Result<Self> {
        if rt_app::detect(text) {
            Ok(Self::RtApp)
        } else if power::find(text).is_some() {
            Ok(Self::Power)
        } else if task_table::find(text).is_some() {
            Ok(Self::Tasks)
        } else if trace::layout::find(text).is_some() {
            Ok(Self::Trace)
        } else if text.trim().is_empty() {
            Err(Error::new("the file is empty"))
        } else if text.contains("[[task]]") {
            Err(Error::new("this is a plan already").hint("give it to `multirsv plan`"))
        } else {
            Err(
                Error::new("this is no task table, rt-app workload, frame trace or power table")
                    .hint("a task table starts with a header like: name,budget_ms,period_ms"),
            )
        }
    }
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
}

/// Imports the file at `path`, or standard input for `-`.
pub fn read(path: &Path, options: &Options) -> Result<Import> {
    text::read(path, MAX_TRACE_BYTES, |text| parse(text, options))
}

/// Imports `text`.
pub fn parse(text: &str, options: &Options) -> Result<Import> {
    let format = options.format.map_or_else(|| Format::detect(text), Ok)?;
    if format != Format::Trace {
        text::check_size(text.len(), MAX_FILE_BYTES)?;
    }
    let mut importer = Importer {
        options,
        roster: Roster::default(),
        notes: Vec::new(),
    };
    let mut settings = Settings::default();
    match format {
        Format::Tasks => task_table::import(text, &mut importer)?,
        Format::RtApp => rt_app::import(text, &mut importer)?,
        Format::Trace => importer.add_trace(text)?,
        Format::Power => {
            let table = power::parse_noting(text, &mut importer.notes)?;
            settings.frequencies = table.points().iter().map(|point| point.frequency).collect();
            settings.power = Some(table);
        }
    }
    let tasks = importer.roster.tasks;
    Ok(Import {
        format,
        plan: Plan { tasks, settings },
        notes: importer.notes,
    })
}

/// What a format has given so far.
struct Importer<'a> {
    options: &'a Options,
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
        let period = task.period;
        if let Some(late) = task.deadline.filter(|&deadline| deadline > period) {
            let name = quoted(&task.name);
            let text =
                format!("{name}: a deadline is at most the period, so {late} becomes {period}");
            self.note(line, text);
        }
        task.deadline = task.deadline.filter(|&deadline| deadline < period);
        let levels = task.levels.iter_mut().map(|level| &mut level.budget);
        for budget in levels.chain([&mut task.budget]) {
            *budget = with_margin(*budget, self.options.margin_ppm);
        }
        self.roster.add(task, line)
    }

    fn add_trace(&mut self, text: &str) -> Result<()> {
        let mut trace = trace::parse(text, &self.options.trace)?;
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
        self.roster.add(task, 1).map_err(|error| Error {
            line: None,
            ..error
        })
    }
}
