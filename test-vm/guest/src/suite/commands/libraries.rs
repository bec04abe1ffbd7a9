// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! The client libraries and their examples, which `test-vm/guest/build-examples` builds.

use std::path::PathBuf;
use std::process::Command;

use anyhow::{Result, ensure};
use multirsv_guest::clock::{self, ms};
use multirsv_guest::reserves::reserve;
use multirsv_guest::{tests, tool};

use super::*;

tests! {
    Virtual: the_examples_run, the_c_library_keeps_its_header;
}

pub fn built(name: &str) -> Result<PathBuf> {
    let path = std::env::current_exe()?
        .with_file_name("examples")
        .join(name);
    ensure!(
        path.exists(),
        "no {path:?}: run test-vm/guest/build-examples"
    );
    Ok(path)
}

pub fn with_shared_library(name: &str) -> Result<Command> {
    let mut command = Command::new(built(name)?);
    command.env("LD_LIBRARY_PATH", built("prefix/lib")?);
    Ok(command)
}

fn the_examples_run() -> Result<()> {
    multirsv(&["apply", "examples/periodic.toml"])?.expect(0)?;
    let mut under_run = Command::new("multirsv");
    under_run
        .args(["run", "video", "--"])
        .arg(built("periodic")?);
    expect_text(
        &tool::run(&mut under_run)?.expect(0)?.stdout,
        &["24 jobs, 0 periods missed"],
    )?;

    for mut example in [
        Command::new(built("periodic")?),
        with_shared_library("periodic-shared")?,
        Command::new(built("periodic-static")?),
    ] {
        let start = clock::now();
        let ran = tool::run(example.arg("video"))?.expect(0)?;
        expect_text(
            &ran.stdout,
            &[
                "24 jobs, 0 periods missed, 0 demotions, 0 late",
                "level 1: ",
            ],
        )?;
        ensure!(
            clock::now() - start > 23 * ms(40),
            "{example:?} did not wait"
        );
    }
    for name in ["periodic", "periodic-static"] {
        let outside = tool::run(&mut Command::new(built(name)?))?.expect(1)?;
        expect_text(&outside.stderr, &["in no reserve"])?;
    }
    let unfound = tool::run(&mut Command::new(built("periodic-shared")?))?.expect(127)?;
    expect_text(&unfound.stderr, &["libmultirsv.so.0"])
}

fn the_c_library_keeps_its_header() -> Result<()> {
    // A first run, which finds no reserve, reads the program from the host.
    tool::run(&mut with_shared_library("client-check")?)?;
    reserves::apply(&[reserve("check", 60, ms(2), ms(10), &[(ms(8), 10)])])?;
    tool::run(&mut with_shared_library("client-check")?)?
        .expect(0)
        .map(drop)
}
