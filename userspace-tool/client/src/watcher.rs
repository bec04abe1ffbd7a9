// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! Polling for demotions, misses and lost guarantees.

use std::io;
use std::os::fd::{AsFd, AsRawFd, BorrowedFd};
use std::time::Duration;

use crate::{Device, Error, Lost, Name, Result, sys::multirsv_watch};

/// What has happened to a reserve since the last poll.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Alerts {
    /// New demotions.
    pub demotions: u64,
    /// New deadline misses.
    pub misses: u64,
    /// Why the guarantees of its CPU do not hold now, if they do not.
    pub lost: Lost,
}

/// Watches one reserve, from any thread or process.
///
/// Its descriptor is readable when [`poll`](Self::poll) has news, so an event loop can hold it.
#[derive(Debug)]
pub struct Watcher {
    pub(crate) device: Device,
    reserve: Name,
    seen: multirsv_watch,
}

impl Watcher {
    /// Watches the reserve `name` from now on.
    pub fn new(name: &str) -> Result<Self> {
        let reserve = Name::new(name)?;
        Self::on(Device::open()?, reserve)
    }

    pub(crate) fn on(device: Device, reserve: Name) -> Result<Self> {
        let seen = device.watch(reserve, 0)?;
        Ok(Self {
            device,
            reserve,
            seen,
        })
    }

    /// The reserve that it watches.
    pub fn reserve(&self) -> Name {
        self.reserve
    }

    /// Waits for a demotion, a miss or a change of guarantee, for at most `timeout` if given.
    ///
    /// If the time runs out, the counts are zero. It is an error if the reserve has been removed.
    pub fn poll(&mut self, timeout: Option<Duration>) -> Result<Alerts> {
        if timeout != Some(Duration::ZERO) {
            self.sleep_until_readable(timeout)?;
        }
        let now = self.device.watch(self.reserve, 0)?;
        let before = std::mem::replace(&mut self.seen, now);
        // A reserve that was removed and applied again counts from zero.
        let since = |now: u64, before| now.checked_sub(before).unwrap_or(now);
        Ok(Alerts {
            demotions: since(now.demotions, before.demotions),
            misses: since(now.misses, before.misses),
            lost: Lost(now.lost),
        })
    }

    fn sleep_until_readable(&self, timeout: Option<Duration>) -> Result<()> {
        let mut wanted = libc::pollfd {
            fd: self.as_fd().as_raw_fd(),
            events: libc::POLLIN,
            revents: 0,
        };
        let milliseconds = timeout.map_or(-1, |timeout| {
            let rounded_up = timeout.as_nanos().div_ceil(1_000_000);
            rounded_up.try_into().unwrap_or(i32::MAX)
        });
        // SAFETY: `wanted` is one valid entry.
        if unsafe { libc::poll(&mut wanted, 1, milliseconds) } < 0 {
            return Err(Error::from_os(io::Error::last_os_error()));
        }
        Ok(())
    }
}

impl AsFd for Watcher {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.device.as_fd()
    }
}
