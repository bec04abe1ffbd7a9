// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! Stands in for a child: its signals go in, and its status comes out.

use std::io;
use std::os::unix::process::ExitStatusExt;
use std::process::{ExitCode, ExitStatus};

use anyhow::Context;
use nix::errno::Errno;
use nix::sys::signal::Signal::{SIGALRM, SIGCHLD, SIGINT, SIGQUIT, SIGUSR1, SIGUSR2};
use nix::sys::signal::{SigHandler, kill, signal};
use nix::unistd::{ForkResult, Pid, fork};

use crate::exit::{Outcome, refused};
use crate::live::signals::{ENDING, Signals, Wake};

/// Shells report death by a signal as this plus its number.
const SIGNALLED: i32 = 128;

/// Runs `child` in a new process, which returns its result too, and waits for that process.
pub fn fork_and_wait(child: impl FnOnce() -> Outcome) -> Outcome {
    let others = [SIGUSR1, SIGUSR2, SIGALRM, SIGCHLD];
    let signals = Signals::hold(ENDING.into_iter().chain(others))?;
    // SAFETY: The default action needs no handler. Were it ignored, the status would be lost.
    let on_child = unsafe { signal(SIGCHLD, SigHandler::SigDfl) }?;
    // SAFETY: The process has one thread, so the child may do anything.
    let forked = unsafe { fork() }.map_err(io::Error::from);
    let forked = forked.context("cannot start a process").map_err(refused)?;
    let ForkResult::Parent { child: pid } = forked else {
        // SAFETY: It is the action that the process was started with.
        unsafe { signal(SIGCHLD, on_child) }?;
        drop(signals);
        return child();
    };
    loop {
        let Wake::Signal {
            signal,
            from_kernel,
        } = signals.wait(None, None)?
        else {
            continue;
        };
        match signal {
            SIGCHLD => {
                if let Some(status) = reap(pid)? {
                    // A signal that is still pending must not replace the child's status.
                    std::mem::forget(signals);
                    return Ok(status);
                }
            }
            // The terminal sends these to the whole process group, so the child has its own.
            SIGINT | SIGQUIT if from_kernel => {}
            // The child is not reaped, so the id is still its own.
            _ => _ = kill(pid, signal),
        }
    }
}

fn reap(pid: Pid) -> io::Result<Option<ExitCode>> {
    // nix's `waitpid` would lose the status of a child that a real-time signal killed.
    let mut status = 0;
    // SAFETY: `status` is there to be written.
    if Errno::result(unsafe { libc::waitpid(pid.as_raw(), &mut status, libc::WNOHANG) })? == 0 {
        return Ok(None);
    }
    let status = ExitStatus::from_raw(status);
    let code = status
        .signal()
        .map(|number| SIGNALLED + number)
        .or(status.code());
    Ok(code.map(|code| ExitCode::from(code as u8)))
}
