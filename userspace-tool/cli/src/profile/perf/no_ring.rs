// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! For an architecture that perf-event2 does not support. `profile` samples the CPU time instead.

use std::io;
use std::os::fd::BorrowedFd;

use super::Record;

pub enum Ring {}

impl Ring {
    pub fn open(_cpu: usize) -> io::Result<Self> {
        Err(io::Error::other("not supported on this architecture"))
    }

    pub fn event(&self) -> BorrowedFd<'_> {
        match *self {}
    }

    pub fn drain(&mut self, _records: &mut Vec<Record>) -> bool {
        match *self {}
    }
}
