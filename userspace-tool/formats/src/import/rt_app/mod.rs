// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! rt-app workloads.
//!
//! A thread's reserve is the budget that the file states for it, or else follows from its loop:
//! from its timers, from the thread that wakes it, or from its sleeps.

mod jobs;
mod json;
mod thread;

use std::collections::HashMap;

use multirsv_analysis::limits::{MAX_TASKS, MAX_WINDOW, MAX_WINDOW_PERIODS};
use multirsv_analysis::{Arrival, Level, Task, Time, Work};

use super::Importer;
use crate::error::quoted;
use crate::{Error, Result};
use jobs::Timers;
use json::Entry;
use thread::{Channel, Thread, find};

/// How far a period is handed down a chain of threads that wake one another.
const MAX_CHAIN: usize = 32;

pub(super) fn detect(text: &str) -> bool {
    json::starts_object(text)
}

pub(super) fn import(text: &str, importer: &mut Importer) -> Result<()> {
    let root = json::parse(text)?;
    let global = find(&root, "global").map_or(Ok(&[][..]), Entry::object)?;
    let policy = find(global, "default_policy").map_or(Ok(""), Entry::text)?;
    let mut threads = Vec::new();
    for tasks in root.iter().filter(|entry| entry.is("tasks")) {
        for task in tasks.object()? {
            if threads.len() == MAX_TASKS {
                return Err(crate::roster::too_many().at(task.line));
            }
            threads.push(Thread::read(task, policy)?);
        }
    }
    if threads.is_empty() {
        return Err(Error::new("this JSON has no \"tasks\"")
            .hint("an rt-app workload is { \"tasks\": { \"name\": { ... } } }"));
    }

    let mut first_left_out = None;
    for (thread, waker) in threads.iter().zip(wakers(&threads)) {
        let mut note = |text: String| {
            importer.note(thread.line, format!("{}: {text}", quoted(&thread.name)));
        };
        match task(thread, waker, &mut note) {
            Ok(task) => add_instances(importer, thread, task)?,
            Err(reason) => {
                note(format!("left out, as {reason}"));
                first_left_out.get_or_insert((thread, reason));
            }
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

/// For each thread, the one that paces it and the mean time from one wake-up to the next.
fn wakers(threads: &[Thread]) -> Vec<Option<(&Thread, u64)>> {
    let mut woken_by: HashMap<&Channel, Vec<(usize, u64)>> = HashMap::new();
    for (index, thread) in threads.iter().enumerate() {
        for (channel, times) in &thread.wakes {
            let (wakers, times) = (
                woken_by.entry(channel).or_default(),
                times.saturating_mul(thread.instances),
            );
            match wakers.last_mut() {
                Some((last, total)) if *last == index => *total = total.saturating_add(times),
                _ => wakers.push((index, times)),
            }
        }
    }
    let only_waker = |index: usize, channel: &Channel| {
        let mut others = woken_by
            .get(channel)?
            .iter()
            .filter(|waker| waker.0 != index);
        others.next().copied().filter(|_| others.next().is_none())
    };
    let candidates: Vec<Vec<(usize, u64)>> = (threads.iter().enumerate())
        .map(|(index, thread)| {
            thread
                .waits
                .iter()
                .filter_map(|c| only_waker(index, c))
                .collect()
        })
        .collect();

    let own_turn = |thread: &Thread| match thread.jobs.timers {
        _ if thread.stays_in_phase => None,
        Some(timers) => Some(timers.span),
        None => (thread.jobs.sleep > 0 && thread.waits.is_empty())
            .then(|| thread.jobs.sleep.saturating_add(thread.jobs.work)),
    };
    let mut turns: Vec<Option<u64>> = threads.iter().map(own_turn).collect();
    let mut wakers = vec![None; threads.len()];
    for _ in 0..MAX_CHAIN {
        for index in 0..threads.len() {
            if turns[index].is_none() {
                wakers[index] = candidates[index].iter().find_map(|&(waker, times)| {
                    Some((&threads[waker], turns[waker]?.checked_div(times)?))
                });
                turns[index] = wakers[index].map(|(_, turn)| turn);
            }
        }
    }
    wakers
}

/// The thread's task, or why it can have none.
fn task(
    thread: &Thread,
    waker: Option<(&Thread, u64)>,
    note: &mut impl FnMut(String),
) -> std::result::Result<Task, &'static str> {
    let (stated, jobs) = (&thread.stated, &thread.jobs);
    let new = |period, budget, arrival| Task {
        arrival,
        ..Task::new(
            &thread.name,
            Time::from_nanos(period),
            Work::from_nanos(budget),
        )
    };
    let blocks = jobs.sleep > 0 || !thread.waits.is_empty();
    let mut task = match (stated.runtime, jobs.timers, waker) {
        _ if thread.instances == 0 => return Err("it has no instance"),
        (Some(runtime), timers, _) => {
            let period = stated.period.unwrap_or_else(|| {
                note("with no period given, it reserves a whole CPU".into());
                runtime
            });
            let on_grid = timers.map_or(stated.periodic, |t| {
                (t.shortest, t.longest) == (period, period)
            });
            new(period, runtime, arrival(on_grid && !blocks))
        }
        _ if jobs.work == 0 => return Err("it does no work"),
        (None, Some(timers), _) => {
            let even = timers.shortest == timers.longest;
            let mut task = new(timers.shortest, timers.peak(), arrival(even && !blocks));
            if !even {
                note("its timers differ, so it gets its largest job in its shortest period".into());
            } else if !thread.stays_in_phase {
                task.levels.extend(whole_turn(jobs.work, &timers));
            }
            task
        }
        (None, None, Some((waker, period))) => {
            let pace = Time::from_nanos(period);
            note(format!(
                "it has no timer; {} wakes it every {pace}",
                quoted(&waker.name)
            ));
            new(period, jobs.work, Arrival::Any)
        }
        (None, None, None) if jobs.sleep > 0 => {
            note("it has no timer, so its period is its work and its sleep together".into());
            new(
                jobs.sleep.saturating_add(jobs.work),
                jobs.work,
                Arrival::Any,
            )
        }
        (None, None, None) => match stated.period {
            Some(period) => new(period, jobs.work, Arrival::Any),
            None if blocks => return Err("no one thread with a known period wakes it"),
            None => return Err("it never waits, so it has no period"),
        },
    };
    task.deadline = stated.deadline.map(Time::from_nanos);
    task.cpu = (thread.cpus.first().copied()).filter(|_| thread.cpus.len() == 1);
    note_omissions(thread, note);
    Ok(task)
}

fn arrival(on_grid: bool) -> Arrival {
    match on_grid {
        true => Arrival::Periodic,
        false => Arrival::Any,
    }
}

/// A level over one turn of the loop, if its jobs differ and a window can be that long.
fn whole_turn(work: u64, timers: &Timers) -> Option<Level> {
    let periods = u32::try_from(timers.count).ok()?;
    let fits = periods <= MAX_WINDOW_PERIODS && timers.span <= MAX_WINDOW.as_nanos();
    (fits && work < timers.peak().saturating_mul(timers.count))
        .then(|| Level::new(Work::from_nanos(work), periods))
}

fn note_omissions(thread: &Thread, note: &mut impl FnMut(String)) {
    if thread.cpus.len() > 1 {
        note("a task runs on one CPU, not a set; the planner chooses unless you set cpu".into());
    }
    if thread.locks {
        note("its locks are not carried over; set blocking on tasks that wait for them".into());
    }
    if thread.timed_runs && thread.stated.runtime.is_none() {
        note("\"runtime\" events last as long at any speed, and are taken as work".into());
    }
    if !thread.unused.is_empty() {
        note(format!("not carried over: {}", thread.unused.join(", ")));
    }
}
