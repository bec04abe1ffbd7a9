// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! `multirsv profile` on commands whose demand is known, and the budgets that it gives them.

use std::process::Command;

use anyhow::{Context, Result, ensure};
use multirsv_analysis::Arrival;
use multirsv_guest::clock::{self, ms, us};
use multirsv_guest::{kernel, reserves, tests, tool};
use serde_json::json;

use crate::planned;
use crate::stock::{IN_RESERVE, expect_bound_kept, programs};

tests! {
    Virtual: a_child_s_bursts_are_measured_whole, charges_are_foreseen,
        a_1_khz_loop_holds, a_1_khz_loop_holds_in_a_longer_period, a_pipeline_of_12_queues_holds,
        a_helper_is_left_out, all_threads_counts_the_helper,
        it_needs_no_privilege_and_says_what_it_lacks;
}

/// Every 20 ms, a thread of a child process works: for 8 ms, then five times for 1 ms.
fn a_child_s_bursts_are_measured_whole() -> Result<()> {
    let phase = |jobs: u32, work_us: u32| {
        json!({
            "loop": jobs,
            "runtime": work_us,
            "timer": { "ref": "own", "period": 20_000, "mode": "absolute" },
        })
    };
    let workload = json!({
        "global": { "calibration": 100, "log_size": "disable" },
        "tasks": { "bursts": { "loop": 24, "phases": { "a": phase(1, 8000), "b": phase(5, 1000) } } },
    });
    let workload = tool::scratch_file("workload.json", workload.to_string())?;
    let others = "[[task]]\nname = \"slow\"\nperiod = \"480ms\"\nbudget = \"200ms\"\n";
    let others = tool::scratch_file("others.toml", others)?;
    // rt-app spins for its first second.
    let options =
        "profile --json --period 20ms --margin 0% --warm-up 1200ms --duration 960ms --beside";
    let mut arguments: Vec<_> = options.split(' ').collect();
    arguments.extend([
        &others,
        "--",
        "sh",
        "-c",
        "rt-app \"$0\" & trap wait TERM; wait",
        &workload,
    ]);
    let ran = tool::multirsv(&arguments)?.expect(0)?;
    println!("{}{}", ran.stdout, ran.stderr);

    let profile = ran.json()?;
    let peak = profile["budget_ns"].as_u64().context("no budget")?;
    ensure!(
        (us(7_800)..us(8_500)).contains(&peak),
        "the peak is {peak} ns"
    );
    let periods: Vec<u64> = serde_json::from_value(profile["demand_ns"].clone())?;
    let each_cycle = periods.iter().sum::<u64>() / 8;
    let threads = profile["measured_threads"]
        .as_array()
        .context("no threads")?;
    let work = threads
        .iter()
        .filter_map(|t| t["work_ns"].as_u64())
        .sum::<u64>()
        / 8;
    ensure!(periods.len() == 48 && (us(12_700)..us(14_000)).contains(&work));
    // A job is charged 40 us for its wake-up and a tick. If one ever sleeps half-way, as one run in
    // four does, that sleep is added to every period.
    ensure!(
        (work + 6 * us(30)..work + 6 * us(80)).contains(&each_cycle),
        "a cycle of {work} ns is charged {each_cycle}"
    );
    ensure!(
        profile["levels"][0]["periods"].is_u64(),
        "no level was proposed"
    );
    Ok(())
}

