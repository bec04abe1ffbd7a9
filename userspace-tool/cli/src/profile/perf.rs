// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! The kernel's records of a command's context switches.

use std::io;
use std::os::fd::{AsFd, AsRawFd, FromRawFd, OwnedFd};
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Duration;

use nix::errno::Errno;
use nix::poll::{PollFd, PollFlags, PollTimeout, poll};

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

/// The fourth version of `struct perf_event_attr`.
#[repr(C)]
#[derive(Default)]
struct Attributes {
    kind: u32,
    size: u32,
    config: u64,
    sample_period: u64,
    sample_type: u64,
    read_format: u64,
    flags: u64,
    watermark: u32,
    unused: [u32; 10],
    clock: i32,
}

const TYPE_SOFTWARE: u32 = 1;
const COUNT_NOTHING: u64 = 9;
const SAMPLE_TID_AND_TIME: u64 = 2 | 4;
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
/// Asks for less privilege. Switches are recorded all the same.
const EXCLUDE_KERNEL: u64 = flag(5);
const NAMES: u64 = flag(9);
const ENABLE_ON_EXEC: u64 = flag(12);
const BIRTHS: u64 = flag(13);
const WATERMARK: u64 = flag(14);
const SAMPLE_ID_ALL: u64 = flag(18);
const USE_CLOCK: u64 = flag(25);
const SWITCHES: u64 = flag(26);

const RECORD_LOST: u32 = 2;
const RECORD_COMM: u32 = 3;
const RECORD_EXIT: u32 = 4;
const RECORD_FORK: u32 = 7;
const RECORD_SWITCH: u32 = 14;
const MISC_EXEC: u16 = 1 << 13;
const MISC_OUT: u16 = 1 << 13;
const MISC_PREEMPTED: u16 = 1 << 14;

/// What `kernel.perf_event_mlock_kb` allows any user for each CPU.
const RING_BYTES: usize = 512 * 1024;
/// Where `data_head` lies in the first page. `data_tail` follows it.
const HEAD_OFFSET: usize = 1024;

impl Recorder {
    pub fn open() -> io::Result<Self> {
        // SAFETY: It takes no pointer.
        let cpus = unsafe { libc::sysconf(libc::_SC_NPROCESSORS_CONF) }.max(1);
        let is_offline = |error: &io::Error| error.raw_os_error() == Some(libc::ENODEV);
        let rings = (0..cpus as i32).map(Ring::open);
        let online = rings.filter(|ring| !ring.as_ref().is_err_and(is_offline));
        Ok(Self {
            rings: online.collect::<io::Result<_>>()?,
            records: Vec::new(),
            has_lost_some: false,
        })
    }

    /// Sleeps for up to `time`, and returns whether a buffer is filling up.
    pub fn wait(&self, time: Duration) -> io::Result<bool> {
        let rings = self.rings.iter();
        let mut wanted: Vec<_> = rings
            .map(|ring| PollFd::new(ring.event.as_fd(), PollFlags::POLLIN))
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
            let bytes = ring.take();
            let mut rest = &bytes[..];
            while let Some(size) = field(rest, 6).map(u16::from_ne_bytes) {
                let Some((record, later)) = rest.split_at_checked(size.max(8).into()) else {
                    break;
                };
                self.has_lost_some |= field(record, 0) == Some(RECORD_LOST.to_ne_bytes());
                self.records.extend(parse(record));
                rest = later;
            }
        }
    }
}

fn field<const N: usize>(bytes: &[u8], at: usize) -> Option<[u8; N]> {
    bytes.get(at..)?.first_chunk().copied()
}

