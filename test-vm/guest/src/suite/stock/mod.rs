// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! Stock programs go from `profile` through `apply` to `run`, and keep the bound that they got.

pub mod neighbours;
pub mod programs;
mod running;

use anyhow::{Context, Result, ensure};
use multirsv_guest::clock::{ms, secs};
use multirsv_guest::harness::scaled;
use multirsv_guest::sched::{self, Policy};
use multirsv_guest::{reserves, tests, tool, work};

use programs::Program;

tests! {
    Virtual: cyclictest, cyclictest_by_posix_timer, pipewire, jack, gstreamer, ffmpeg;
}

/// The wrapper that runs a command in the profiled reserve.
pub const IN_RESERVE: [&str; 4] = ["multirsv", "run", "app", "--"];

fn misses() -> Result<u64> {
    let status = tool::multirsv(&["status", "--json"])?.json()?;
    let mut reserves = status["reserves"].as_array().into_iter().flatten();
    let app = reserves.find(|reserve| reserve["name"] == "app");
    let misses = app.and_then(|app| app["misses"].as_u64());
    misses.with_context(|| format!("no misses in {status}"))
}

/// How often `lateness` leaps past `deadline`.
///
/// A program that drops a cycle reads one period late from then on, which may be just either side
/// of the deadline. So crossing it is not enough.
fn count_stalls(lateness: &[u64], deadline: u64) -> usize {
    let steps = std::iter::once(&0).chain(lateness).zip(lateness);
    steps
        .filter(|&(&before, &late)| {
            before <= deadline && late > deadline.max(before + deadline / 2)
        })
        .count()
}

/// Holds `program` to its bound, in the reserve that `profile` gives it with `options`.
///
/// The entry must have each of `lines`.
pub fn expect_bound_kept(program: &Program, options: &[&str], lines: &[&str]) -> Result<()> {
    let entry = program.profile(options)?.stdout;
    println!("{entry}");
    let live = neighbours::apply_with(&entry)?;
    let app = live.reserve("app");
    let ranks = ["below", "app", "above"].map(|name| live.reserve(name).priority);
    ensure!(ranks.is_sorted(), "the priorities are {ranks:?}");
    let bound = app.bound_ns.context("no bound")?;

    let running = program.start(&IN_RESERVE)?;
    let trial = |trial: &dyn Fn() -> Result<()>| -> Result<_> {
        let before = misses()?;
        let lateness = running.lateness_in(trial)?;
        Ok((lateness, misses()? - before))
    };
    let span = scaled(ms(600), secs(20));
    let earlier = reserves::state("app")?;
    let (lateness, missed) = trial(&|| neighbours::run(span, true, neighbours::join))?;
    let later = reserves::state("app")?;
    let demoted = later.demotions - earlier.demotions;
    let at_wake_ups = later.sleep_demotions - earlier.sleep_demotions;
    let (jobs, worst) = (lateness.len(), *lateness.iter().max().context("no jobs")?);
    println!("{jobs} jobs, at worst {worst} ns late; the bound is {bound} ns; {demoted} demotions");
    ensure!(jobs as f64 >= span as f64 / program.period, "jobs are lost");
    ensure!(worst <= bound, "late by {lateness:?}");
    ensure!(missed == 0, "status has {missed} misses");
    ensure!(demoted == at_wake_ups, "the budget is too small");
    // The periods follow a timer that was set late, and the next few jobs then come early for them.
    let most_early = if program.sleeps_for_intervals {
        jobs as u64 / 4
    } else {
        0
    };
    ensure!(
        at_wake_ups <= most_early,
        "{at_wake_ups} jobs came too early for the reserve"
    );

    // A stall from above every reserve: both must see it, and as one.
    let (lateness, missed) = trial(&|| {
        sched::set_policy(0, Policy::Fifo(99))?;
        work::burn(app.deadline_ns * 5 / 2);
        sched::set_policy(0, Policy::ORDINARY)
    })?;
    let stalls = count_stalls(&lateness, app.deadline_ns);
    ensure!(
        (stalls, missed) == (1, 1),
        "after a stall, status has {missed} misses, and jobs were late by {lateness:?}"
    );
    for line in lines {
        ensure!(entry.lines().any(|own| own == *line), "no line {line}");
    }
    Ok(())
}

const REAL_TIME: &str = "real_time_threads = true";

fn cyclictest() -> Result<()> {
    let lines = ["period = \"5ms\"", REAL_TIME];
    expect_bound_kept(&programs::cyclictest(""), &[], &lines)
}

fn cyclictest_by_posix_timer() -> Result<()> {
    let lines = ["period = \"5ms\"", REAL_TIME];
    expect_bound_kept(&programs::cyclictest("-x"), &[], &lines)
}

fn pipewire() -> Result<()> {
    expect_bound_kept(&programs::pipewire()?, &[], &[REAL_TIME])
}

fn jack() -> Result<()> {
    expect_bound_kept(&programs::jack()?, &[], &[REAL_TIME])
}

fn gstreamer() -> Result<()> {
    expect_bound_kept(&programs::gstreamer(2), &[], &["period = \"20ms\""])
}

fn ffmpeg() -> Result<()> {
    expect_bound_kept(&programs::ffmpeg(), &[], &["period = \"20ms\""])
}
