// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! `apply` and `clear`.

use anyhow::{Context, Result, ensure};
use multirsv_client::Device;
use multirsv_guest::clock::{self, eventually, ms, secs};
use multirsv_guest::cpufreq::{self, FASTEST_KHZ, SLOWEST_KHZ};
use multirsv_guest::kernel::Module;
use multirsv_guest::observer::Observer;
use multirsv_guest::periodic::Periodic;
use multirsv_guest::sched;
use multirsv_guest::tool::{self, multirsv};
use multirsv_guest::{reserves, tests, work};

use super::*;

tests! {
    Virtual: it_does_what_plan_says_and_clear_undoes_it, a_refusal_changes_nothing,
        force_applies_at_the_highest_frequency, a_missing_module_is_explained;
    NoCpufreq: it_says_when_there_is_no_cpufreq;
    Smp: four_cpus_in_two_policies, a_reserve_in_use_stays_on_its_cpu;
}

fn small_plan() -> String {
    task(
        "video",
        "18ms",
        "40ms",
        r#"levels = [{ budget = "50ms", periods = 12 }]"#,
    ) + &task("audio", "1ms", "10ms", "")
}

/// Fails unless the machine and the live plan are as `multirsv plan` says of the last file.
fn expect_as_planned() -> Result<()> {
    let file = tool::scratch_dir().join("plan.toml");
    let planned = multirsv(&["plan", "--json", &file.to_string_lossy()])?
        .expect(0)?
        .json()?;
    for cpu in planned["cpus"].as_array().context("no cpus")? {
        let number = |key: &str| cpu[key].as_u64().unwrap_or_default() as u32;
        let (cpu, khz) = (number("cpu"), number("frequency_khz"));
        assert_eq!(
            (cpufreq::current(cpu)?, cpufreq::limits(cpu)?),
            (khz, (khz, khz))
        );
    }
    let live = status()?;
    let tasks = planned["tasks"].as_array().context("no tasks")?;
    for (index, task) in tasks.iter().enumerate() {
        let reserve = &live["reserves"][index];
        for key in ["name", "cpu", "priority"] {
            assert_eq!(reserve[key], task[key]);
        }
        assert_eq!(reserve["bound_ns"], task["response_ns"]);
    }
    assert_eq!(live["guaranteed"], true);
    Ok(())
}

fn it_does_what_plan_says_and_clear_undoes_it() -> Result<()> {
    let ran = apply(&small_plan())?;
    expect_text(&ran.stdout, &["video", "18ms/40ms,50ms/480ms", "safe"])?;
    let note = "note: all work on CPU 0 now runs at 1.2GHz of 2GHz, up to 1.7 times slower\n  \
                with scaling = \"floor\" under [cpu], the governor may go faster\n";
    assert_eq!(ran.stderr, note);
    expect_as_planned()?;
    assert!(cpufreq::current(0)? < FASTEST_KHZ);

    multirsv(&["clear"])?.expect(0)?;
    assert!(live_names()?.is_empty());
    eventually("the frequency is released", secs(1), || {
        Ok(cpufreq::limits(0)? == (SLOWEST_KHZ, FASTEST_KHZ))
    })?;
    expect_text(&multirsv(&["status"])?.expect(0)?.stdout, &["no reserves"])
}

fn a_refusal_changes_nothing() -> Result<()> {
    apply(&small_plan())?;
    let before = Device::open()?.plan()?;
    let fine = task("a", "1ms", "10ms", "");
    for (plan, exit, words) in [
        (task("greedy", "11ms", "10ms", ""), 1, "\"greedy\""),
        (task("a", "1", "10ms", ""), 2, "plan.toml:3"),
        (
            task("a", "1ms", "10ms", "user = \"no-one\""),
            2,
            "no user \"no-one\"",
        ),
        (task("a", "1ms", "10ms", "cpu = 1"), 2, "cpu = 1"),
        (
            format!("[cpu]\nfrequencies = [\"1650MHz\"]\n{fine}"),
            1,
            "1.65GHz",
        ),
    ] {
        expect_text(&try_apply(&plan, &[])?.expect(exit)?.stderr, &[words])?;
    }
    // The kernel's own refusals come with their cause, field and limit.
    let tiny = try_apply(&task("tiny", "1us", "50us", ""), &["--ideal"])?.expect(1)?;
    expect_text(
        &tiny.stderr,
        &["\"tiny\"", "period is 50µs", "at least 100µs"],
    )?;
    let file = tool::scratch_file("fine.toml", fine)?;
    for arguments in [&["apply", &file][..], &["clear"]] {
        let ran = multirsv_as(NOBODY, NOBODY, arguments)?.expect(1)?;
        expect_text(&ran.stderr, &["CAP_SYS_NICE"])?;
    }
    assert_eq!(Device::open()?.plan()?, before);
    Ok(())
}