/// A record is a header of 8 bytes, a body, and then its writer's ids and the time.
fn parse(bytes: &[u8]) -> Option<Record> {
    let word = |at| field(bytes, at).map(u32::from_ne_bytes);
    let misc = u16::from_ne_bytes(field(bytes, 4)?);
    let trailer = bytes.len().checked_sub(16)?;
    let (pid_at, tid_at, kind) = match word(0)? {
        RECORD_SWITCH if misc & MISC_OUT == 0 => (8, 12, Kind::Runs),
        RECORD_SWITCH if misc & MISC_PREEMPTED != 0 => (8, 12, Kind::Preempted),
        RECORD_SWITCH => (8, 12, Kind::Sleeps),
        RECORD_EXIT => (8, 16, Kind::Exits),
        RECORD_FORK => (8, 16, Kind::Born { parent: word(20)? }),
        RECORD_COMM => {
            let (mut name, by_exec) = ([0; 16], misc & MISC_EXEC != 0);
            let text = bytes.get(16..trailer)?.iter();
            for (place, &byte) in name.iter_mut().zip(text.take_while(|&&byte| byte != 0)) {
                *place = byte;
            }
            (8, 12, Kind::Named { name, by_exec })
        }
        _ => return None,
    };
    Some(Record {
        time: u64::from_ne_bytes(field(bytes, trailer + 8)?),
        pid: word(pid_at)?,
        tid: word(tid_at)?,
        kind,
    })
}

/// One CPU's buffer. `map` is a page of `page` bytes and then `RING_BYTES`, mapped until the drop.
struct Ring {
    event: OwnedFd,
    map: *mut u8,
    page: usize,
}

impl Ring {
    fn open(cpu: i32) -> io::Result<Self> {
        let when = DISABLED | INHERIT | ENABLE_ON_EXEC;
        let what = SWITCHES | NAMES | BIRTHS | EXCLUDE_KERNEL;
        let attributes = Attributes {
            kind: TYPE_SOFTWARE,
            size: size_of::<Attributes>() as u32,
            config: COUNT_NOTHING,
            sample_type: SAMPLE_TID_AND_TIME,
            flags: when | what | WATERMARK | SAMPLE_ID_ALL | USE_CLOCK,
            watermark: RING_BYTES as u32 / 4,
            clock: libc::CLOCK_MONOTONIC,
            ..Default::default()
        };
        let (call, this_thread, no_group) = (libc::SYS_perf_event_open, 0, -1);
        let attributes = &raw const attributes;
        // SAFETY: `attributes` is readable for the size that it states.
        let descriptor = Errno::result(unsafe {
            libc::syscall(call, attributes, this_thread, cpu, no_group, CLOSE_ON_EXEC)
        })?;
        // SAFETY: The descriptor is new, so nothing else owns it.
        let event = unsafe { OwnedFd::from_raw_fd(descriptor as i32) };
        // SAFETY: It takes no pointer.
        let page = unsafe { libc::sysconf(libc::_SC_PAGESIZE) } as usize;
        let (anywhere, access) = (std::ptr::null_mut(), libc::PROT_READ | libc::PROT_WRITE);
        let (length, file) = (page + RING_BYTES, event.as_raw_fd());
        // SAFETY: The kernel chooses the address, so no memory in use is replaced.
        let map = unsafe { libc::mmap(anywhere, length, access, libc::MAP_SHARED, file, 0) };
        if map == libc::MAP_FAILED {
            return Err(io::Error::last_os_error());
        }
        let map = map.cast();
        Ok(Self { event, map, page })
    }

    /// The whole records that were written since the last call.
    fn take(&mut self) -> Vec<u8> {
        // SAFETY: Both are aligned words of the first page, which the kernel reads and writes whole.
        let [head, tail] = unsafe { &*self.map.add(HEAD_OFFSET).cast::<[AtomicU64; 2]>() };
        let (start, end) = (tail.load(Ordering::Relaxed), head.load(Ordering::Acquire));
        let offset = (start % RING_BYTES as u64) as usize;
        let length = ((end - start) as usize).min(RING_BYTES);
        let before_wrap = length.min(RING_BYTES - offset);
        let parts = [(offset, before_wrap), (0, length - before_wrap)].map(|(at, length)| {
            // SAFETY: It lies in the ring, and the kernel leaves it alone until the tail moves.
            unsafe { std::slice::from_raw_parts(self.map.add(self.page + at), length) }
        });
        let bytes = parts.concat();
        tail.store(end, Ordering::Release);
        bytes
    }
}

impl Drop for Ring {
    fn drop(&mut self) {
        // SAFETY: This is the mapping that `open` made, and nothing refers to it any more.
        unsafe { libc::munmap(self.map.cast(), self.page + RING_BYTES) };
    }
}
