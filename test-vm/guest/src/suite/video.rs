// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! Real video in reserves. The programs judge their own deadlines, by the clock.

use std::process::Command;

use anyhow::{Context, Result, ensure};
use multirsv_guest::cpufreq::{self, FASTEST_KHZ};
use multirsv_guest::sched::Policy;
use multirsv_guest::{reserves, tests, tool, work};
use serde_json::Value;

tests! {
    Virtual:
        the_demo_keeps_its_guarantees_where_plain_fifo_misses,
        key_jobs_save_the_i_frames_that_a_plain_reserve_misses,
        the_player_keeps_up_on_an_adaptive_clock_and_with_a_later_deadline,
        the_tutorial_works_as_written;
}

/// What one of `multirsv-demo`'s experiments prints, which must end well.
fn experiment(arguments: &[&str]) -> Result<Value> {
    let ran = tool::run(Command::new("multirsv-demo").args(arguments).arg("--json"))?;
    println!("{}", ran.stdout);
    ran.expect(0)?.json()
}

fn rows<const ROWS: usize>(list: &Value) -> Result<[&Value; ROWS]> {
    let rows = Vec::from_iter(list.as_array().context("there is no list")?);
    rows.try_into().ok().context("the number of rows is wrong")
}

fn figure(row: &Value, pointer: &str) -> f64 {
    let figure = row.pointer(pointer).and_then(Value::as_f64);
    figure.unwrap_or_else(|| panic!("no {pointer} in {row}"))
}

fn the_demo_keeps_its_guarantees_where_plain_fifo_misses() -> Result<()> {
    let picture = tool::scratch_file("demo.svg", "")?;
    let mut results = experiment(&["demo", "--frames", "60", "--svg", &picture])?;
    // Only some kernels have this peer.
    for load in ["calm", "hostile"] {
        let rows = results[load].as_array_mut().context("no rows")?;
        rows.retain(|row| row["name"] != "DEADLINE peak, clamped");
    }
    let [full_speed, fixed, adaptive, deadline] = rows(&results["calm"])?;
    let [hostile_fixed, hostile_adaptive, _, fifo] = rows(&results["hostile"])?;
    for row in [full_speed, fixed, adaptive, hostile_fixed, hostile_adaptive] {
        for broken in [
            "/video/missed_i",
            "/video/dynamic_failures",
            "/other_misses",
        ] {
            ensure!(figure(row, broken) == 0.0, "{broken} in {row}");
            ensure!(
                figure(fifo, broken) > 0.0,
                "no {broken} under plain SCHED_FIFO"
            );
        }
        ensure!(figure(row, "/other_jobs") > 700.0);
        ensure!(figure(row, "/video/missed_bp") < figure(row, "/video/frames") / 10.0);
    }
    ensure!(figure(hostile_adaptive, "/demotions") > 0.0);
    ensure!(figure(full_speed, "/mean_mhz").round() == f64::from(FASTEST_KHZ / 1000));
    let joules = |row| figure(row, "/joules");
    ensure!(joules(fixed) < joules(full_speed));
    ensure!(joules(adaptive) < 0.95 * joules(fixed).min(joules(deadline)));
    ensure!(std::fs::read_to_string(picture)?.contains("Reserves, adaptive"));
    Ok(())
}

/// The player itself, which has to allow for the clock's moving and for frames that queue.
fn the_player_keeps_up_on_an_adaptive_clock_and_with_a_later_deadline() -> Result<()> {
    let clip = std::env::var("MULTIRSV_CLIPS")? + "/bursty.mp4";
    let measured = [
        "profile", &clip, "--name", "video", "--frames", "24", "--passes", "1",
    ];
    let entry = tool::multirsv(&measured)?.expect(0)?.stdout;
    let load = "[[task]]\nname = 'load'\nbudget = '3ms'\nperiod = '10ms'\n";
    let mut frequencies = Vec::new();
    for (scaling, more) in [
        ("fixed", ""),
        ("adaptive", ""),
        ("fixed", "deadline = '160ms'"),
    ] {
        let plan = format!("[cpu]\nscaling = '{scaling}'\n{load}{entry}{more}");
        tool::multirsv(&["apply", &tool::scratch_file("plan.toml", plan)?])?.expect(0)?;
        frequencies.push(cpufreq::current(0)?);
        let _load = work::hog(0, Policy::ORDINARY)
            .and_then(|hog| reserves::join("load", hog.pid()).map(|()| hog))?;
        let mut player = Command::new("multirsv-video");
        player.args([
            "play",
            &clip,
            "--reserve",
            "video",
            "--frames",
            "24",
            "--json",
        ]);
        if frequencies.len() > 1 {
            let counts = tool::run(&mut player)?.expect(0)?.json()?;
            ensure!(
                counts["bp_frames"]["on_time"].as_u64() >= Some(20),
                "{scaling} {more}: {counts}"
            );
        }
    }
    ensure!(
        frequencies[1].max(frequencies[2]) < frequencies[0],
        "{frequencies:?}"
    );
    Ok(())
}

fn key_jobs_save_the_i_frames_that_a_plain_reserve_misses() -> Result<()> {
    let results = experiment(&["key-jobs"])?;
    let [plain, keyed] = rows(&results)?;
    ensure!(figure(plain, "/video/missed_i") > 0.0);
    ensure!(figure(keyed, "/video/missed_i") == 0.0);
    // Skipping all else would keep the I-frames too.
    ensure!(figure(keyed, "/video/missed_bp") < figure(keyed, "/video/frames") / 2.0);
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
