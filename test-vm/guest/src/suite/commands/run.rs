// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! `run`, in the plan's reserves and in one-off ones.

use std::os::unix::process::ExitStatusExt;

use anyhow::{Result, ensure};
use multirsv_client::{Arrival, Device};
use multirsv_guest::clock::{self, eventually, ms, secs};
use multirsv_guest::cpufreq::{self, FASTEST_KHZ, SLOWEST_KHZ};
use multirsv_guest::kernel::Module;
use multirsv_guest::observer::Observer;
use multirsv_guest::sched::Standing;
use multirsv_guest::tool::multirsv;
use multirsv_guest::{tests, work};

use super::*;
use crate::enforcement::{WITNESS, preside};

tests! {
    Virtual: the_status_is_the_commands, children_share_the_budget, a_grant_goes_by_name,
        a_one_off_comes_and_goes, a_one_off_goes_with_a_killed_tool,
        apply_keeps_a_one_off_or_says_why_not, tools_that_race_never_overbook;
    Smp: a_one_off_moves_no_reserve;
}

fn the_status_is_the_commands() -> Result<()> {
    apply(&task("job", "4ms", "10ms", ""))?;
    for form in [
        &["run", "job", "--"][..],
        &["run", "--reserve", "1ms/20ms", "--"],
    ] {
        let run = |command: &[&str]| multirsv(&[form, command].concat());
        let script = "echo \"$0\"; readlink /proc/$$/fd/*; exit 42";
        let ran = run(&["sh", "-c", script, "--a b"])?.expect(42)?;
        ensure!(ran.stdout.starts_with("--a b\n"), "{ran:?}");
        ensure!(
            !ran.stdout.contains("/dev/multirsv"),
            "the device stayed open"
        );
        expect_text(
            &run(&["/no/such/program"])?.expect(127)?.stderr,
            &["cannot run"],
        )?;
        run(&["/etc/passwd"])?.expect(126)?;
    }
    let absent = multirsv(&["run", "absent", "--", "echo", "ran"])?.expect(1)?;
    expect_text(&absent.stderr, &["\"absent\": not in the live plan"])?;
    assert_eq!(absent.stdout, "");
    multirsv(&["run", "--reserve", "8/40", "--", "true"])?.expect(2)?;
    assert_eq!(live_names()?, ["job"]);
    Ok(())
}

fn children_share_the_budget() -> Result<()> {
    apply(&task("job", "1ms", "10ms", "arrival = \"any\""))?;
    let script = "for _ in 1 2 3; do while :; do :; done & done; wait";
    let _tool = Background::start(&["job", "--", "sh", "-c", script])?;
    eventually("all have started", secs(30), || {
        Ok(members("job")?.len() == 4)
    })?;
    let tids: Vec<_> = members("job")?.iter().map(|member| member.tid).collect();
    let budget = reserves::state("job")?.levels()[0].budget_ns;

    let observer = Observer::start()?;
    preside()?;
    let witness = work::hog(0, WITNESS)?;
    clock::sleep(ms(10));
    let start = clock::now();
    clock::sleep(ms(100));
    drop(witness);
    let timeline = observer.finish()?;
    let each = tids
        .iter()
        .map(|&tid| timeline.real_time(tid, start..start + ms(100)));
    let got: u64 = each.sum();
    ensure!(
        got.abs_diff(10 * budget) < budget / 2,
        "{got} ns of {budget} a period"
    );
    Ok(Module::multirsv().unload()?)
}

fn a_grant_goes_by_name() -> Result<()> {
    const OTHER: u32 = 1234;
    let plan = task("mine", "1ms", "10ms", "user = \"nobody\"")
        + &task("ours", "1ms", "10ms", "group = \"nogroup\"");
    apply(&plan)?;
    let run = |user, group, name| multirsv_as(user, group, &["run", name, "--", "true"]);
    run(NOBODY, OTHER, "mine")?.expect(0)?;
    run(OTHER, NOBODY, "ours")?.expect(0)?;
    run(NOBODY, OTHER, "ours")?.expect(1)?;
    expect_text(
        &run(OTHER, NOBODY, "mine")?.expect(1)?.stderr,
        &["not granted to user 1234"],
    )?;
    let one_off = multirsv_as(
        NOBODY,
        NOBODY,
        &["run", "--reserve", "1ms/10ms", "--", "true"],
    )?;
    expect_text(&one_off.expect(1)?.stderr, &["CAP_SYS_NICE"])
}

