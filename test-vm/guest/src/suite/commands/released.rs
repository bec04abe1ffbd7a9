// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! Each release's tool and programs, on today's module and libraries.

use std::path::PathBuf;
use std::process::Command;

use anyhow::{Context, Result, ensure};
use multirsv_compatibility::{lost_fields, releases};
use multirsv_guest::clock::ms;
use multirsv_guest::reserves::reserve;
use multirsv_guest::sched::Standing;
use multirsv_guest::{tests, tool, work};

use super::libraries::{built, with_shared_library};
use super::*;

tests! {
    Virtual: their_tools_drive_the_module, their_programs_run_on_todays_libraries;
}

fn their_tools_drive_the_module() -> Result<()> {
    releases().try_for_each(|release| tool_drives_the_module(release).context(release))
}

fn their_programs_run_on_todays_libraries() -> Result<()> {
    releases().try_for_each(|release| programs_run(release).context(release))
}

fn file_of(release: &str, name: &str) -> Result<PathBuf> {
    built(&format!("released/{release}/{name}")).ok().context(
        "the release is not built; test-vm/compatibility/released says why, \
         and needs git's whole history",
    )
}

fn tool_drives_the_module(release: &str) -> Result<()> {
    let tool = file_of(release, "multirsv")?;
    let released_tool =
        |arguments: &[&str]| tool::run(Command::new(&tool).args(arguments))?.expect(0);
    released_tool(&[
        "apply",
        &file_of(release, "periodic.toml")?.to_string_lossy(),
    ])?;
    assert_eq!(live_names()?, ["video"]);

    let example = file_of(release, "periodic-rust")?;
    let ran = released_tool(&["run", "video", "--", &example.to_string_lossy()])?;
    expect_text(&ran.stdout, &["24 jobs, 0 periods missed"])?;
    let one_off = [
        "run",
        "--reserve",
        "2ms/20ms",
        "extra",
        "--",
        "multirsv",
        "status",
    ];
    expect_text(&released_tool(&one_off)?.stdout, &["extra: ", "one-off"])?;
    eventually("the one-off has gone", secs(1), || {
        Ok(live_names()? == ["video"])
    })?;

    let sleeper = work::sleeper()?;
    let (pid, outside) = (sleeper.pid(), Standing::of(sleeper.pid())?);
    released_tool(&["attach", "video", &pid.to_string()])?;
    assert_ne!(Standing::of(pid)?, outside);

    let (theirs, ours) = (released_tool(&["status", "--json"])?.json()?, status()?);
    let lost = lost_fields(&theirs, &ours);
    ensure!(lost.is_empty(), "status --json has lost {lost:#?}");
    for status in [theirs, ours] {
        let video = &status["reserves"][0];
        ensure!(
            status["analysis"] == "safe"
                && status["guaranteed"] == true
                && video["members"][0]["tid"] == pid
                && video["levels"][1]["work_ns"] == ms(36)
                && video["jobs"].as_u64() >= Some(23),
            "{status}"
        );
    }

    released_tool(&["detach", &pid.to_string()])?;
    assert_eq!(Standing::of(pid)?, outside);
    released_tool(&["clear"])?;
    assert_eq!(live_names()?, [""; 0]);
    Ok(())
}

fn programs_run(release: &str) -> Result<()> {
    let program = |name| with_shared_library(&format!("released/{release}/{name}"));
    multirsv(&[
        "apply",
        &file_of(release, "periodic.toml")?.to_string_lossy(),
    ])?
    .expect(0)?;
    for example in ["periodic-c", "periodic-rust"] {
        let ran = tool::run(program(example)?.arg("video"))?.expect(0)?;
        let expected = [
            "24 jobs, 0 periods missed, 0 demotions, 0 late",
            "level 1: ",
        ];
        expect_text(&ran.stdout, &expected)?;
    }

    // This one calls every function of the header. Its first run only reads it from the host.
    let check = || tool::run(&mut program("client-c")?);
    check()?;
    multirsv(&["clear"])?.expect(0)?;
    reserves::apply(&[reserve("check", 60, ms(2), ms(10), &[(ms(8), 10)])])?;
    check()?.expect(0).map(drop)
}
