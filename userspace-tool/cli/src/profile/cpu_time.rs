// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! The CPU time of a running command, with its threads and children.

use std::fs::File;
use std::io::{self, Read};
use std::os::fd::FromRawFd;
use std::time::Duration;

use nix::time::clock_getcpuclockid;
use nix::unistd::Pid;

/// A perf counter that the next program started inherits, and hands on to all that it starts.
///
/// It counts from that program's `exec`, is exact at any instant, and keeps what the dead used.
pub struct TaskClock(File);

/// The first version of `struct perf_event_attr`. Neither nix nor rustix wraps perf events.
#[repr(C)]
#[derive(Default)]
struct EventAttributes {
    kind: u32,
    size: u32,
    config: u64,
    sampling: [u64; 3],
    flags: u64,
    unused: [u64; 2],
}

const TYPE_SOFTWARE: u32 = 1;
const COUNT_TASK_CLOCK: u64 = 1;
const CLOSE_ON_EXEC: libc::c_ulong = 8;

/// The flags are a C bit-field, which starts at the other end on a big-endian machine.
const fn flag(place: u32) -> u64 {
    1 << if cfg!(target_endian = "big") {
        63 - place
    } else {
        place
    }
}
const DISABLED: u64 = flag(0);
const INHERIT: u64 = flag(1);
/// Asks for less privilege. The task clock counts time in the kernel all the same.
const EXCLUDE_KERNEL: u64 = flag(5);
const ENABLE_ON_EXEC: u64 = flag(12);

impl TaskClock {
    pub fn open() -> io::Result<Self> {
        let attributes = EventAttributes {
            kind: TYPE_SOFTWARE,
            size: size_of::<EventAttributes>() as u32,
            config: COUNT_TASK_CLOCK,
            flags: DISABLED | INHERIT | EXCLUDE_KERNEL | ENABLE_ON_EXEC,
            ..Default::default()
        };
        let (this_thread, any_cpu, no_group) = (0, -1, -1);
        // SAFETY: `attributes` is readable for the size that it states.
        let descriptor = unsafe {
            let call = libc::SYS_perf_event_open;
            libc::syscall(
                call,
                &raw const attributes,
                this_thread,
                any_cpu,
                no_group,
                CLOSE_ON_EXEC,
            )
        };
        if descriptor < 0 {
            return Err(io::Error::last_os_error());
        }
        // SAFETY: The descriptor is new, so nothing else owns it.
        Ok(Self(unsafe { File::from_raw_fd(descriptor as i32) }))
    }

    pub fn read(&self) -> io::Result<u64> {
        let mut count = [0; 8];
        (&self.0).read_exact(&mut count)?;
        Ok(u64::from_ne_bytes(count))
    }
}

/// The CPU time of process `pid` without its children. A running thread's may be a tick behind.
pub fn of_process(pid: u32) -> io::Result<u64> {
    let time = clock_getcpuclockid(Pid::from_raw(pid as i32))?.now()?;
    Ok(Duration::from(time).as_nanos() as u64)
}
