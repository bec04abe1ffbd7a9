// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! `multirsv profile` on a command whose demand is known.

use anyhow::{Context, Result, ensure};
use multirsv_guest::clock::us;
use multirsv_guest::{tests, tool};
use serde_json::json;

tests! {
    Virtual: a_child_s_bursts_are_measured_whole;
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
    ensure!(periods.len() == 48 && (us(12_700)..us(14_000)).contains(&each_cycle));
    ensure!(
        profile["levels"][0]["periods"].is_u64(),
        "no level was proposed"
    );
    Ok(())
}
