// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! The module without the take-over of members' timers: what still holds, and what the tools say.

use std::collections::BTreeSet;

use anyhow::{Context, Result, ensure};
use multirsv_analysis::Arrival;
use multirsv_client::Device;
use multirsv_guest::alarm::Alarm;
use multirsv_guest::clock::{self, ms};
use multirsv_guest::cpufreq::FASTEST_KHZ;
use multirsv_guest::kernel::{Log, Module};
use multirsv_guest::reserves::{self, reserve};
use multirsv_guest::tests;
use multirsv_guest::tool::{self, multirsv};

use crate::enforcement::expect_exact_budgets;
use crate::member_timers::{WORK, beside_a_lower_spinner, spawn_member};

tests! {
    Virtual: each_check_that_fails_is_logged_and_the_module_loads, budgets_are_enforced,
        wait_keeps_its_bound_and_a_timerfd_does_not, the_tools_say_what_is_not_promised;
    Debug: a_check_that_fails_half_way_leaves_no_timer_behind;
}

const LEFT: &str = "timers are left to the kernel";
const OFF: &str = "take_timers=0";
/// The checks up to the last on the first clock. The other clocks repeat those.
const CHECKS: u32 = 18;

/// Returns the cause that the module logs, if it leaves timers alone.
fn reload(parameters: &str) -> Result<Option<String>> {
    let mut log = Log::follow()?;
    Module::multirsv().unload()?;
    Module::multirsv().load_with(parameters)?;
    let news = log.news()?;
    let cause = news
        .iter()
        .find_map(|line| Some(line.split_once(LEFT)?.1.to_owned()));
    let info = Device::open()?.info()?;
    ensure!(
        info.leaves_timers == cause.is_some(),
        "{info:?}, but {news:?}"
    );
    Ok(cause)
}

fn fail_check(number: u32) -> Result<String> {
    reload(&format!("fail_timer_check={number}"))?.with_context(|| format!("check {number} passed"))
}

fn each_check_that_fails_is_logged_and_the_module_loads() -> Result<()> {
    assert_eq!(reload("")?, None);
    assert_eq!(reload(OFF)?.as_deref(), Some(": take_timers is off"));
    let causes = (1..=CHECKS)
        .map(fail_check)
        .collect::<Result<BTreeSet<_>>>()?;
    ensure!(causes.len() == 12, "{causes:#?}");
    Ok(())
}

/// The debugging of timers would find one that is still queued as the module is freed.
fn a_check_that_fails_half_way_leaves_no_timer_behind() -> Result<()> {
    for (number, cause) in [(8, "dequeued and run"), (15, "cannot be taken")] {
        let logged = fail_check(number)?;
        ensure!(logged.contains(cause), "{logged}");
    }
    Ok(())
}

fn budgets_are_enforced() -> Result<()> {
    reload(OFF)?;
    let reserve = reserve("spinner", 60, ms(2), ms(10), &[(ms(5), 4)]);
    reserves::apply(std::slice::from_ref(&reserve))?;
    expect_exact_budgets(&reserve, FASTEST_KHZ, 8)
}

/// The late timerfd also shows that a check that fails removes the probe.
fn wait_keeps_its_bound_and_a_timerfd_does_not() -> Result<()> {
    fail_check(CHECKS)?;
    let (live, _load) = beside_a_lower_spinner(Arrival::Periodic)?;
    // Until it has joined, a member waits its turn behind the spinner and four busy loops.
    let start = || clock::now() + ms(200);
    let waiting = live.spawn("app", start(), ms(200))?;
    waiting.join()?.expect_no_miss("WAIT")?;
    let jobs = live.jobs("app", start(), ms(200));
    let outcome = spawn_member("app", || Alarm::Timerfd.pace(jobs, WORK))?.join()?;
    ensure!(outcome.worst_response > ms(10), "{outcome:?}");
    Ok(())
}

fn the_tools_say_what_is_not_promised() -> Result<()> {
    let plan = r#"task = [{ name = "a", budget = "2ms", period = "10ms" }]"#;
    let file = tool::scratch_file("plan.toml", plan)?;
    let elsewhere = format!("{plan}\ncpu.frequencies = [\"1GHz\"]");
    let elsewhere = tool::scratch_file("elsewhere.toml", elsewhere)?;
    for (parameters, fix) in [
        ("", None),
        (OFF, Some(OFF)),
        ("fail_timer_check=1", Some("dmesg")),
    ] {
        reload(parameters)?;
        let is_left = fix.is_some();
        for command in [
            &["plan", &file][..],
            &["apply", &file],
            &["run", "a", "--", "true"],
            &["run", "--reserve", "1ms/20ms", "--", "true"],
        ] {
            let said = multirsv(command)?.expect(0)?.stderr;
            let is_right = said.matches(LEFT).count() == usize::from(is_left)
                && said.contains(fix.unwrap_or(""));
            ensure!(is_right, "with {parameters:?}, {command:?} said: {said}");
        }
        ensure!(
            !multirsv(&["plan", &elsewhere])?
                .expect(0)?
                .stderr
                .contains(LEFT)
        );
        assert_eq!(multirsv(&["status"])?.stdout.contains(LEFT), is_left);
        assert_eq!(
            multirsv(&["status", "--json"])?.json()?["leaves_timers"],
            is_left
        );
        let doctor = multirsv(&["doctor"])?.expect(is_left.into())?.stdout;
        assert_eq!(doctor.contains(LEFT), is_left, "{doctor}");
    }
    Ok(())
}
