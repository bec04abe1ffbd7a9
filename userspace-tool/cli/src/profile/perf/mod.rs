// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! The kernel's records of a command's context switches.

#[cfg_attr(
    not(any(
        target_arch = "x86_64",
        target_arch = "x86",
        target_arch = "aarch64",
        target_arch = "riscv64"
    )),
    path = "no_ring.rs"
)]
mod ring;

use std::io;
use std::time::Duration;

use nix::errno::Errno;
use nix::poll::{PollFd, PollFlags, PollTimeout, poll};
use ring::Ring;

/// Something that a thread did, at an instant of `CLOCK_MONOTONIC`.
pub(super) struct Record {
    pub time: u64,
    pub pid: u32,
    pub tid: u32,
    pub kind: Kind,
}

pub(super) enum Kind {
    Runs,
    Preempted,
    Sleeps,
    Exits,
    Born { parent: u32 },
    Named { name: [u8; 16], by_exec: bool },
}

/// Records the next program started, from its `exec`, and all that it starts.
pub(super) struct Recorder {
    /// An inherited event can have a buffer only if it is bound to one CPU.
    rings: Vec<Ring>,
    pub records: Vec<Record>,
    pub has_lost_some: bool,
}

impl Recorder {
    pub fn open() -> io::Result<Self> {
        // SAFETY: It takes no pointer.
        let cpus = unsafe { libc::sysconf(libc::_SC_NPROCESSORS_CONF) }.max(1);
        let is_offline = |error: &io::Error| error.raw_os_error() == Some(libc::ENODEV);
        let rings = (0..cpus as usize).map(Ring::open);
        let online = rings.filter(|ring| !ring.as_ref().is_err_and(is_offline));
        Ok(Self {
            rings: online.collect::<io::Result<_>>()?,
            records: Vec::new(),
            has_lost_some: false,
        })
    }

    /// Sleeps for up to `time`, and returns whether a buffer is filling up.
    pub fn wait(&self, time: Duration) -> io::Result<bool> {
        let events = self.rings.iter().map(Ring::event);
        let mut wanted: Vec<_> = events
            .map(|fd| PollFd::new(fd, PollFlags::POLLIN))
            .collect();
        let millis = u16::try_from(time.as_nanos().div_ceil(1_000_000)).unwrap_or(u16::MAX);
        match poll(&mut wanted, PollTimeout::from(millis)) {
            Err(Errno::EINTR) => Ok(false),
            ready => Ok(ready? > 0),
        }
    }

    /// Empties the buffers into `records`, which are in order only within one CPU.
    pub fn collect(&mut self) {
        for ring in &mut self.rings {
            self.has_lost_some |= ring.drain(&mut self.records);
        }
    }
}
