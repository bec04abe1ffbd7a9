// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! A device's interrupt thread in a reserve.

use std::io::Write;

use anyhow::{Context, Result, ensure};
use multirsv_analysis::Arrival;
use multirsv_guest::clock::{self, ms};
use multirsv_guest::kernel::Helper;
use multirsv_guest::process::Entry;
use multirsv_guest::sched::Standing;
use multirsv_guest::tests;
use multirsv_guest::tool::multirsv;

use super::*;
use crate::member_timers::{WORK, beside_a_lower_spinner, spawn_member};

tests! {
    Virtual: a_job_that_waits_for_a_device_meets_its_bound, the_kernels_own_helpers_stay_out;
}

fn a_job_that_waits_for_a_device_meets_its_bound() -> Result<()> {
    let _sensor = Helper::load("sensor")?;
    let is_its = |entry: &Entry| entry.name.starts_with("irq/") && entry.name.ends_with("-sensor");
    let thread = Entry::all()?
        .into_iter()
        .find(is_its)
        .context("no thread")?;
    let before = Standing::of(thread.pid)?;
    let (live, _load) = beside_a_lower_spinner(Arrival::Any)?;
    let run = || {
        let jobs = live.jobs("app", clock::now() + ms(30), ms(300));
        let member = spawn_member("app", || {
            let mut sensor = std::fs::File::create("/dev/sensor")?;
            let wait = |_, release: u64| Ok(sensor.write_all(&release.to_ne_bytes())?);
            jobs.run_paced(wait, |_| WORK)
        })?;
        member.join()
    };
    ensure!(run()?.misses > 0, "the thread should starve at priority 50");

    multirsv(&["attach", "app", "irq/*-sensor"])?.expect(0)?;
    run()?.expect_no_miss("the job")?;
    multirsv(&["detach", "irq/*-sensor"])?.expect(0)?;
    assert_eq!(Standing::of(thread.pid)?, before);
    Ok(())
}

fn the_kernels_own_helpers_stay_out() -> Result<()> {
    apply(&task("a", "1ms", "10ms", ""))?;
    // The last also matches threads that may join, and they must not stay in.
    for name in [
        "kthreadd",
        "ksoftirqd/0",
        "migration/0",
        "multirsv*",
        "kworker/*",
        "*",
    ] {
        let ran = multirsv(&["attach", "a", name])?.expect(1)?;
        expect_text(&ran.stderr, &["cannot join"])?;
        assert!(members("a")?.is_empty(), "after {name}");
    }
    let ran = multirsv(&["attach", "a", "no-such-thread"])?.expect(1)?;
    expect_text(&ran.stderr, &["no kernel thread is named"])?;
    let ran = multirsv(&["detach", "multirsv:a"])?.expect(1)?;
    expect_text(&ran.stderr, &["not in any reserve"])
}
