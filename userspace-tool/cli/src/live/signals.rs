// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! Signals as things to wait for, in place of handlers.

use std::io;
use std::os::fd::{AsFd, BorrowedFd};
use std::time::Duration;

use nix::poll::{PollFd, PollFlags, ppoll};
use nix::sys::signal::Signal::{self, SIGHUP, SIGINT, SIGQUIT, SIGTERM};
use nix::sys::signal::{SigSet, SigmaskHow};
use nix::sys::signalfd::{SfdFlags, SignalFd};

/// The signals that ask a program to end.
pub const ENDING: [Signal; 4] = [SIGHUP, SIGINT, SIGQUIT, SIGTERM];

/// Holds some signals back from the calling thread until it is dropped.
pub struct Signals {
    queue: SignalFd,
    mask_before: SigSet,
}

/// Why a wait ended.
pub enum Wake {
    Signal {
        signal: Signal,
        /// The kernel sent it, as for a key at the terminal, and not another process.
        from_kernel: bool,
    },
    Readable,
    Timeout,
}

impl Signals {
    pub fn hold(signals: impl IntoIterator<Item = Signal>) -> io::Result<Self> {
        let set = SigSet::from_iter(signals);
        Ok(Self {
            queue: SignalFd::with_flags(&set, SfdFlags::SFD_CLOEXEC)?,
            mask_before: set.thread_swap_mask(SigmaskHow::SIG_BLOCK)?,
        })
    }

    /// Waits for a held signal, or until `input` is readable or `timeout` has passed.
    pub fn wait(&self, input: Option<BorrowedFd>, timeout: Option<Duration>) -> io::Result<Wake> {
        let fds = [self.queue.as_fd()].into_iter().chain(input);
        let mut wanted: Vec<_> = fds.map(|fd| PollFd::new(fd, PollFlags::POLLIN)).collect();
        // With no handler installed, the call restarts by itself.
        match ppoll(&mut wanted, timeout.map(Into::into), None)? {
            0 => Ok(Wake::Timeout),
            _ if wanted[0].any() == Some(true) => self.take(),
            _ => Ok(Wake::Readable),
        }
    }

    fn take(&self) -> io::Result<Wake> {
        let info = self.queue.read_signal()?.ok_or(io::ErrorKind::WouldBlock)?;
        Ok(Wake::Signal {
            signal: Signal::try_from(info.ssi_signo as i32)?,
            from_kernel: info.ssi_code == libc::SI_KERNEL,
        })
    }
}

impl Drop for Signals {
    fn drop(&mut self) {
        // It fails only for a set that is not valid.
        let _ = self.mask_before.thread_set_mask();
    }
}
