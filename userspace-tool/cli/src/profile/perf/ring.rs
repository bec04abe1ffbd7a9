// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! One CPU's buffer of perf records.

use std::io;
use std::os::fd::{AsRawFd, BorrowedFd};

use perf_event::data::endian::Native;
use perf_event::data::parse::{ParseConfig, Parser};
use perf_event::data::{Comm, Exit, Fork};
use perf_event::events::Software;
use perf_event::{Builder, Clock, SampleFlag, Sampler};
use perf_event_open_sys::bindings::{
    PERF_RECORD_COMM, PERF_RECORD_EXIT, PERF_RECORD_FORK, PERF_RECORD_LOST,
    PERF_RECORD_MISC_COMM_EXEC, PERF_RECORD_MISC_SWITCH_OUT, PERF_RECORD_MISC_SWITCH_OUT_PREEMPT,
    PERF_RECORD_SWITCH, perf_event_header,
};

use super::{Kind, Record};

/// What `kernel.perf_event_mlock_kb` allows any user for each CPU.
const RING_BYTES: usize = 512 * 1024;

pub struct Ring(Sampler);

impl Ring {
    pub fn open(cpu: usize) -> io::Result<Self> {
        Builder::new(Software::DUMMY)
            .one_cpu(cpu)
            .inherit(true)
            .enable_on_exec(true)
            // Asks for less privilege. Switches are recorded all the same.
            .exclude_kernel(true)
            .context_switch(true)
            .comm(true)
            .task(true)
            .sample(SampleFlag::TID | SampleFlag::TIME)
            .sample_id_all(true)
            .clockid(Clock::MONOTONIC)
            .wakeup_watermark(RING_BYTES / 4)
            .build()?
            .sampled(RING_BYTES)
            .map(Self)
    }

    /// It is readable when the buffer is a quarter full.
    pub fn event(&self) -> BorrowedFd<'_> {
        // SAFETY: The sampler keeps its descriptor open.
        unsafe { BorrowedFd::borrow_raw(self.0.as_raw_fd()) }
    }

    /// Empties the buffer into `records`, and returns whether the kernel has lost some.
    pub fn drain(&mut self, records: &mut Vec<Record>) -> bool {
        let (config, mut has_lost) = (self.0.config().clone(), false);
        while let Some(record) = self.0.next_record() {
            has_lost |= record.ty() == PERF_RECORD_LOST;
            records.extend(parse(&record, &config));
        }
        has_lost
    }
}

/// `Record::parse_record` would leave out the time, and fails on a switch (perf-event-data 0.1.8).
fn parse(record: &perf_event::Record, config: &ParseConfig<Native>) -> Option<Record> {
    let bytes = record.to_contiguous();
    let header = perf_event_header {
        type_: record.ty(),
        misc: record.misc(),
        size: (size_of::<perf_event_header>() + bytes.len()) as u16,
    };
    let mut parser = Parser::new(&bytes[..], config.clone());
    let (mut body, metadata) = parser.parse_metadata_with_header(header).ok()?;
    let writer = metadata.sample_id();
    let has = |flag| u32::from(record.misc()) & flag != 0;
    let (pid, tid, kind) = match record.ty() {
        PERF_RECORD_SWITCH => {
            let kind = match has(PERF_RECORD_MISC_SWITCH_OUT) {
                false => Kind::Runs,
                true if has(PERF_RECORD_MISC_SWITCH_OUT_PREEMPT) => Kind::Preempted,
                true => Kind::Sleeps,
            };
            (writer.pid()?, writer.tid()?, kind)
        }
        PERF_RECORD_EXIT => {
            let exit: Exit = body.parse().ok()?;
            (exit.pid, exit.tid, Kind::Exits)
        }
        PERF_RECORD_FORK => {
            let fork: Fork = body.parse().ok()?;
            (fork.pid, fork.tid, Kind::Born { parent: fork.ptid })
        }
        PERF_RECORD_COMM => {
            let comm: Comm = body.parse().ok()?;
            let (mut name, by_exec) = ([0; 16], has(PERF_RECORD_MISC_COMM_EXEC));
            for (place, &byte) in name.iter_mut().zip(comm.comm.iter()) {
                *place = byte;
            }
            (comm.pid, comm.tid, Kind::Named { name, by_exec })
        }
        _ => return None,
    };
    Some(Record {
        time: writer.time()?,
        pid,
        tid,
        kind,
    })
}
