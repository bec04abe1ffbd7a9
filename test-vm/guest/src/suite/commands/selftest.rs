// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! `selftest` passes on a sound machine, fails on an unsound one, and changes neither.

use std::process::Command;

use anyhow::{Context, Result, ensure};
use multirsv_guest::clock::{self, eventually, ms, secs};
use multirsv_guest::cpufreq::{self, FASTEST_KHZ, SLOWEST_KHZ};
use multirsv_guest::process::Process;
use multirsv_guest::sched::{self, Policy};
use multirsv_guest::{tests, work};

use super::*;

tests! {
    Virtual: passes_and_leaves_nothing, a_rival_fails_the_bound, a_capped_clock_fails,
        a_live_plan_is_left_alone, killing_it_leaves_nothing;
    NoCpufreq: without_cpufreq_the_clock_is_untested;
}

const BRIEFLY: [&str; 3] = ["selftest", "--duration", "500ms"];

/// Runs it, and returns the checks that have `verdict`.
fn checks_with(verdict: &str, status: i32) -> Result<Vec<String>> {
    let ran = multirsv(&[&BRIEFLY[..], &["--json"]].concat())?;
    println!("{}", ran.stdout);
    let report = ran.expect(status)?.json()?;
    let checks = report["checks"].as_array().context("no checks")?.iter();
    let chosen = checks.filter(|check| check["verdict"] == verdict);
    Ok(chosen
        .filter_map(|c| Some(c["check"].as_str()?.into()))
        .collect())
}

fn expect_nothing_left() -> Result<()> {
    eventually("the plan and the frequency are released", secs(5), || {
        Ok(live_names()?.is_empty() && cpufreq::limits(0)? == (SLOWEST_KHZ, FASTEST_KHZ))
    })
}

fn passes_and_leaves_nothing() -> Result<()> {
    let report = multirsv(&BRIEFLY)?.expect(0)?.stdout;
    println!("{report}");
    let lines = [
        "ok       budget: at 2GHz",
        "ok       bound: at 800MHz",
        "ok       clock: ",
        "ok       adaptive: ",
    ];
    expect_text(&report, &lines)?;
    expect_text(
        &report,
        &["PREEMPT_RT", "driver: emulated", "untested power"],
    )?;
    expect_nothing_left()
}

fn a_rival_fails_the_bound() -> Result<()> {
    let _rival = Process::<()>::spawn(|| {
        sched::set_policy(0, Policy::Fifo(99))?;
        loop {
            clock::sleep(ms(130));
            work::burn(ms(10));
        }
    })?;
    ensure!(checks_with("failed", 1)?.contains(&"bound".into()));
    Ok(())
}

fn a_capped_clock_fails() -> Result<()> {
    cpufreq::set_cap(0, SLOWEST_KHZ)?;
    ensure!(checks_with("failed", 1)? == ["clock"]);
    Ok(())
}

fn without_cpufreq_the_clock_is_untested() -> Result<()> {
    ensure!(checks_with("untested", 0)? == ["clock"]);
    Ok(())
}

fn a_live_plan_is_left_alone() -> Result<()> {
    apply(&task("video", "6ms", "10ms", ""))?;
    let before = Device::open()?.plan()?;
    expect_text(&multirsv(&BRIEFLY)?.expect(1)?.stderr, &["multirsv clear"])?;
    ensure!(Device::open()?.plan()? == before);
    Ok(())
}

fn killing_it_leaves_nothing() -> Result<()> {
    let tool = Background::spawn(Command::new("multirsv").arg("selftest"))?;
    wait_for_member("selftest-victim")?;
    ensure!(cpufreq::limits(0)? == (FASTEST_KHZ, FASTEST_KHZ));
    drop(tool);
    expect_nothing_left()
}