fn a_one_off_comes_and_goes() -> Result<()> {
    apply(&task("standing", "12ms", "100ms", ""))?;
    let (resting, before) = (cpufreq::limits(0)?, Device::open()?.plan()?.reserves);

    let (mut tool, _) = Background::one_off("guest", "20ms/40ms,120ms/480ms")?;
    let during = Device::open()?.plan()?.reserves;
    assert_eq!(
        (during[1].arrival, during[1].levels[1].periods),
        (Arrival::Any, 12)
    );
    assert!(during[0].bound_ns > before[0].bound_ns && cpufreq::limits(0)? > resting);

    tool.signal(libc::SIGTERM);
    assert_eq!(tool.wait()?.code(), Some(128 + libc::SIGTERM));
    eventually("the clock is back", secs(1), || {
        Ok(cpufreq::limits(0)? == resting)
    })?;
    let after = Device::open()?.plan()?.reserves;
    assert_eq!((after.len(), after[0].bound_ns), (1, before[0].bound_ns));

    // A real-time signal has no name, and must be reported all the same.
    multirsv(&[
        "run",
        "--reserve",
        "1ms/10ms",
        "--",
        "sh",
        "-c",
        "kill -40 $$",
    ])?
    .expect(128 + 40)?;

    let greedy = multirsv(&["run", "--reserve", "39ms/40ms", "--", "echo", "ran"])?.expect(1)?;
    expect_text(&greedy.stderr, &["would miss its 40ms deadline"])?;
    assert_eq!(greedy.stdout, "");
    Ok(())
}

fn a_one_off_goes_with_a_killed_tool() -> Result<()> {
    let (mut tool, command) = Background::one_off("guest", "1ms/10ms")?;
    assert_eq!(cpufreq::limits(0)?, (SLOWEST_KHZ, SLOWEST_KHZ));
    let own_program = || std::fs::read_to_string(format!("/proc/{command}/comm"));
    eventually("it has started", secs(30), || {
        Ok(own_program()? == "sleep\n")
    })?;
    tool.signal(libc::SIGKILL);
    assert_eq!(tool.wait()?.signal(), Some(libc::SIGKILL));
    eventually("all is as it was", secs(1), || {
        Ok(live_names()?.is_empty() && cpufreq::limits(0)? == (SLOWEST_KHZ, FASTEST_KHZ))
    })?;
    assert_eq!(Standing::of(command)?, Standing::of(0)?);
    Ok(())
}

fn apply_keeps_a_one_off_or_says_why_not() -> Result<()> {
    let (mut tool, command) = Background::one_off("guest", "4ms/10ms")?;
    let crowded = try_apply(&task("big", "70ms", "100ms", ""), &[])?.expect(1)?;
    expect_text(&crowded.stderr, &["fits by itself", "\"guest\""])?;
    let clash = try_apply(&task("guest", "1ms", "100ms", ""), &[])?.expect(1)?;
    expect_text(&clash.stderr, &["one-off"])?;

    apply(&task("small", "5ms", "100ms", ""))?;
    assert_eq!(live_names()?, ["small", "guest"]);
    assert_eq!(members("guest")?[0].pid, command);
    tool.signal(libc::SIGINT);
    tool.wait()?;
    eventually("it went with its own tool", secs(1), || {
        Ok(live_names()? == ["small"])
    })
}

fn tools_that_race_never_overbook() -> Result<()> {
    let arguments = [
        "--reserve",
        "3ms/10ms",
        "--arrival",
        "periodic",
        "--",
        "sleep",
        "1000",
    ];
    let tools = (0..5).map(|_| Background::start(&arguments));
    let mut tools = tools.collect::<Result<Vec<_>>>()?;
    let mut refused = 0;
    eventually("each is admitted or refused", secs(60), || {
        refused = 0;
        for tool in &mut tools {
            refused += usize::from(tool.0.try_wait()?.is_some_and(|end| end.code() == Some(1)));
        }
        Ok(refused + live_names()?.len() == 5)
    })?;
    assert_eq!(refused, 2);
    Ok(())
}

fn a_one_off_moves_no_reserve() -> Result<()> {
    apply(&(task("a", "12ms", "20ms", "cpu = 1") + &task("b", "12ms", "20ms", "")))?;
    let cpus = || {
        anyhow::Ok(
            Device::open()?
                .plan()?
                .reserves
                .iter()
                .map(|r| r.cpu)
                .collect(),
        )
    };
    let before: Vec<_> = cpus()?;
    let (_tool, command) = Background::one_off("guest", "15ms/20ms")?;
    let during: Vec<_> = cpus()?;
    assert_eq!(during[..2], before);
    assert!(!before.contains(&during[2]));
    assert_eq!(Standing::of(command)?.cpus, [during[2]]);
    Ok(())
}
