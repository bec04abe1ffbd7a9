// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! A command's reserve, from a recording of its threads or, failing that, samples of its CPU time.

use anyhow::{Context, ensure};
use multirsv_analysis::{Arrival, Task, Time, Work, limits};
use multirsv_client::sys::MULTIRSV_DEFAULT_MEMBERS;

use super::charges::{Charges, prices_of_this_machine};
use super::choice::{self, Selection};
use super::perf::Recorder;
use super::recording::{Recording, Thread};
use super::running::Running;
use super::threads::Threads;
use super::{Args, Demand, Profile, arrival, padded, window_ladder};
use crate::terminal;

/// The command keeps its own time, so a longer window may start anywhere in one of our periods.
const STEPS_A_PERIOD: u64 = 8;
/// Sampling faster would itself disturb the command.
const SHORTEST_STEP_NS: u64 = 250_000;
/// Bounds memory, for a long run of a command that seldom wakes.
const MOST_PERIODS: u64 = 4_000_000;
const FEWEST_PERIODS: u64 = 4;

pub(super) fn profile(name: &str, args: &Args) -> anyhow::Result<(Profile, Threads)> {
    let program = args.command[0].to_string_lossy();
    let recorder = match Recorder::open() {
        Ok(recorder) => recorder,
        Err(error) => return Ok((sample(name, &program, args, &error)?, Threads::default())),
    };
    let mut running = Running::start(args)?;
    let mut recording = running.record(recorder, args)?;
    let has_ended = running.has_ended(&program)?;
    drop(running);

    let warm_up = args.warm_up;
    ensure!(
        !has_ended || !recording.threads.is_empty(),
        "{program} ended within the {warm_up} warm-up; let it run longer, or shorten --warm-up"
    );
    let found = || choice::period(&recording.threads);
    let period = args.period.map(Time::as_nanos).or_else(found);
    let period = period.with_context(|| {
        let length = Time::from_nanos(recording.length).rounded_up();
        format!("no thread of {program} woke at even intervals in {length}; give --period")
    })?;
    if has_ended {
        // Its last period is spent on exiting.
        let ends = recording.threads.iter().map(|thread| thread.life.end);
        recording.cut(ends.max().unwrap_or(0).saturating_sub(period));
    }
    let has_worked = recording.threads.iter().any(|thread| thread.work() > 0);
    expect_enough(&program, recording.length / period, has_worked, args)?;
    let selection = match args.all_threads {
        true => Selection::All,
        false => choice::selection(&recording.threads, period),
    };
    let prices = prices_of_this_machine();
    let names = (name, &*program);
    let profile = size(names, &recording, &selection, period, prices, args.margin);
    Ok((profile, Threads::new(&recording, selection)))
}

/// The reserve for the threads of `recording` that `selection` takes.
pub(super) fn size(
    (name, program): (&str, &str),
    recording: &Recording,
    selection: &Selection,
    period: u64,
    prices: impl Fn(multirsv_budget::Cost) -> u64,
    margin_ppm: u32,
) -> Profile {
    let threads = recording.threads.iter();
    let (members, others): (Vec<_>, Vec<_>) = threads.partition(|thread| selection.takes(thread));
    let charges = Charges::of(&members, prices);
    let fit = arrival::fit(&members, &others, &charges, period);
    let periods = (recording.length / period).min(MOST_PERIODS);
    let totals = (0..=periods * STEPS_A_PERIOD).map(|step| {
        let share = |whole: u64| whole * step / STEPS_A_PERIOD;
        charges.before(share(period)) + share(charges.each_period + fit.sleep)
    });
    let demand = Demand {
        totals: totals.collect(),
        steps: STEPS_A_PERIOD as usize,
    };
    let peak = Work::from_nanos(fit.peak + charges.each_period);
    let budget = padded(peak, margin_ppm).max(limits::MIN_BUDGET);
    let crowd = most_alive(&members).min(limits::MAX_MEMBERS);
    let task = Task {
        arrival: fit.arrival,
        jitter: Time::from_nanos(fit.jitter.next_multiple_of(1000)).rounded_up(),
        max_members: (crowd > MULTIRSV_DEFAULT_MEMBERS).then_some(crowd),
        ..Task::new(name, Time::from_nanos(period), budget)
    };
    let work: u64 = members.iter().map(|thread| thread.work()).sum();
    let own = Work::from_nanos(work / (recording.length / period).max(1)).rounded_up();
    let mut notes = vec![
        summary(program, &demand, peak),
        format!("Its own work is {own} on average; the rest is what the module charges."),
        match fit.arrival {
            Arrival::Periodic => "It works in one burst a period, which suits a periodic reserve.",
            Arrival::Any => "It does not work in one even burst a period, so arrival is \"any\".",
        }
        .into(),
    ];
    if *selection != Selection::All {
        notes.push("The budget is for the members only; --all-threads counts the rest.".into());
    }
    Profile {
        task,
        demand,
        windows: windows(periods),
        notes,
    }
}

