// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! Signals as things to wait for, in place of handlers.

use std::ffi::c_int;
use std::io;
use std::mem::zeroed;
use std::os::fd::{AsRawFd, BorrowedFd, FromRawFd, OwnedFd};
use std::ptr::null_mut;
use std::time::Duration;

use super::checked;

/// The signals that ask a program to end.
pub const ENDING: [c_int; 4] = [libc::SIGHUP, libc::SIGINT, libc::SIGQUIT, libc::SIGTERM];

/// Holds some signals back from the calling thread until it is dropped.
pub struct Signals {
    queue: OwnedFd,
    mask_before: libc::sigset_t,
}

/// Why a wait ended.
pub enum Wake {
    Signal {
        number: c_int,
        /// The kernel sent it, as for a key at the terminal, and not another process.
        from_kernel: bool,
    },
    Readable,
    Timeout,
}

impl Signals {
    pub fn hold(numbers: impl IntoIterator<Item = c_int>) -> io::Result<Self> {
        // SAFETY: All zeros is an empty set, each call gets valid sets, and the descriptor is new.
        unsafe {
            let (mut set, mut mask_before) = (zeroed(), zeroed());
            for number in numbers {
                libc::sigaddset(&mut set, number);
            }
            let queue = OwnedFd::from_raw_fd(checked(libc::signalfd(-1, &set, libc::SFD_CLOEXEC))?);
            libc::pthread_sigmask(libc::SIG_BLOCK, &set, &mut mask_before);
            Ok(Self { queue, mask_before })
        }
    }

    /// Waits for a held signal, or until `input` is readable or `timeout` has passed.
    pub fn wait(&self, input: Option<BorrowedFd>, timeout: Option<Duration>) -> io::Result<Wake> {
        let fds = [
            self.queue.as_raw_fd(),
            input.map_or(-1, |fd| fd.as_raw_fd()),
        ];
        let mut wanted = fds.map(|fd| libc::pollfd {
            fd,
            events: libc::POLLIN,
            revents: 0,
        });
        let milliseconds = timeout.map_or(-1, |time| {
            let rounded_up = time.as_nanos().div_ceil(1_000_000);
            rounded_up.try_into().unwrap_or(c_int::MAX)
        });
        // SAFETY: `wanted` has two entries. With no handler installed, the call restarts by itself.
        checked(unsafe { libc::poll(wanted.as_mut_ptr(), 2, milliseconds) })?;
        match wanted.map(|entry| entry.revents != 0) {
            [true, _] => self.take(),
            [false, true] => Ok(Wake::Readable),
            [false, false] => Ok(Wake::Timeout),
        }
    }

    fn take(&self) -> io::Result<Wake> {
        // SAFETY: It is plain numbers.
        let mut info: libc::signalfd_siginfo = unsafe { zeroed() };
        let size = size_of_val(&info);
        // SAFETY: `info` is writable for `size` bytes.
        let read = unsafe { libc::read(self.queue.as_raw_fd(), (&raw mut info).cast(), size) };
        checked(read as c_int)?;
        Ok(Wake::Signal {
            number: info.ssi_signo as c_int,
            from_kernel: info.ssi_code == libc::SI_KERNEL,
        })
    }
}

impl Drop for Signals {
    fn drop(&mut self) {
        // SAFETY: The set is the one that `hold` saved.
        unsafe { libc::pthread_sigmask(libc::SIG_SETMASK, &self.mask_before, null_mut()) };
    }
}
