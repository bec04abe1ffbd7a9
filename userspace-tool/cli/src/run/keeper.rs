// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! Keeps a one-off reserve for a command that must have this very process's id.
//!
//! A service manager hears `READY=1` only from the process that it started, and passes sockets only
//! to that one. So the command cannot be a child, and another process holds the device open.

use std::io;
use std::os::fd::{AsFd, FromRawFd, OwnedFd, RawFd};

use anyhow::Context;
use nix::errno::Errno;
use nix::poll::{PollFd, PollFlags, PollTimeout, poll};
use nix::sys::signal::SigSet;
use nix::sys::wait::{WaitStatus, waitpid};
use nix::unistd::{ForkResult, fork};

use crate::exit::refused;

/// Whether a service manager expects to deal with this process itself.
pub fn is_needed() -> bool {
    ["NOTIFY_SOCKET", "LISTEN_PID"]
        .iter()
        .any(|name| std::env::var_os(name).is_some())
}

/// Starts a process that holds this one's open files until this one ends.
pub fn start() -> anyhow::Result<()> {
    let started = fork_twice().context("cannot start a process to keep the reserve");
    started.map_err(refused)
}

/// Twice, so that the command finds no child that it did not start.
fn fork_twice() -> io::Result<()> {
    let command = own_pidfd()?;
    // SAFETY: The process has one thread, so the child may do anything.
    if let ForkResult::Parent { child } = unsafe { fork() }? {
        return match waitpid(child, None) {
            // With `SIGCHLD` ignored there is no status to be had.
            Ok(WaitStatus::Exited(_, 0)) | Err(Errno::ECHILD) => Ok(()),
            Ok(WaitStatus::Exited(_, errno)) => Err(io::Error::from_raw_os_error(errno)),
            Ok(_) => Err(io::ErrorKind::Interrupted.into()),
            Err(errno) => Err(errno.into()),
        };
    }
    // Stopping a service signals all its processes, and the command needs its reserve to the end.
    let _ = SigSet::all().thread_block();
    // SAFETY: As above.
    let status = match unsafe { fork() } {
        Ok(ForkResult::Parent { .. }) => 0,
        Ok(ForkResult::Child) => {
            wait_for_end(&command);
            0
        }
        Err(errno) => errno as i32,
    };
    // SAFETY: It leaves without flushing what the parent has buffered.
    unsafe { libc::_exit(status) }
}

/// nix has no `pidfd_open`.
fn own_pidfd() -> io::Result<OwnedFd> {
    // SAFETY: The call takes two numbers.
    let fd = Errno::result(unsafe { libc::syscall(libc::SYS_pidfd_open, std::process::id(), 0) })?;
    // SAFETY: The descriptor is new, so nothing else owns it.
    Ok(unsafe { OwnedFd::from_raw_fd(fd as RawFd) })
}

fn wait_for_end(process: &OwnedFd) {
    let mut ended = [PollFd::new(process.as_fd(), PollFlags::POLLIN)];
    while poll(&mut ended, PollTimeout::NONE) == Err(Errno::EINTR) {}
}
