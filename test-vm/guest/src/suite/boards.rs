// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! Scaling with imitations of real boards' cpufreq drivers, which `test-vm/modules/boards.c` describes.

use std::process::Command;

use anyhow::{Context, Result, ensure};
use multirsv_analysis::{Plan, Scaling};
use multirsv_client::Device;
use multirsv_guest::clock::{self, eventually, ms, secs};
use multirsv_guest::cpufreq::{self, Board, Driver, FASTEST_KHZ};
use multirsv_guest::process::{Entry, Process};
use multirsv_guest::sched::{self, Policy};
use multirsv_guest::tool::multirsv;
use multirsv_guest::{kernel, tests};

use crate::adaptive::{FRAME, GOP, admit, frame, lost, tasks};
use crate::commands::Background;
use crate::planned::{self, Live};
use crate::stage::on_cpu;

tests! {
    Virtual: a_peak_job_is_on_time_with_every_driver, an_untimed_plan_is_safe_too,
        a_driver_that_reports_nothing_loses_no_guarantee, a_slow_driver_is_allowed_for,
        an_unbounded_raise_gives_a_fixed_frequency, selftest_sees_firmware_that_lags,
        a_tool_that_is_killed_while_timing_leaves_nothing;
    Smp: the_threads_of_other_cpus_get_their_turn;
}

/// Runs a peak job beside `control`, which together keep their CPU busy through the sprint.
pub fn play_a_peak_job(live: &Live) -> Result<()> {
    let start = clock::now() + GOP * FRAME + ms(40);
    let control = live.spawn("control", start, FRAME)?;
    let video = Process::spawn(|| live.jobs("video", start, FRAME).run_in("video", frame))?;
    video.join()?.expect_no_miss("video")?;
    control.join()?.expect_no_miss("control")
}

/// The same, and the hardware must have been both slow and fast, with nothing reported.
fn expect_one_sprint(live: &Live, [cruise, sprint]: [u32; 2]) -> Result<()> {
    let before = cpufreq::busy_times(0)?;
    play_a_peak_job(live)?;
    let after = cpufreq::busy_times(0)?;
    let [slow, fast] = [cruise, sprint].map(|khz| after[&khz] - before[&khz]);
    println!("{slow} ns at {cruise} kHz, {fast} ns at {sprint} kHz");
    ensure!(slow > ms(10) && fast > ms(3));
    let state = Device::open()?.cpu_state(live.reserve("video").cpu)?;
    ensure!(!state.lost.any() && state.late_raises == 0, "{state:?}");
    Ok(())
}

/// Those of the kernel's threads that could be lent a priority, with the policies that they have.
fn interrupt_threads() -> Result<Vec<(String, Policy)>> {
    let names = ["irq/", "ksoftirqd/", "ktimers/"];
    let mut threads = Entry::all()?;
    threads.retain(|thread| names.iter().any(|name| thread.name.starts_with(name)));
    let with_policy = |thread: Entry| Ok((thread.name, sched::policy(thread.pid)?));
    threads.into_iter().map(with_policy).collect()
}

fn a_peak_job_is_on_time_with_every_driver() -> Result<()> {
    let cases = [
        ("intel", "performance"),
        ("hwp", "schedutil"),
        ("amd", "schedutil"),
        ("i2c", "performance"),
        ("pi", "powersave"),
        ("tegra", "schedutil"),
        ("scmi", "schedutil"),
    ];
    for (name, governor) in cases {
        println!("{name}, under {governor}");
        let _board = Board::imitate(name)?;
        cpufreq::set_governor(0, governor)?;
        let threads = interrupt_threads()?;
        let (live, steps) = admit(tasks())?;
        println!("{}", live.messages);
        expect_one_sprint(&live, steps)?;
        Device::open()?.clear()?;
        ensure!(cpufreq::governor(0)? == governor && interrupt_threads()? == threads);
    }
    Ok(())
}

/// A released tool times nothing, so the module has yet to find the driver's threads.
fn an_untimed_plan_is_safe_too() -> Result<()> {
    let (live, steps) = admit(tasks())?;
    let device = Device::open()?;
    device.clear()?;
    let _board = Board::imitate("pi")?;
    let mut plan = live.plan.clone();
    plan.generation = device.plan()?.generation;
    device.apply_tuned(&plan, &live.tuning)?;
    expect_one_sprint(&live, steps)
}

