// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! `status`, `top` and `trace`, on a load whose behaviour is known.

use std::process::Command;

use anyhow::{Context, Result, ensure};
use multirsv_guest::clock::{self, eventually, ms, secs, us};
use multirsv_guest::periodic::Periodic;
use multirsv_guest::process::Process;
use multirsv_guest::reserves::reserve;
use multirsv_guest::sched::Policy;
use multirsv_guest::{tests, work};

use super::*;

tests! {
    Virtual: status_agrees_with_the_tasks_own_clock, top_fits_a_wide_and_a_narrow_terminal,
        trace_draws_what_ran, trace_counts_what_it_loses;
}

/// A steady task of 1 ms in 10, and a spinner with 2 ms in 20 and 6 ms in 100.
fn known_load() -> Result<(impl Sized, Process)> {
    reserves::apply(&[
        reserve("steady", 70, ms(2), ms(10), &[]),
        reserve("<spinner>", 60, ms(2), ms(20), &[(ms(6), 5)]),
    ])?;
    let jobs = Periodic::new(clock::now() + ms(50), ms(10), secs(1000));
    let steady = jobs.spawn_in("steady", ms(1))?;
    let spinner = work::hog(0, Policy::Idle)?;
    reserves::join("<spinner>", spinner.pid())?;
    clock::sleep(ms(60));
    Ok((steady, spinner))
}

fn status_agrees_with_the_tasks_own_clock() -> Result<()> {
    let levels = r#"levels = [{ budget = "12ms", periods = 10 }]"#;
    apply(&format!(
        "[cpu]\nfrequencies = [\"2GHz\"]\n{}",
        task("video", "4ms", "20ms", levels)
    ))?;
    // The second job overruns its period's budget, and the sixth the window's.
    let work_of = |job| [ms(1), ms(5), ms(1), ms(1), ms(3), ms(3)][job as usize];
    let jobs = Periodic::new(clock::now() + ms(300), ms(20), ms(120));
    let outcome = Process::spawn(|| jobs.run_in("video", work_of))?.join()?;
    let member = work::sleeper()?;
    clock::sleep(ms(5));
    reserves::join("video", member.pid())?;

    let live = status()?;
    let video = &live["reserves"][0];
    let worst = video["worst_response_ns"].as_u64().context("no response")?;
    ensure!(
        worst.abs_diff(outcome.worst_response) < us(20),
        "{live}\n{outcome:?}"
    );
    ensure!(
        video["jobs"] == outcome.jobs && video["misses"] == 0,
        "{live}"
    );
    ensure!(
        [0, 1]
            .iter()
            .all(|&level| video["levels"][level]["demotions"] == 1),
        "{live}"
    );
    ensure!(video["members"][0]["tid"] == member.pid(), "{live}");
    let text = multirsv_as(NOBODY, NOBODY, &["status"])?.expect(0)?.stdout;
    print!("{text}");
    expect_text(
        &text,
        &[
            "CPU 0: 2GHz",
            "12ms/200ms",
            "jobs 6, misses 0",
            "SCHED_",
            "sleeping",
        ],
    )
}

/// A tmux server of the test's own.
struct Terminal;

impl Terminal {
    fn tmux(&self, arguments: &[&str]) -> Result<String> {
        let mut command = Command::new("tmux");
        command
            .env("LC_ALL", "C.UTF-8")
            .args(["-f", "/dev/null", "-S"]);
        command
            .arg(tool::scratch_dir().join("tmux"))
            .args(arguments);
        Ok(tool::run(&mut command)?.expect(0)?.stdout)
    }

    /// The screen, once it `shows` what is wanted.
    fn screen_when(&self, shows: impl Fn(&str) -> bool) -> Result<String> {
        let mut screen = String::new();
        let shown = eventually("the screen changes", secs(5), || {
            clock::sleep(ms(100));
            screen = self.tmux(&["capture-pane", "-p"])?;
            Ok(shows(&screen))
        });
        println!("{screen}");
        shown.map(|()| screen)
    }
}

impl Drop for Terminal {
    fn drop(&mut self) {
        let _ = self.tmux(&["kill-server"]);
    }
}