fn most_alive(threads: &[&Thread]) -> u32 {
    let edges = |thread: &&Thread| [(thread.life.start, 1), (thread.life.end, -1)];
    let mut changes: Vec<_> = threads.iter().flat_map(edges).collect();
    changes.sort_unstable();
    let counts = changes.iter().scan(0u32, |alive, &(_, change)| {
        *alive = alive.saturating_add_signed(change);
        Some(*alive)
    });
    counts.max().unwrap_or(0)
}

/// What can be said without a recording, which failed with `error`.
fn sample(
    name: &str,
    program: &str,
    args: &Args,
    error: &std::io::Error,
) -> anyhow::Result<Profile> {
    let cause = format!(
        "perf_event_open failed: {error}\n  run as root, or set kernel.perf_event_paranoid to 2"
    );
    let period = args.period;
    let period = period.with_context(|| format!("--period is needed, as {cause}"))?;
    let lack = "child processes and the module's charges for wake-ups are not counted";
    let warning = format!("{lack}, and threads only to a tick, as {cause}");
    terminal::message("warning", warning);

    let steps = (period.as_nanos() / SHORTEST_STEP_NS).clamp(1, STEPS_A_PERIOD);
    let mut running = Running::start(args)?;
    let mut totals = running.sample(period.as_nanos().div_ceil(steps), args)?;
    let steps = steps as usize;
    if running.has_ended(program)? {
        totals.truncate(totals.len().saturating_sub(steps));
    }
    let demand = Demand { totals, steps };
    let periods = demand.periods() as u64;
    let peak = demand.most_in(1);
    expect_enough(program, periods, peak > Work::ZERO, args)?;
    let budget = padded(peak, args.margin).max(limits::MIN_BUDGET);
    Ok(Profile {
        task: Task {
            arrival: Arrival::Any,
            ..Task::new(name, period, budget)
        },
        notes: vec![summary(program, &demand, peak), format!("Warning: {lack}.")],
        windows: windows(periods),
        demand,
    })
}

fn expect_enough(program: &str, periods: u64, has_worked: bool, args: &Args) -> anyhow::Result<()> {
    let warm_up = args.warm_up;
    ensure!(
        periods >= FEWEST_PERIODS,
        "{program} was measured for {periods} periods after the {warm_up} warm-up, and at least \
         {FEWEST_PERIODS} are needed; let it run longer, or shorten --warm-up"
    );
    ensure!(
        has_worked,
        "{program} used no CPU time after the {warm_up} warm-up"
    );
    Ok(())
}

fn summary(program: &str, demand: &Demand, peak: Work) -> String {
    format!(
        "{program}: {} periods, taking {} on average and {} at most.",
        demand.periods(),
        demand.mean().rounded_up(),
        peak.rounded_up(),
    )
}

/// A window that was seen only once or twice says little of the next.
fn windows(periods: u64) -> Vec<u32> {
    window_ladder(periods as usize / 4)
}