/// With no margin, the demand covers what the module then charges, and is not far above it.
fn charges_are_foreseen() -> Result<()> {
    const PERIOD: u64 = ms(20);
    let mut ample = planned::task("app", ms(15), PERIOD, &[]);
    ample.arrival = Arrival::Any;
    planned::apply(&planned::at_full_speed(vec![ample]))?;
    let mut faults = Vec::new();
    for (timer, stages) in [
        ("sleep", 1),
        ("timerfd", 1),
        ("signal", 1),
        ("sleep", 4),
        ("sleep", 12),
    ] {
        let program = programs::paced(timer, 2000, 20, stages, 0)?;
        let options = ["--json", "--period", "20ms", "--margin", "0%"];
        let profile = program.profile(&options)?.json()?;
        let periods: Vec<u64> = serde_json::from_value(profile["demand_ns"].clone())?;
        let foreseen = periods.iter().sum::<u64>() / periods.len() as u64;
        let threads = profile["measured_threads"]
            .as_array()
            .context("no threads")?;
        let work = threads
            .iter()
            .filter_map(|thread| thread["work_ns"].as_u64());
        let work = work.sum::<u64>() / periods.len() as u64;

        let _running = program.start(&IN_RESERVE)?;
        let before = reserves::state("app")?;
        clock::sleep(10 * PERIOD);
        let after = reserves::state("app")?;
        let charged =
            (after.charged_ns - before.charged_ns) * PERIOD / (after.now_ns - before.now_ns);
        println!("{stages} by {timer}: work {work} ns, charged {charged}, foreseen {foreseen}");
        // A profile cannot tell a hand-off from a timer, so it adds a cost that is never charged.
        let hand_offs = (stages - 1) * PERIOD / ms(2);
        if !(charged..charged * 7 / 5 + hand_offs * us(12)).contains(&foreseen) {
            faults.push((timer, stages));
        }
    }
    ensure!(faults.is_empty(), "wrong for {faults:?}");
    Ok(())
}

/// The plan has no room for the jitter that an ordinary task may meet while it is profiled.
fn a_1_khz_loop_holds() -> Result<()> {
    let mut program = programs::paced("sleep", 1000, 50, 1, 0)?;
    program.script = program.script.replacen("exec", "exec chrt --fifo 80", 1);
    expect_bound_kept(&program, &[], &["period = \"1ms\""])
}

fn a_1_khz_loop_holds_in_a_longer_period() -> Result<()> {
    let program = programs::paced("sleep", 1000, 50, 1, 0)?;
    expect_bound_kept(&program, &["--period", "20ms"], &["arrival = \"any\""])
}

fn a_pipeline_of_12_queues_holds() -> Result<()> {
    expect_bound_kept(&programs::gstreamer(12), &["--period", "20ms"], &[])
}

fn a_helper_is_left_out() -> Result<()> {
    let program = programs::paced("timerfd", 10_000, 1000, 1, 15_000)?;
    expect_bound_kept(
        &program,
        &[],
        &["period = \"10ms\"", "threads = [\"servo\"]"],
    )
}

fn all_threads_counts_the_helper() -> Result<()> {
    let program = programs::paced("sleep", 10_000, 1000, 1, 15_000)?;
    let profile = program.profile(&["--json", "--all-threads"])?.json()?;
    let takes_all = profile["threads"] == json!([]) && profile["arrival"] == "any";
    ensure!(
        takes_all && profile["budget_ns"].as_u64() > Some(ms(10)),
        "{profile}"
    );
    Ok(())
}

/// Debian's kernels refuse perf events at a `perf_event_paranoid` of 3.
fn it_needs_no_privilege_and_says_what_it_lacks() -> Result<()> {
    const PARANOIA: &str = "/proc/sys/kernel/perf_event_paranoid";
    let script = programs::paced("sleep", 10_000, 1000, 1, 0)?.script;
    let profile_at = |paranoia: u32, options: &str| {
        let usual = kernel::read(PARANOIA)?;
        kernel::write(PARANOIA, paranoia)?;
        let words = "--bounding-set=-all multirsv profile --json --warm-up 1s --duration 200ms";
        let mut command = Command::new("setpriv");
        command.args(words.split(' ').chain(options.split_whitespace()));
        let ran = tool::run(command.args(["--", "sh", "-c", &(script.clone() + " >/dev/null")]));
        kernel::write(PARANOIA, usual).and(ran)
    };
    let recorded = profile_at(2, "")?.expect(0)?.json()?;
    ensure!(recorded["period_ns"] == ms(10), "{recorded}");

    let refused = profile_at(3, "")?.expect(2)?.stderr;
    ensure!(refused.contains("--period is needed"), "{refused}");
    let sampled = profile_at(3, "--period 10ms")?.expect(0)?;
    ensure!(sampled.stderr.contains("not counted"), "{}", sampled.stderr);
    let budget = sampled.json()?["budget_ns"].as_u64().context("no budget")?;
    ensure!(
        (ms(1)..ms(3)).contains(&budget),
        "the budget is {budget} ns"
    );
    Ok(())
}
