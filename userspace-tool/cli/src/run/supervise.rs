// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! Stands in for a child: its signals go in, and its status comes out.

use std::ffi::c_int;
use std::process::ExitCode;

use anyhow::Context;

use crate::exit::{Outcome, refused};
use crate::live::checked;
use crate::live::signals::{ENDING, Signals, Wake};

/// Shells report death by a signal as this plus its number.
const SIGNALLED: c_int = 128;

/// Runs `child` in a new process, which returns its result too, and waits for that process.
pub fn fork_and_wait(child: impl FnOnce() -> Outcome) -> Outcome {
    let others = [libc::SIGUSR1, libc::SIGUSR2, libc::SIGALRM, libc::SIGCHLD];
    let signals = Signals::hold(ENDING.into_iter().chain(others))?;
    // SAFETY: The default action needs no handler. Were it ignored, the status would be lost.
    let on_child = unsafe { libc::signal(libc::SIGCHLD, libc::SIG_DFL) };
    // SAFETY: The process has one thread, so the child may do anything.
    let pid = checked(unsafe { libc::fork() }).context("cannot start a process");
    let pid = pid.map_err(refused)?;
    if pid == 0 {
        // SAFETY: It is the action that the process was started with.
        unsafe { libc::signal(libc::SIGCHLD, on_child) };
        drop(signals);
        return child();
    }
    loop {
        let Wake::Signal {
            number,
            from_kernel,
        } = signals.wait(None, None)?
        else {
            continue;
        };
        match number {
            libc::SIGCHLD => {
                if let Some(status) = reap(pid)? {
                    // A signal that is still pending must not replace the child's status.
                    std::mem::forget(signals);
                    return Ok(status);
                }
            }
            // The terminal sends these to the whole process group, so the child has its own.
            libc::SIGINT | libc::SIGQUIT if from_kernel => {}
            // SAFETY: The child is not reaped, so the id is still its own.
            _ => _ = unsafe { libc::kill(pid, number) },
        }
    }
}

fn reap(pid: libc::pid_t) -> std::io::Result<Option<ExitCode>> {
    let mut status = 0;
    // SAFETY: `status` is writable.
    if checked(unsafe { libc::waitpid(pid, &mut status, libc::WNOHANG) })? == 0 {
        return Ok(None);
    }
    let code = match libc::WIFSIGNALED(status) {
        true => SIGNALLED + libc::WTERMSIG(status),
        false => libc::WEXITSTATUS(status),
    };
    Ok(Some(ExitCode::from(code as u8)))
}
