// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! Real video in reserves. The programs judge their own deadlines, by the clock.

use std::process::Command;

use anyhow::{Context, Result, ensure};
use multirsv_guest::cpufreq::FASTEST_KHZ;
use multirsv_guest::{tests, tool};
use serde_json::Value;

tests! {
    Virtual:
        the_demo_keeps_its_guarantees_where_plain_fifo_misses,
        key_jobs_save_the_i_frames_that_a_plain_reserve_misses,
        the_tutorial_works_as_written;
}

/// The rows of one of `multirsv-demo`'s experiments, which must end well.
fn experiment<const ROWS: usize>(name: &str) -> Result<[Value; ROWS]> {
    let ran = tool::run(Command::new("multirsv-demo").args([name, "--json"]))?;
    println!("{}", ran.stdout);
    let rows: Vec<Value> = serde_json::from_value(ran.expect(0)?.json()?)?;
    rows.try_into().ok().context("the number of rows is wrong")
}

fn figure(row: &Value, pointer: &str) -> f64 {
    let figure = row.pointer(pointer).and_then(Value::as_f64);
    figure.unwrap_or_else(|| panic!("no {pointer} in {row}"))
}

fn the_demo_keeps_its_guarantees_where_plain_fifo_misses() -> Result<()> {
    let [full_speed, planned, fifo] = experiment("demo")?;
    for broken in [
        "/video/missed_i",
        "/video/dynamic_failures",
        "/other_misses",
    ] {
        ensure!(figure(&full_speed, broken) == 0.0, "{broken} at full speed");
        ensure!(
            figure(&planned, broken) == 0.0,
            "{broken} at the planned speed"
        );
        ensure!(
            figure(&fifo, broken) > 0.0,
            "no {broken} under plain SCHED_FIFO"
        );
    }
    for row in [&full_speed, &planned] {
        ensure!(figure(row, "/demotions") > 0.0 && figure(row, "/other_jobs") > 1000.0);
        ensure!(figure(row, "/video/missed_bp") < figure(row, "/video/frames") / 10.0);
    }
    let top_mhz = f64::from(FASTEST_KHZ / 1000);
    ensure!(figure(&full_speed, "/mean_mhz").round() == top_mhz);
    ensure!(figure(&planned, "/mean_mhz") <= 0.7 * top_mhz);
    ensure!(figure(&planned, "/joules") < figure(&full_speed, "/joules"));
    Ok(())
}

fn key_jobs_save_the_i_frames_that_a_plain_reserve_misses() -> Result<()> {
    let [plain, keyed] = experiment("key-jobs")?;
    ensure!(figure(&plain, "/video/missed_i") > 0.0);
    ensure!(figure(&keyed, "/video/missed_i") == 0.0);
    // Skipping all else would keep the I-frames too.
    ensure!(figure(&keyed, "/video/missed_bp") < figure(&keyed, "/video/frames") / 2.0);
    Ok(())
}

fn the_tutorial_works_as_written() -> Result<()> {
    let ran = tool::run(&mut Command::new("test-vm/demo/tutorial"))?;
    println!("{}", ran.stdout);
    let output = ran.expect(0)?.stdout;
    for expected in ["The first", "I-frames: 4 on time, 0 late, 0 skipped"] {
        ensure!(output.contains(expected), "it did not print {expected:?}");
    }
    Ok(())
}
