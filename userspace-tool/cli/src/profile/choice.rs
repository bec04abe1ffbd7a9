// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! Chooses the period, and the threads that the reserve is for.

use multirsv_analysis::limits;
use multirsv_client::sys::MULTIRSV_PATTERNS_SIZE;

use super::beat;
use super::recording::{Thread, follows, union};

/// How a plan names the members.
#[derive(Debug, Default, PartialEq)]
pub(super) enum Selection {
    #[default]
    All,
    RealTime,
    Named(Vec<String>),
}

impl Selection {
    pub fn takes(&self, thread: &Thread) -> bool {
        let fits = |pattern: &String| {
            let mut pairs = pattern.bytes().zip(&thread.name);
            pattern.len() == thread.name.len() && pairs.all(|(a, &b)| a == b || a == b'?')
        };
        match self {
            Self::All => true,
            Self::RealTime => thread.habits.real_time,
            Self::Named(patterns) => patterns.iter().any(fits),
        }
    }
}

/// The thread's own period, if it has a clear one that a reserve can have.
pub(super) fn period_of(thread: &Thread) -> Option<u64> {
    let period = beat::period(&beat::jobs(&thread.awake));
    period.filter(|&period| period >= limits::MIN_PERIOD.as_nanos())
}

/// The period of the most urgent thread: a real-time one before others, and then the fastest.
pub(super) fn period(threads: &[Thread]) -> Option<u64> {
    let urgency = |thread: &Thread| Some((!thread.habits.real_time, period_of(thread)?));
    let ranks: Vec<_> = threads.iter().filter_map(urgency).collect();
    let &(rank, fastest) = ranks.iter().min()?;
    // The threads of a pipeline each give the same period, with an error of their own.
    let alike = ranks
        .iter()
        .filter(|r| r.0 == rank && is_near(r.1, fastest));
    let mut periods: Vec<_> = alike.map(|&(_, period)| period).collect();
    periods.sort_unstable();
    Some(periods[periods.len() / 2])
}

fn is_near(one: u64, other: u64) -> bool {
    one.abs_diff(other) <= other / 100
}

/// The threads that keep `period`, if there are others and a plan can tell them apart.
pub(super) fn selection(threads: &[Thread], period: u64) -> Selection {
    let keeps_time = |thread: &&Thread| period_of(thread).is_some_and(|own| is_near(own, period));
    let (mut chosen, mut others): (Vec<_>, Vec<_>) = threads.iter().partition(keeps_time);
    let is_real_time = |thread: &Thread| thread.habits.real_time;
    if chosen.iter().copied().any(is_real_time) && !threads.iter().all(is_real_time) {
        return Selection::RealTime;
    }
    others.retain(|thread| !thread.runs.is_empty());
    // A thread that the chosen ones hand work to is part of their jobs, though not of each.
    loop {
        let busy = union(chosen.iter().flat_map(|thread| &thread.awake));
        let is_handed_work = |thread: &&Thread| {
            let jobs = beat::jobs(&thread.awake);
            let handed = jobs.iter().filter(|job| follows(&busy, job.start)).count();
            handed * 10 >= jobs.len() * 9 && jobs.iter().all(|job| job.end - job.start < period)
        };
        let (more, rest): (Vec<_>, Vec<_>) = others.into_iter().partition(is_handed_work);
        others = rest;
        if more.is_empty() {
            break;
        }
        chosen.extend(more);
    }
    let mut patterns: Vec<_> = chosen.iter().map(|thread| pattern(&thread.name)).collect();
    patterns.sort();
    patterns.dedup();
    let size: usize = patterns.iter().map(|pattern| pattern.len() + 1).sum();
    let can_be_said = (1..=MULTIRSV_PATTERNS_SIZE as usize).contains(&size)
        && !patterns.iter().any(String::is_empty);
    let named = Selection::Named(patterns);
    match can_be_said && !others.iter().all(|thread| named.takes(thread)) {
        true => named,
        false => Selection::All,
    }
}

/// A pattern for `name`, with `?` for each byte that is a wildcard or not printable ASCII.
fn pattern(name: &[u8]) -> String {
    let plain = |&byte: &u8| match byte {
        b'*' => '?',
        b' '..=b'~' => char::from(byte),
        _ => '?',
    };
    name.iter().map(plain).collect()
}