fn a_driver_that_reports_nothing_loses_no_guarantee() -> Result<()> {
    let _board = Board::imitate("hwp")?;
    // The first leaves cpufreq with the lowest frequency, which the second never updates.
    cpufreq::set_governor(0, "powersave")?;
    cpufreq::set_governor(0, "schedutil")?;
    let live = planned::apply(&Plan::new(tasks()))?;
    ensure!(lost()? == 0, "{}", live.messages);
    ensure!(cpufreq::governor(0)? == "schedutil");
    play_a_peak_job(&live)
}

fn a_slow_driver_is_allowed_for() -> Result<()> {
    let board = Board::imitate("i2c")?;
    board.answer_in(ms(3) / 2)?;
    let (live, steps) = admit(tasks())?;
    ensure!(live.messages.contains("took up to 3."), "{}", live.messages);
    expect_one_sprint(&live, steps)?;
    // Neither can time the driver, as a plan is live.
    multirsv(&["run", "--reserve", "1ms/1s", "--", "true"])?.expect(0)?;
    for tuning in [Device::open()?.tuned_plan()?.1, admit(tasks())?.0.tuning] {
        ensure!(tuning == live.tuning, "{tuning:?}");
    }
    Ok(())
}

fn an_unbounded_raise_gives_a_fixed_frequency() -> Result<()> {
    let expect_fixed = |cause: &str| {
        let live = planned::apply_scaled(&Plan::new(tasks()), Scaling::Adaptive)?;
        let said = [cause, "the frequency is fixed"].map(|text| live.messages.contains(text));
        ensure!(said == [true; 2], "{}", live.messages);
        ensure!(live.tuning.cpu(0).cruise.is_none() && cpufreq::governor(0)? == "performance");
        Ok(live)
    };
    let board = Board::imitate("queued")?;
    expect_fixed("did not finish one")?;
    play_a_peak_job(&expect_fixed("did not finish one")?)?;
    Device::open()?.clear()?;
    drop(board);
    cpufreq::set_governor(0, "powersave")?;
    let _driver = Driver::reaching(FASTEST_KHZ - 100_000)?;
    cpufreq::set_governor(0, "performance")?;
    play_a_peak_job(&expect_fixed("refused one")?)
}

/// The driver reports each frequency at once, and the CPU has it much later.
fn selftest_sees_firmware_that_lags() -> Result<()> {
    let board = Board::imitate("scmi")?;
    // As long as a sprint, but it spoils too few of a fixed clock's jobs to be seen there.
    board.answer_in(ms(25))?;
    let ran = multirsv(&["selftest", "--duration", "500ms"])?.expect(1)?;
    ensure!(ran.stdout.contains("FAILED   adaptive"), "{ran:?}");
    Ok(())
}

fn a_tool_that_is_killed_while_timing_leaves_nothing() -> Result<()> {
    let board = Board::imitate("tegra")?;
    // That makes the first changes, which have no spinner, last long enough to be caught.
    board.answer_in(ms(50))?;
    let before = cpufreq::settings(0)?;
    let tool =
        Background::spawn(Command::new("multirsv").args(["apply", "examples/adaptive.toml"]))?;
    eventually("the clock is being timed", secs(5), || {
        Ok(Device::open()?.tuned_plan()?.1.cpu(0).exercise)
    })?;
    drop(tool);
    eventually("cpufreq is as it was", secs(5), || {
        Ok(cpufreq::settings(0)? == before && cpufreq::current(0)? == FASTEST_KHZ)
    })
}

/// The reserves are on the second CPU of a clock, and so is the driver's interrupt thread.
fn the_threads_of_other_cpus_get_their_turn() -> Result<()> {
    let _board = Board::imitate("pi")?;
    let is_boards =
        |thread: &Entry| thread.name.starts_with("irq/") && thread.name.ends_with("board");
    let thread = Entry::all()?.into_iter().find(is_boards);
    sched::set_affinity(thread.context("no interrupt thread")?.pid, &[1])?;
    sched::set_affinity(0, &[1])?;
    let (live, steps) = admit(tasks().into_iter().map(|task| on_cpu(1, task)).collect())?;
    expect_one_sprint(&live, steps)?;
    ensure!(kernel::read(cpufreq::file(2, "scaling_governor"))? == "performance");
    Ok(())
}