fn force_applies_at_the_highest_frequency() -> Result<()> {
    let plan = task("a", "6ms", "10ms", "") + &task("b", "12ms", "20ms", "");
    let ran = try_apply(&plan, &["--force"])?.expect(0)?;
    expect_text(&ran.stderr, &["warning: forced", "would miss"])?;
    assert_eq!(cpufreq::limits(0)?, (FASTEST_KHZ, FASTEST_KHZ));
    let live = status()?;
    ensure!(
        live["forced"] == true && live["guaranteed"] == false,
        "{live}"
    );
    ensure!(live["reserves"][1]["bound_ns"].is_null(), "{live}");
    Ok(())
}

fn a_missing_module_is_explained() -> Result<()> {
    Module::multirsv().unload()?;
    expect_text(
        &try_apply(&small_plan(), &[])?.expect(1)?.stderr,
        &["modprobe multirsv"],
    )?;
    expect_text(&multirsv(&["doctor"])?.expect(1)?.stdout, &["not loaded"])
}

fn it_says_when_there_is_no_cpufreq() -> Result<()> {
    for steps in ["", "[cpu]\nfrequencies = [\"1GHz\", \"2GHz\"]\n"] {
        let ran = apply(&(steps.to_owned() + &small_plan()))?;
        expect_text(&ran.stderr, &["no cpufreq", "full speed"])?;
        assert_eq!(reserves::state("video")?.levels()[0].budget_ns, ms(18));
    }
    Ok(())
}

/// The guest's CPUs take turns on one clock, so each task has its own stretch of time.
fn four_cpus_in_two_policies() -> Result<()> {
    let shapes = [
        ("heavy", 15, "cpu = 0"),
        ("big", 12, ""),
        ("light", 6, ""),
        ("slight", 6, ""),
    ];
    let entry = |(name, budget, more)| task(name, &format!("{budget}ms"), "20ms", more);
    apply(&shapes.map(entry).concat())?;
    expect_as_planned()?;
    let khz = [0, 1, 2, 3].map(|cpu| cpufreq::current(cpu).unwrap_or(0));
    ensure!(
        khz[0] == khz[1] && khz[2] == khz[3] && khz[0] > khz[2],
        "{khz:?}"
    );

    let mut cpus = Vec::new();
    for reserve in Device::open()?.plan()?.reserves {
        let (name, budget) = (reserve.name.to_string(), reserve.levels[0].budget_ns);
        let observer = Observer::start()?;
        let start = clock::now() + ms(100);
        let worker = Periodic::new(start, ms(20), ms(60)).spawn_in(&name, budget * 9 / 10)?;
        let pid = worker.pid();
        worker.join()?.expect_no_miss(&name)?;
        let (timeline, span) = (observer.finish()?, start..start + ms(60));
        let there = |slice: &multirsv_guest::observer::Slice| {
            slice.tid == pid && slice.cpu == reserve.cpu && slice.is_real_time()
        };
        // Its work took as long as its own policy's frequency makes it, give or take the slices
        // that the emulated driver misses while other CPUs have their turn.
        let expected =
            3 * budget * 9 / 10 * u64::from(FASTEST_KHZ) / u64::from(khz[reserve.cpu as usize]);
        let ran = timeline.time_where(span, there);
        ensure!(
            ran.abs_diff(expected) < expected / 10,
            "{name} ran {ran} ns, not {expected}"
        );
        cpus.push(reserve.cpu);
    }
    cpus.sort_unstable();
    assert_eq!(cpus, [0, 1, 2, 3]);
    Ok(())
}

fn a_reserve_in_use_stays_on_its_cpu() -> Result<()> {
    apply(&task("steady", "1ms", "20ms", "cpu = 3"))?;
    let member = work::sleeper()?;
    reserves::join("steady", member.pid())?;
    let free = task("steady", "1ms", "20ms", "");
    apply(&free)?;
    assert_eq!(sched::affinity(member.pid())?, [3]);
    drop(member);

    apply(&free)?;
    assert_ne!(reserves::state("steady")?.cpu, 3);
    Ok(())
}
