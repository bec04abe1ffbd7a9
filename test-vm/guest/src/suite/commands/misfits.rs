// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! What `status` and `doctor` say of a program that is at odds with its reserve.

use multirsv_guest::clock::{self, ms, us};
use multirsv_guest::process::Process;
use multirsv_guest::{kernel, sched, tests, work};

use super::*;
use crate::puppet::{expect_in, with_threads};

tests! {
    Virtual: the_line_that_is_given_cures_a_misfit, a_start_up_is_no_misfit;
    Smp: a_member_that_pins_itself_elsewhere_is_reported;
}

/// Starts a member of `app` that works for `start_up`, and then for `work` after each of `gaps`.
fn program(start_up: u64, gaps: &[u64], work: u64) -> Result<Process> {
    Process::spawn(|| {
        reserves::join("app", 0)?;
        work::burn(start_up);
        let mut release = clock::now();
        for gap in gaps.iter().cycle() {
            release += gap;
            clock::sleep_until(release);
            work::burn(work);
        }
        Ok(())
    })
}

fn expect_fit() -> Result<()> {
    let reserve = &status()?["reserves"][0];
    ensure!(reserve["misfit"].is_null(), "{reserve}");
    multirsv(&["doctor"])?.expect(0).map(drop)
}

fn the_line_that_is_given_cures_a_misfit() -> Result<()> {
    for (gaps, work, key, budget) in [
        (&[ms(8)][..], us(1800), "period", "2ms"),
        // At 800 MHz, with its wake-up and the emulated clock, such a job takes up to 240 us.
        (&[ms(1)], us(50), "period", "200us"),
        (&[ms(20)], ms(3), "period", "3.3ms"),
        (&[us(1500), us(2500)], us(200), "arrival", "2ms"),
        (&[ms(7), ms(13)], us(1500), "arrival", "3.3ms"),
    ] {
        multirsv(&["clear"])?.expect(0)?;
        apply(&task("app", "2ms", "10ms", ""))?;
        let _program = program(0, gaps, work)?;
        clock::sleep(secs(2));
        let reserve = &status()?["reserves"][0];
        let line = reserve["misfit"]["line"].as_str().unwrap_or_default();
        ensure!(line.starts_with(key), "{gaps:?}: no {key} in {reserve}");
        let fix = format!("fix: give the task {key} = ");
        expect_text(&multirsv(&["status"])?.stdout, &["DOES NOT FIT", &fix])?;
        expect_text(
            &multirsv(&["doctor"])?.expect(1)?.stdout,
            &["\"app\"", &fix],
        )?;

        let period = if key == "period" {
            ""
        } else {
            "period = \"10ms\""
        };
        apply(&format!(
            "[[task]]\nname = \"app\"\nbudget = \"{budget}\"\n{period}\n{line}"
        ))?;
        clock::sleep(secs(1));
        let demotions = reserves::state("app")?.demotions;
        clock::sleep(secs(1));
        let state = reserves::state("app")?;
        println!("{gaps:?}: {line}");
        ensure!(state.demotions == demotions, "{line} is no cure: {state:?}");
        expect_fit().context(line.to_owned())?;
    }
    Ok(())
}

fn a_start_up_is_no_misfit() -> Result<()> {
    // On time, with a clock 0.1% fast, and at other periods that the budget has room for.
    for gap in [ms(10), us(9_990), ms(8), ms(30)] {
        multirsv(&["clear"])?.expect(0)?;
        apply(&task("app", "2ms", "10ms", ""))?;
        let _program = program(ms(600), &[gap], ms(1))?;
        clock::sleep(ms(900));
        expect_fit().context("during the start-up")?;
        clock::sleep(secs(3));
        ensure!(
            reserves::state("app")?.demotions > 50,
            "the start-up was too short"
        );
        expect_fit().with_context(|| format!("a loop of {gap} ns"))?;
    }
    Ok(())
}

fn a_member_that_pins_itself_elsewhere_is_reported() -> Result<()> {
    apply(&task("app", "2ms", "10ms", "cpu = 1"))?;
    let program = with_threads(&[], None)?;
    let tid = program.pid();
    reserves::join("app", tid)?;
    expect_fit()?;
    let (mut log, line) = (
        kernel::Log::follow()?,
        format!("thread {tid} of reserve \"app\""),
    );
    sched::set_affinity(tid, &[3])?;
    eventually("the kernel logs it", ms(100), || {
        Ok(log.news()?.iter().any(|message| message.contains(&line)))
    })?;
    let words = ["pinned to CPU 3", &format!("taskset -pc 1 {tid}")];
    expect_text(&multirsv(&["doctor"])?.expect(1)?.stdout, &words)?;
    let again = log.news()?;
    ensure!(
        !again.iter().any(|message| message.contains(&line)),
        "{again:?}"
    );
    sched::set_affinity(tid, &[1])?;
    expect_in("app", tid)?;
    expect_fit()
}
