// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! Which column of a task table holds what.

use crate::error::quoted;
use crate::table::{Choice, Heading, Names, Naming, Table, Vocabulary, is_unit};
use crate::{Error, Note, Result};

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Column {
    Name,
    Budget,
    Period,
    Rate,
    Deadline,
    Blocking,
    Jitter,
    Levels,
    Cpu,
    Arrival,
    User,
    Group,
    Unit,
}

#[rustfmt::skip]
pub(crate) const USUAL: &Vocabulary<Column> = &[
    (Column::Name, &["name", "task", "taskname", "thread", "process"]),
    (Column::Budget, &[
        "budget", "c", "ci", "wcet", "runtime", "exec", "exectime", "execution", "executiontime",
        "computationtime", "cost",
    ]),
    (Column::Period, &["period", "t", "ti", "tmin"]),
    (Column::Rate, &["rate", "frequency", "freq", "hz", "fps"]),
    (Column::Deadline, &["deadline", "d", "di", "relativedeadline"]),
    (Column::Blocking, &["blocking", "b", "bi", "blockingtime"]),
    (Column::Jitter, &["jitter", "j", "ji", "releasejitter"]),
    (Column::Levels, &["levels"]),
    (Column::Cpu, &["cpu", "core"]),
    (Column::Arrival, &["arrival"]),
    (Column::User, &["user"]),
    (Column::Group, &["group"]),
    (Column::Unit, &["unit", "units"]),
];

#[rustfmt::skip]
const FURTHER: &Vocabulary<Column> = &[
    (Column::Budget, &[
        "worstcaseexecutiontime", "worstcase", "worstcasetime", "maxtime", "timemax", "maxexec",
        "execmax", "maxexectime", "maxexecutiontime", "maxruntime", "cmax", "costmax", "maxcost",
        "computation", "computetime", "cputime", "processingtime", "servicetime", "burst",
        "bursttime", "timebudget", "dlruntime", "schedruntime", "duration", "work", "et", "e", "ei",
    ]),
    (Column::Period, &[
        "taskperiod", "timeperiod", "periodicity", "minperiod", "periodmin", "interval", "cycle",
        "cycletime", "interarrival", "interarrivaltime", "mininterarrival", "mininterarrivaltime",
        "minimuminterarrivaltime", "dlperiod", "schedperiod", "mit", "p", "pi",
    ]),
    (Column::Rate, &["looprate", "updaterate", "samplerate", "taskrate"]),
    (Column::Deadline, &["dldeadline", "scheddeadline", "reldeadline", "deadlinerel"]),
];

/// Columns that say when a task's first job comes.
#[rustfmt::skip]
const OFFSETS: [&str; 8] = [
    "offset", "phase", "arrival", "arrivaltime", "release", "releasetime", "start", "starttime",
];

const TIMES: [Column; 6] = [
    Column::Budget,
    Column::Period,
    Column::Rate,
    Column::Deadline,
    Column::Blocking,
    Column::Jitter,
];

pub(super) fn names(chosen: &[Choice]) -> Names<'_, Column> {
    Names {
        usual: USUAL,
        further: FURTHER,
        chosen,
    }
}

fn has_period(table: &Table<Column>) -> bool {
    table.has(Column::Period) || table.has(Column::Rate)
}

pub(super) fn is_complete(table: &Table<Column>) -> bool {
    table.has(Column::Budget) && has_period(table)
}

/// The table in `text`, if a header names two of a task's name, budget and period.
pub(super) fn find<'a>(text: &'a str, chosen: &[Choice]) -> Option<Table<'a, Column>> {
    Table::find(text, names(chosen), |table| {
        is_complete(table)
            || (table.has(Column::Name) && (table.has(Column::Budget) || has_period(table)))
    })
}

/// Drops the meanings that a column's unit or cells speak against, and refuses a bad header.
pub(super) fn settle(table: &mut Table<Column>, notes: &mut Vec<Note>) -> Result<()> {
    let is_share = |cell: &str| cell.ends_with('%');
    let is_number = |cell: &str| cell.starts_with(|c: char| c.is_ascii_digit());
    table.disown(|table, heading| match heading.key {
        Some(Column::Cpu) => is_unit(&heading.unit) || table.all_cells(heading, is_share),
        Some(Column::Arrival) => is_unit(&heading.unit) || table.all_cells(heading, is_number),
        Some(Column::Period) if heading.naming == Naming::Further => table
            .column(Column::Rate)
            .is_some_and(|rate| rate.naming != Naming::Further),
        Some(Column::Rate) if heading.naming == Naming::Further => table.has(Column::Period),
        _ => false,
    });
    for heading in &mut table.headings {
        // "period/s" is in seconds, but "rate/s" is so many a second.
        if heading.key == Some(Column::Rate) && heading.text.ends_with("/s") {
            heading.unit = "hz".into();
        }
    }
    table.check_distinct()?;
    check_spelling(table)?;
    check_complete(table)?;
    notes.extend(table.check_units(&TIMES, USUAL)?);
    notes.extend((table.headings.iter()).filter_map(|heading| note_on(table, heading)));
    Ok(())
}

fn note_on(table: &Table<Column>, heading: &Heading<Column>) -> Option<Note> {
    let column = quoted(&heading.text);
    let text = match heading.key {
        None if OFFSETS.contains(&&*heading.name) => format!(
            "offsets are not carried over: column {column}; the plan holds whenever each task starts"
        ),
        None => return Some(table.note_on_unknown(heading)),
        // P may be a priority.
        Some(key) if heading.naming == Naming::Further && heading.name.len() <= 2 => {
            let (_, names) = USUAL.iter().find(|(column, _)| *column == key)?;
            format!("column {column} is taken for the {}", names[0])
        }
        Some(_) => return None,
    };
    Some(Note::new(table.header_line, text))
}

/// Leaving out a misspelt deadline would make the plan look safer than it is.
fn check_spelling(table: &Table<Column>) -> Result<()> {
    let is_unknown = |h: &&Heading<Column>| h.key.is_none() && h.naming == Naming::Usual;
    for heading in table.headings.iter().filter(is_unknown) {
        let is_meant = |&&(column, names): &&(Column, &[&str])| {
            let distance = || strsim::osa_distance(&heading.name, names[0]);
            !table.has(column) && names[0].len() > 5 && heading.name.len() < 16 && distance() == 1
        };
        if let Some((_, names)) = USUAL.iter().find(is_meant) {
            return Err(
                Error::new(format!("unknown column {}", quoted(&heading.text)))
                    .hint(format!("did you mean \"{}\"?", names[0])),
            );
        }
    }
    Ok(())
}

fn check_complete(table: &Table<Column>) -> Result<()> {
    let names_jobs = |h: &Heading<Column>| ["job", "jobid", "jobno", "jid"].contains(&&*h.name);
    if !has_period(table) && table.headings.iter().any(names_jobs) {
        return Err(Error::new(format!(
            "this is a list of jobs, not of tasks: it has no period, and its columns are {}",
            table.header_list()
        ))
        .hint("give each task one row, with its period and the cost of its largest job"));
    }
    let budget = ("budget", "\"budget\", \"C\" or \"WCET\"");
    let period = ("period", "\"period\", \"T\" or \"rate\"");
    let missing = match (table.has(Column::Budget), has_period(table)) {
        (true, true) => return Ok(()),
        (true, false) => &[period][..],
        (false, true) => &[budget],
        (false, false) => &[budget, period],
    };
    Err(table.lacks("a task table", missing))
}
