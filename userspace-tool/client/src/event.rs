// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! Each CPU's ring of events.

use crate::{Device, Lost, Result, device::room_in, sys::*};

/// Events fetched by one ioctl.
const BATCH: usize = 256;

/// What happened. Only demotions, misses, guarantees and rests are recorded without [`Device::set_tracing`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum EventKind {
    /// A period began.
    Period {
        /// When, which may be before the module noticed.
        start_ns: u64,
    },
    /// A member got the CPU.
    Run {
        /// At real-time priority.
        promoted: bool,
    },
    /// A member left the CPU.
    Stop {
        /// It could have gone on.
        runnable: bool,
    },
    /// A job ended.
    JobEnd {
        /// From its release.
        response_ns: u64,
    },
    /// Budget is back after a demotion.
    Promote,
    /// A level ran out.
    Demote {
        /// Which.
        level: usize,
    },
    /// A job passed its deadline.
    Miss {
        /// From its release.
        response_ns: u64,
    },
    /// The CPU's guarantees were lost, or are back.
    Guarantee(Lost),
    /// All reserves of the CPU pause, having kept it busy for too long.
    Rest {
        /// For how long.
        duration_ns: u64,
    },
    /// An adaptive clock has changed.
    Speed {
        /// To what.
        khz: u32,
    },
}

/// One event.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Event {
    /// When.
    pub time_ns: u64,
    /// The reserve's [`id`](crate::State::id), or zero if it is about the CPU.
    pub reserve: u64,
    /// What.
    pub kind: EventKind,
    /// Time left in each of the reserve's levels.
    pub left_ns: [u64; MULTIRSV_MAX_LEVELS as usize],
}

impl Event {
    /// `None` if its kind is newer than this library.
    pub fn from_sys(raw: &multirsv_event) -> Option<Self> {
        let value = raw.value;
        let kind = match raw.kind {
            MULTIRSV_EVENT_PERIOD => EventKind::Period { start_ns: value },
            MULTIRSV_EVENT_RUN => EventKind::Run {
                promoted: value != 0,
            },
            MULTIRSV_EVENT_STOP => EventKind::Stop {
                runnable: value != 0,
            },
            MULTIRSV_EVENT_JOB_END => EventKind::JobEnd { response_ns: value },
            MULTIRSV_EVENT_PROMOTE => EventKind::Promote,
            MULTIRSV_EVENT_DEMOTE => EventKind::Demote {
                level: value as usize,
            },
            MULTIRSV_EVENT_MISS => EventKind::Miss { response_ns: value },
            MULTIRSV_EVENT_GUARANTEE => EventKind::Guarantee(Lost(value as u32)),
            MULTIRSV_EVENT_REST => EventKind::Rest { duration_ns: value },
            MULTIRSV_EVENT_SPEED => EventKind::Speed { khz: value as u32 },
            _ => return None,
        };
        Some(Self {
            time_ns: raw.time_ns,
            reserve: raw.reserve,
            kind,
            left_ns: raw.left_ns,
        })
    }
}

/// A place in one CPU's ring of events. Reading needs `CAP_SYS_NICE`.
#[derive(Debug)]
pub struct EventReader<'a> {
    device: &'a Device,
    cpu: u32,
    cursor: u64,
    lost: u64,
    batch: Vec<multirsv_event>,
}

impl<'a> EventReader<'a> {
    /// Starts after the events that `cpu` has had so far.
    pub fn new(device: &'a Device, cpu: u32) -> Result<Self> {
        Ok(Self {
            device,
            cpu,
            cursor: device.cpu_state(cpu)?.next_event,
            lost: 0,
            batch: vec![multirsv_event::default(); BATCH],
        })
    }

    /// Appends the events since the last read to `events`, without blocking.
    pub fn read(&mut self, events: &mut Vec<Event>) -> Result<()> {
        // A CPU may record faster than we read, so stop at what it has now.
        let end = self.device.cpu_state(self.cpu)?.next_event;
        loop {
            let mut request = multirsv_events {
                cpu: self.cpu,
                cursor: self.cursor,
                events: room_in(&mut self.batch),
                ..Default::default()
            };
            // SAFETY: The array is `self.batch`, which nothing else borrows during the call.
            unsafe { self.device.call(MULTIRSV_NR_EVENTS, &mut request) }?;
            self.cursor = request.cursor;
            self.lost += request.lost;
            let read = self.batch.iter().take(request.events.count as usize);
            events.extend(read.filter_map(Event::from_sys));
            if self.cursor >= end || request.events.count == 0 {
                return Ok(());
            }
        }
    }

    /// Events that were overwritten before they could be read.
    pub fn lost(&self) -> u64 {
        self.lost
    }
}
