// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! A thread's task, and what the user must know about it.

use std::collections::BTreeSet;

use multirsv_analysis::{Arrival, Task, Time, Work};

use super::demand::{Demand, Pacing};
use super::derive::{Basis, Derived};
use super::script::Event;
use super::thread::Thread;
use crate::error::quoted;

/// The task of `thread`, one of `all`, or why it can have none.
pub(super) fn task(
    thread: &Thread,
    all: &[Thread],
    derived: Derived,
    notes: &mut Vec<String>,
) -> Result<Task, &'static str> {
    let stated = stated_reserve(thread, notes);
    let is_always_stated = thread.stated.iter().all(|stated| stated.runtime.is_some());
    let mut task = match (stated, derived) {
        (Some(mut task), derived) if is_always_stated && thread.instances > 0 => {
            if let Ok((demand, _)) = derived {
                compare(&mut task, thread, &demand, notes);
            }
            task
        }
        (stated, derived) => {
            let (demand, basis) = derived?;
            notes.extend(
                note_on_pacing(&demand, thread, all)
                    .into_iter()
                    .chain(note_on_basis(basis)),
            );
            note_on_work(thread, notes);
            let mut task = from_demand(thread, &demand);
            if let Some(stated) = stated {
                notes.push("only some phases state a budget, so it gets the larger of that and its jobs' work".into());
                task.arrival = if stated.period == task.period {
                    task.arrival
                } else {
                    Arrival::Any
                };
                (task.period, task.budget) = (
                    task.period.min(stated.period),
                    task.budget.max(stated.budget),
                );
                task.levels.clear();
            }
            task
        }
    };
    let deadlines = thread.stated.iter().filter_map(|stated| stated.deadline);
    task.deadline = deadlines.min().or(thread.deadline).map(Time::from_nanos);
    match Vec::from_iter(&thread.cpus)[..] {
        [cpus] if cpus.len() <= 1 => task.cpu = cpus.first().copied(),
        _ => notes.push(
            "a task runs on one CPU, not a set; the planner chooses unless you set cpu".into(),
        ),
    }
    note_omissions(thread, notes);
    Ok(task)
}

fn new_task(thread: &Thread, period: u64, budget: u64) -> Task {
    Task {
        arrival: Arrival::Any,
        ..Task::new(
            &thread.name,
            Time::from_nanos(period),
            Work::from_nanos(budget),
        )
    }
}

fn from_demand(thread: &Thread, demand: &Demand) -> Task {
    let blocking = || thread.script.events().filter(|event| event.may_block());
    let timers: BTreeSet<_> = blocking().map(Event::resource).collect();
    let has_one_timer = blocking().all(Event::is_timer) && timers.len() == 1;
    let mut task = new_task(thread, demand.period, demand.budget);
    task.levels.extend(demand.level);
    if has_one_timer && demand.is_even && !thread.is_woken_by_resource {
        task.arrival = Arrival::Periodic;
    }
    task
}

/// The reserve that covers every phase under `SCHED_DEADLINE`, if there is one.
fn stated_reserve(thread: &Thread, notes: &mut Vec<String>) -> Option<Task> {
    let stated = || {
        thread
            .stated
            .iter()
            .filter_map(|s| Some((s.runtime?, s.period)))
    };
    let budget = stated().map(|(runtime, _)| runtime).max()?;
    let period = stated()
        .map(|(runtime, period)| period.unwrap_or(runtime))
        .min()?;
    if stated().any(|(_, period)| period.is_none()) {
        notes.push("with no period given, it reserves a whole CPU".into());
    }
    if stated().collect::<BTreeSet<_>>().len() > 1 {
        notes.push(
            "its phases state different budgets, so it gets the largest in the shortest period"
                .into(),
        );
    }
    Some(new_task(thread, period, budget))
}

/// Holds a stated reserve against what the thread's timers ask for.
fn compare(stated: &mut Task, thread: &Thread, demand: &Demand, notes: &mut Vec<String>) {
    let asked = from_demand(thread, demand);
    if asked.period == stated.period {
        stated.arrival = asked.arrival;
    }
    let periods = demand.period / stated.period.as_nanos();
    let given = stated.budget.as_nanos().saturating_mul(periods.max(1));
    let falls_short = demand.budget > given || asked.utilisation() > stated.utilisation();
    if demand.pacing == Pacing::Timers && falls_short {
        notes.push(format!(
            "it keeps the {} in {} that it states, but its events need up to {} in {}",
            stated.budget, stated.period, asked.budget, asked.period
        ));
    }
}

fn note_on_pacing(demand: &Demand, thread: &Thread, all: &[Thread]) -> Option<String> {
    let period = Time::from_nanos(demand.period);
    let pace = match demand.is_even {
        true => format!("every {period}"),
        false => format!("unevenly, so it gets the most work that comes within {period}"),
    };
    Some(match &demand.pacing {
        Pacing::Timers if demand.is_even => return None,
        Pacing::Timers => format!("its timers wake it {pace}"),
        Pacing::Wakers(wakers) => match Vec::from_iter(wakers)[..] {
            [&waker] if all[waker].name != thread.name => format!(
                "it has no timer; {} wakes it {pace}",
                quoted(&all[waker].name)
            ),
            _ => format!("it has no timer; other threads wake it {pace}"),
        },
        Pacing::Sleeps => format!("it has no timer; at full speed its sleeps wake it {pace}"),
        Pacing::Saturated => {
            "it can stay at work without a break, so it reserves a whole CPU".into()
        }
    })
}

fn note_on_basis(basis: Basis) -> Option<String> {
    let text = match basis {
        Basis::Whole => return None,
        Basis::SharedTimer => {
            "other threads take turns at its timer, and it runs more often if they stall; \
             a ref that starts with \"unique\" gives it its own"
        }
        Basis::Alone => {
            "how other threads hold it back cannot be derived, so it is sized as if they never did"
        }
        Basis::Shortened => {
            "the loops are too long to follow, so it gets its largest job in every period"
        }
    };
    Some(text.into())
}

fn note_on_work(thread: &Thread, notes: &mut Vec<String>) {
    let remarks = &thread.remarks;
    let texts = [
        (
            remarks.timed_runs,
            "\"runtime\" events last as long at any speed, and are taken as work",
        ),
        (
            remarks.untimed_work,
            "the time that mem and iorun take cannot be derived, so the budget is too small by \
             that much; measure the thread with `multirsv profile`",
        ),
        (
            remarks.repeated_waits,
            "repeated keys are read as workgen reads them; rt-app alone keeps only the last of each",
        ),
        (
            thread.is_woken_by_resource,
            "other threads wake it, and its \"period\" is trusted to say how often",
        ),
    ];
    notes.extend(
        texts
            .iter()
            .filter(|(applies, _)| *applies)
            .map(|(_, text)| text.to_string()),
    );
}

fn note_omissions(thread: &Thread, notes: &mut Vec<String>) {
    if let Some(phase) = &thread.endless_phase {
        notes.push(format!(
            "phase {} never ends, so those after it never run",
            quoted(phase)
        ));
    }
    if thread.remarks.locks {
        notes.push(
            "its locks are not carried over; set blocking on tasks that wait for them".into(),
        );
    }
    if !thread.remarks.unused.is_empty() {
        let keys = Vec::from_iter(thread.remarks.unused.iter().map(String::as_str));
        notes.push(format!("not carried over: {}", keys.join(", ")));
    }
}
