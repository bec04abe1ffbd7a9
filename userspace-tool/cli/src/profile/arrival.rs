// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! Chooses the kind of arrival that suits a reserve's members.

use multirsv_analysis::Arrival;

use super::beat;
use super::charges::Charges;
use super::recording::{Span, Thread, follows, union};

/// A kind of arrival, and what the members would need under it.
#[derive(Debug, PartialEq)]
pub(super) struct Fit {
    pub arrival: Arrival,
    pub jitter: u64,
    /// The most that one period is charged.
    pub peak: u64,
    /// The most that one job sleeps, where that is charged.
    pub sleep: u64,
}

/// `others` are the command's threads that are not `members`.
pub(super) fn fit(members: &[&Thread], others: &[&Thread], charges: &Charges, period: u64) -> Fit {
    let any = Fit {
        arrival: Arrival::Any,
        jitter: 0,
        peak: charges.most_in(period),
        sleep: 0,
    };
    let awake = union(members.iter().flat_map(|thread| &thread.awake));
    let jobs = beat::jobs(&awake);
    // A job that followed another thread may have waited for it, and in a reserve it would not.
    // One at the very start began before the measurement.
    let rivals = union(others.iter().flat_map(|thread| &thread.runs));
    let starts = jobs.iter().map(|job| job.start).enumerate();
    let prompt = starts.filter(|&(_, start)| start > 0 && !follows(&rivals, start));
    if prompt.clone().count() < 3 {
        return any;
    }
    let sleep_in = |job: &Span| {
        let first = awake.partition_point(|span| span.start < job.start);
        let parts = awake[first..].iter().take_while(|span| span.end <= job.end);
        job.end - job.start - parts.map(|span| span.end - span.start).sum::<u64>()
    };
    let costs = jobs.iter().map(|job| charges.within(job) + sleep_in(job));
    let periodic = Fit {
        arrival: Arrival::Periodic,
        jitter: beat::jitter(prompt, period),
        peak: costs.max().unwrap_or(0),
        sleep: jobs.iter().map(sleep_in).max().unwrap_or(0),
    };
    // Those below an `any` reserve must allow for two budgets, so some charged sleep is worth it.
    let suits = periodic.jitter <= period / 4
        && periodic.peak <= any.peak + any.peak / 2
        && periodic.peak + periodic.jitter < period;
    if suits { periodic } else { any }
}
