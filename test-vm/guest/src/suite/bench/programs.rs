// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! Stock programs in a reserve, under `SCHED_FIFO` and under `SCHED_DEADLINE`: docs/programs.md.

use anyhow::{Context, Result, ensure};
use multirsv_guest::clock::secs;
use multirsv_guest::process::Entry;
use multirsv_guest::sched::{self, Feature, Policy};
use multirsv_guest::{tests, tool};

use crate::stock::IN_RESERVE;
use crate::stock::neighbours::{self, Neighbour};
use crate::stock::programs::{self, Program};

tests! {
    Virtual: cyclictest, cyclictest_by_posix_timer, pipewire, jack, gstreamer, ffmpeg,
        posix_timer_with_softirq_raised, pipewire_with_softirq_raised;
}

/// `ffmpeg` takes a longer stall for a break in its input, and does not catch up.
const SPAN: u64 = secs(1);

/// Prints the worst lateness beside neighbours that keep to their budgets, and then that overrun.
fn measure(
    scheme: &str,
    (program, wrapper): (&Program, &[&str]),
    place_threads: impl FnOnce(Vec<Entry>) -> Result<()>,
    place: impl Fn(&Neighbour, i32) -> Result<()>,
) -> Result<()> {
    let running = program.start(wrapper)?;
    place_threads(running.threads()?)?;
    for (overrun, conduct) in [(false, "within budget"), (true, "overrunning")] {
        let lateness = running.lateness_in(|| neighbours::run(SPAN, overrun, &place))?;
        let worst = lateness.iter().max().context("no jobs")? / 1000;
        let jobs = lateness.len();
        println!("{scheme}, neighbours {conduct}: at worst {worst} us late in {jobs} jobs");
    }
    Ok(())
}

fn compare(program: &Program) -> Result<()> {
    let entry = program.profile(&[])?.stdout;
    let live = neighbours::apply_with(&entry)?;
    let app = live.reserve("app");
    println!("{entry}bound: {} us", app.bound_ns.unwrap_or(0) / 1000);
    measure(
        "reserve",
        (program, &IN_RESERVE),
        |_| Ok(()),
        neighbours::join,
    )?;
    tool::multirsv(&["clear"])?.expect(0)?;

    // The peers get the threads that the entry selects.
    let names = entry.lines().find(|line| line.starts_with("threads ="));
    let is_member = |thread: &Entry| match names {
        Some(names) => names.contains(&format!("\"{}\"", thread.name)),
        None if entry.contains("real_time_threads") => {
            sched::policy(thread.pid).is_ok_and(Policy::is_real_time)
        }
        None => true,
    };
    let give = |policy: Policy| {
        move |mut threads: Vec<Entry>| {
            threads.retain(is_member);
            ensure!(!threads.is_empty(), "no thread is selected");
            let set = |thread: &Entry| sched::set_policy(thread.pid, policy);
            threads.iter().try_for_each(set)
        }
    };
    let (runtime, period) = (app.levels[0].budget_ns, app.period_ns);
    measure(
        "SCHED_FIFO",
        (program, &[]),
        give(Policy::Fifo(80)),
        |other, pid| {
            // Otherwise nothing could end the trial.
            sched::set_policy(0, Policy::Fifo(99))?;
            let priority = if other.period < period { 90 } else { 70 };
            sched::set_policy(pid, Policy::Fifo(priority))
        },
    )?;
    let _exact = Feature::enable("HRTICK_DL")?;
    let deadline = |runtime, period| Policy::Deadline { runtime, period };
    measure(
        "SCHED_DEADLINE",
        (program, &[]),
        give(deadline(runtime, period)),
        |other, pid| sched::set_policy(pid, deadline(other.budget, other.period)),
    )
}

/// The usual remedy for late timers: their thread goes between the program and the task above.
fn compare_with_softirq_raised(program: &Program) -> Result<()> {
    let mut threads = Entry::all()?;
    threads.retain(|thread| ["ksoftirqd/0", "ktimers/0"].contains(&thread.name.as_str()));
    let mut usual = Vec::new();
    for Entry { pid, .. } in threads {
        usual.push((pid, sched::policy(pid)?));
        sched::set_policy(pid, Policy::Fifo(85))?;
    }
    let compared = compare(program);
    for (pid, policy) in usual {
        sched::set_policy(pid, policy)?;
    }
    compared
}

fn posix_timer_with_softirq_raised() -> Result<()> {
    compare_with_softirq_raised(&programs::cyclictest("-x"))
}

fn pipewire_with_softirq_raised() -> Result<()> {
    compare_with_softirq_raised(&programs::pipewire()?)
}

fn cyclictest() -> Result<()> {
    compare(&programs::cyclictest(""))
}

fn cyclictest_by_posix_timer() -> Result<()> {
    compare(&programs::cyclictest("-x"))
}

fn pipewire() -> Result<()> {
    compare(&programs::pipewire()?)
}

fn jack() -> Result<()> {
    compare(&programs::jack()?)
}

fn gstreamer() -> Result<()> {
    compare(&programs::gstreamer(2))
}

fn ffmpeg() -> Result<()> {
    compare(&programs::ffmpeg())
}
