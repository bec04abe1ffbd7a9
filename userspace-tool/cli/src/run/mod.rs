// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! `multirsv run`.

mod keeper;
mod one_off;
mod supervise;

use std::ffi::OsString;
use std::io::ErrorKind;
use std::os::unix::process::CommandExt;
use std::process::Command;

use multirsv_client::{Cause, Device, Name, Thread};

use crate::exit::Outcome;
use crate::live::selection::{self, Selection};
use crate::live::{self, OrRefused};
use crate::{doctor, terminal};

/// What shells return for a command that cannot be started.
const NOT_EXECUTABLE: u8 = 126;
const NOT_FOUND: u8 = 127;

/// Run a command in a reserve, with its threads and children; returns the command's status
#[derive(clap::Args)]
#[command(override_usage = "multirsv run [OPTIONS] NAME -- CMD...\n       \
                            multirsv run --reserve RESERVE [OPTIONS] [NAME] -- CMD...")]
pub struct Args {
    /// The reserve of the live plan to run in; with --reserve, a name for the new one
    #[arg(required_unless_present = "reserve")]
    name: Option<String>,
    #[command(flatten)]
    one_off: one_off::Args,
    #[command(flatten)]
    selection: selection::Args,
    /// The command and its arguments
    #[arg(last = true, required = true, value_name = "CMD")]
    command: Vec<OsString>,
}

pub fn run(args: Args) -> Outcome {
    let name = args.name.unwrap_or_else(|| one_off::name(&args.command[0]));
    let reserve = Name::new(&name)?;
    let one_off = args.one_off.task(&name)?;
    let selection = args.selection.parse(reserve)?;
    let device = live::open()?;
    match &one_off {
        Some(task) => one_off::admit(&device, task)?,
        None => doctor::warn_of_timers(&device),
    }
    let selection = selection.complete(&device)?;
    let start = || become_member(&device, reserve, selection.as_ref(), &args.command);
    if one_off.is_none() {
        return start();
    }
    if keeper::is_needed() {
        keeper::start()?;
        return start();
    }
    // The reserve lasts while `device` is open, so this process stays and a child runs the command.
    supervise::fork_and_wait(start)
}

/// Joins `reserve` and becomes `command`, which closes `device`. Returns only on failure.
fn become_member(
    device: &Device,
    reserve: Name,
    selection: Option<&Selection>,
    command: &[OsString],
) -> Outcome {
    let program = &command[0];
    let mut command_line = Command::new(program);
    command_line.args(&command[1..]);
    match selection {
        None => device.join(reserve, Thread::Caller).or_refused()?,
        Some(selection) => {
            // The module would leave the process in a reserve that its parent had joined.
            match device.leave(Thread::Caller) {
                Err(error) if error.cause() == Some(Cause::NotAMember) => {}
                result => result.or_refused()?,
            }
            selection.start(device, 0)?;
        }
    }
    let error = command_line.exec();
    terminal::message("error", format_args!("cannot run {program:?}: {error}"));
    Ok(match error.kind() {
        ErrorKind::NotFound => NOT_FOUND.into(),
        _ => NOT_EXECUTABLE.into(),
    })
}