fn top_fits_a_wide_and_a_narrow_terminal() -> Result<()> {
    expect_text(
        &multirsv(&["top"])?.expect(2)?.stderr,
        &["needs a terminal"],
    )?;
    let script = "modes=$(stty -g); echo before; multirsv top --interval 200ms; \
                  echo status $?; [ $modes = $(stty -g) ] && echo restored; exec sleep 1000";
    let terminal = Terminal;
    terminal.tmux(&[
        "new-session",
        "-d",
        "-x",
        "132",
        "-y",
        "12",
        "sh",
        "-c",
        script,
    ])?;
    terminal.screen_when(|screen| screen.contains("no reserves"))?;

    let (_steady, spinner) = known_load()?;
    let member = format!(" {} ", spinner.pid());
    let wide =
        terminal.screen_when(|screen| screen.contains(" 10.") && screen.contains(" 6.0%"))?;
    expect_text(&wide, &["2ms/20ms,6ms/100ms", "DEMOTED", "BOUND", &member])?;

    terminal.tmux(&["resize-window", "-x", "40", "-y", "10"])?;
    let narrow =
        terminal.screen_when(|screen| screen.contains("MISSES") && !screen.contains("BUDGETS"))?;
    expect_text(&narrow, &["<spinner>", "LOAD", "q quit"])?;

    terminal.tmux(&["send-keys", "m"])?;
    terminal.screen_when(|screen| !screen.contains(&member))?;
    terminal.tmux(&["send-keys", "q"])?;
    terminal
        .screen_when(|screen| screen.contains("before\nstatus 0\nrestored"))
        .map(drop)
}

fn trace_draws_what_ran() -> Result<()> {
    expect_text(&multirsv(&["trace"])?.expect(1)?.stderr, &["no reserves"])?;
    multirsv(&["trace", "--svg", "/no/such/folder/a.svg"])?.expect(2)?;
    let _load = known_load()?;
    let (svg, perfetto) = (
        tool::scratch_file("a.svg", "")?,
        tool::scratch_file("a.json", "")?,
    );
    let arguments = [
        "trace",
        "--duration",
        "200ms",
        "--json",
        "--svg",
        &svg,
        "--perfetto",
        &perfetto,
    ];
    let summary = multirsv(&arguments)?.expect(0)?.json()?;

    let (steady, spinner) = (&summary["reserves"][0], &summary["reserves"][1]);
    let near = |value: &Value, ns| {
        value
            .as_u64()
            .is_some_and(|value| value.abs_diff(ns) < ms(1))
    };
    ensure!(
        summary["lost_events"] == 0 && steady["jobs"] == 20,
        "{summary}"
    );
    ensure!(
        near(&steady["promoted_ns"], ms(20)) && steady["demotions"] == 0,
        "{summary}"
    );
    ensure!(
        near(&spinner["promoted_ns"], ms(12)) && spinner["demotions"] == 6,
        "{summary}"
    );
    expect_text(
        &std::fs::read_to_string(svg)?,
        &["<svg", "steady", "&lt;spinner"],
    )?;
    let trace: Value = serde_json::from_slice(&std::fs::read(perfetto)?)?;
    ensure!(
        trace["traceEvents"]
            .as_array()
            .is_some_and(|events| events.len() > 60)
    );
    expect_text(
        &multirsv_as(NOBODY, NOBODY, &["trace"])?.expect(1)?.stderr,
        &["CAP_SYS_NICE"],
    )
}

fn trace_counts_what_it_loses() -> Result<()> {
    reserves::apply(&[reserve("fast", 70, us(50), us(100), &[])])?;
    let mut command = Command::new("multirsv");
    command.args(["trace", "--json", "--duration", "1000s"]);
    let tracer = command
        .stdout(Stdio::piped())
        .stderr(Stdio::piped())
        .spawn()?;
    // SAFETY: the child is not reaped, so the id is still its own.
    let signal = |signal| unsafe { libc::kill(tracer.id() as i32, signal) };
    clock::sleep(ms(500));

    signal(libc::SIGSTOP);
    let recorded = || anyhow::Ok(Device::open()?.cpu_state(0)?.next_event);
    let before = recorded()?;
    Periodic::new(clock::now() + ms(10), us(100), ms(300))
        .spawn_in("fast", 0)?
        .join()?;
    let events = recorded()? - before;
    signal(libc::SIGCONT);
    signal(libc::SIGINT);

    let output = tracer.wait_with_output()?;
    let summary: Value = serde_json::from_slice(&output.stdout)?;
    let lost = summary["lost_events"].as_u64().context("no count")?;
    let jobs = summary["reserves"][0]["jobs"].as_u64().context("no jobs")?;
    // The jobs that are missing and the events that were lost are the same share of the whole.
    let expected = events * (3000 - jobs) / 3000;
    ensure!(
        lost > 0 && lost.abs_diff(expected) < 20,
        "{summary} of {events} events"
    );
    expect_text(
        &String::from_utf8(output.stderr)?,
        &[&format!("{lost} events were lost")],
    )
}
