// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! Task tables: CSV with a task in each row.

use multirsv_analysis::{Task, Time, Work};

use super::Importer;
use super::task_columns::{self, Column};
use crate::quantity::{Context, TimeUnit};
use crate::table::{Row, Table};
use crate::{Error, Result, plan, reserve};

pub(super) fn import(text: &str, importer: &mut Importer) -> Result<()> {
    let chosen = importer.columns;
    let found = task_columns::find(text, chosen)
        .or_else(|| Table::closest(text, task_columns::names(chosen)));
    let mut table = found.ok_or_else(|| {
        Error::new("no header names a budget and a period")
            .hint("start the table with a line like: name,budget_ms,period_ms")
    })?;
    importer.notes.extend(table.notes_on_title(text));
    task_columns::settle(&mut table, &mut importer.notes)
        .map_err(|error| error.at(table.header_line))?;
    importer.choices_used.extend(table.choices_used());
    let unit = importer.options.trace.unit;
    for (row, number) in table.rows().zip(1..) {
        let row = row?;
        if is_total(&table, &row, unit, &importer.roster.tasks) {
            importer.note(row.line, "this row is taken for a total, not a task".into());
            continue;
        }
        importer.add(task(&table, &row, number, unit)?, row.line)?;
    }
    if importer.is_empty() {
        return Err(Error::new("the table has no task")
            .hint("add a row for each below the header")
            .at(table.header_line));
    }
    Ok(())
}

/// Whether `row` is named like a total, and has no period or else the sum of the budgets `above`.
fn is_total(table: &Table<Column>, row: &Row, unit: Option<TimeUnit>, above: &[Task]) -> bool {
    let sum = || above.iter().map(|task| task.budget.as_nanos()).sum::<u64>();
    row.is_named_total()
        && task(table, row, 0, unit).map_or(true, |task| task.budget.as_nanos() == sum())
}

fn task(table: &Table<Column>, row: &Row, number: usize, unit: Option<TimeUnit>) -> Result<Task> {
    let unit = (table.get(row, Column::Unit, |_, cell| cell.parse())?).or(unit);
    let text = |_, cell: &str| Ok(cell.to_owned());
    let work = |context: Context, cell: &str| context.or_unit(unit).work(cell);
    let name = match table.has(Column::Name) {
        true => table.require(row, Column::Name, text)?,
        false => format!("task{number}"),
    };
    let budget = table.require(row, Column::Budget, work)?;
    let mut task = Task::new(name, period(table, row, unit)?, budget);
    task.validate()
        .map_err(|invalid| Error::from(invalid).at(row.line))?;

    let deadline = |context: Context, cell: &str| context.or_unit(unit).deadline(cell);
    task.deadline = table.get(row, Column::Deadline, deadline)?;
    // Nothing is nothing in any unit.
    let delay = |context, cell: &str| match cell {
        "0" => Ok(Work::ZERO),
        _ => work(context, cell),
    };
    task.blocking = table.get(row, Column::Blocking, delay)?.unwrap_or_default();
    let jitter = table.get(row, Column::Jitter, delay)?.unwrap_or_default();
    task.jitter = Time::from_nanos(jitter.as_nanos());
    let levels = |_, cell: &str| reserve::levels(reserve::entries(cell), task.period);
    task.levels = table.get(row, Column::Levels, levels)?.unwrap_or_default();
    task.cpu = table.get(row, Column::Cpu, Context::whole)?;
    let arrival = table.get(row, Column::Arrival, |_, cell| plan::arrival(cell))?;
    task.arrival = arrival.unwrap_or_default();
    task.user = table.get(row, Column::User, text)?;
    task.group = table.get(row, Column::Group, text)?;
    Ok(task)
}

fn period(table: &Table<Column>, row: &Row, unit: Option<TimeUnit>) -> Result<Time> {
    let period = |context: Context, cell: &str| context.or_unit(unit).period(cell);
    if !table.has(Column::Period) {
        return table.require(row, Column::Rate, Context::period);
    }
    let Some(from_rate) = table.get(row, Column::Rate, Context::period)? else {
        return table.require(row, Column::Period, period);
    };
    match table.get(row, Column::Period, period)? {
        // One of the two is usually the other, rounded for show.
        Some(period)
            if period.as_nanos().abs_diff(from_rate.as_nanos()) > period.as_nanos() / 20 =>
        {
            Err(Error::new(format!(
                "the period is {period}, but the rate makes it {from_rate}"
            ))
            .hint("correct one, or leave it empty")
            .at(row.line))
        }
        period => Ok(period.unwrap_or(from_rate)),
    }
}
