// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! Who ran when and at what priority, by the kernel's own `sched_switch` events.
//!
//! Nothing here asks the module. A recording that lost an event is an error.

mod ring;
mod timeline;

use std::fs::OpenOptions;
use std::io::{ErrorKind, Read};
use std::os::unix::fs::OpenOptionsExt;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};

use crate::clock;
use crate::kernel::{self, Helper};
use ring::{Field, Format};
use timeline::RankChange;
pub use timeline::{Mark, Rank, Slice, Timeline};

const TRACEFS: &str = "/sys/kernel/tracing";
const SWITCH: &str = "sched/sched_switch";
const RANK_CHANGE: &str = "rank_changes/rank_change";
/// The bits of `prev_state` that say why a task is not runnable.
const SLEEP_STATES: u64 = 0xff;
/// Bytes that a switch takes in the buffer, rounded up.
const EVENT_SIZE: usize = 72;

/// A recording in progress. There is one at a time.
pub struct Observer {
    marks: Vec<(&'static str, &'static str)>,
    /// Traces the changes of rank that come without a switch.
    rank_changes: Option<Helper>,
}

fn file(name: &str) -> PathBuf {
    Path::new(TRACEFS).join(name)
}

fn format(event: &str) -> Result<Format> {
    Format::parse(&kernel::read(file(&format!("events/{event}/format")))?)
}

impl Observer {
    /// Events on each CPU that most tests stay within.
    pub const USUAL_ROOM: usize = 20_000;

    /// Starts recording, with [the usual room](Self::USUAL_ROOM).
    pub fn start() -> Result<Self> {
        Self::start_with(Self::USUAL_ROOM, &[])
    }

    /// Starts recording, with room for `room` events on each CPU.
    ///
    /// `marks` names further tracepoints, each with the field to keep: for example
    /// `("power/cpu_frequency", "state")`.
    pub fn start_with(room: usize, marks: &[(&'static str, &'static str)]) -> Result<Self> {
        Self::record(room, marks, None)
    }

    /// Like [`start_with`](Self::start_with), but a slice also ends where its task's rank changes.
    ///
    /// That covers inheritance and changes of policy, on the patched kernel too.
    pub fn start_exact(room: usize, marks: &[(&'static str, &'static str)]) -> Result<Self> {
        Self::record(room, marks, Some(Helper::load("rank_changes")?))
    }

    fn record(
        room: usize,
        marks: &[(&'static str, &'static str)],
        rank_changes: Option<Helper>,
    ) -> Result<Self> {
        kernel::mount("tracefs", TRACEFS)?;
        let exact = rank_changes.is_some().then_some(RANK_CHANGE);
        let observer = Self {
            marks: marks.to_vec(),
            rank_changes,
        };
        kernel::write(file("tracing_on"), 0)?;
        kernel::write(file("set_event"), "")?;
        kernel::write(file("buffer_size_kb"), (room * EVENT_SIZE).div_ceil(1024))?;
        // Noting each task's name would add to the cost of the switches under test.
        kernel::write(file("options/record-cmd"), 0)?;
        // This also empties the buffers.
        kernel::write(file("trace_clock"), "mono")?;
        for event in marks.iter().map(|mark| mark.0).chain([SWITCH]).chain(exact) {
            kernel::write(file(&format!("events/{event}/enable")), 1)?;
        }
        kernel::write(file("tracing_on"), 1)?;
        Ok(observer)
    }

    /// Stops recording.
    pub fn finish(self) -> Result<Timeline> {
        kernel::write(file("tracing_on"), 0)?;
        let end = clock::now();
        let switch = format(SWITCH)?;
        let (prev, prev_prio) = (switch.field("prev_pid")?, switch.field("prev_prio")?);
        let (next, next_prio) = (switch.field("next_pid")?, switch.field("next_prio")?);
        let prev_state = switch.field("prev_state")?;
        let mut marks = Vec::new();
        for &(name, field) in &self.marks {
            let format = format(name)?;
            marks.push((format.kind, name, format.field(field)?));
        }

        let mut change_format = None;
        if self.rank_changes.is_some() {
            let format = format(RANK_CHANGE)?;
            let fields = [
                format.field("host")?,
                format.field("prio")?,
                format.field("age")?,
            ];
            change_format = Some((format.kind, fields));
        }

        let (mut timeline, mut changes) = (Timeline::default(), Vec::new());
        for entry in std::fs::read_dir(file("per_cpu"))? {
            let directory = entry?.path();
            let name = directory.to_string_lossy();
            let cpu = name.rsplit("cpu").next().unwrap_or_default().parse()?;
            let mut running: Option<Slice> = None;
            read_cpu(&directory, |time, event| {
                let kind = Field::KIND.of(event);
                if kind == switch.kind {
                    if let Some(mut slice) = running.take() {
                        assert_eq!(slice.tid, prev.of(event) as i32, "a switch went unrecorded");
                        slice.end = time;
                        slice.last_rank = Rank::from_kernel(prev_prio.of(event) as i32);
                        slice.preempted = prev_state.of(event) & SLEEP_STATES == 0;
                        timeline.slices.push(slice);
                    }
                    let (tid, rank) = (next.of(event) as i32, next_prio.of(event) as i32);
                    let rank = Rank::from_kernel(rank);
                    running = Some(Slice {
                        cpu,
                        tid,
                        start: time,
                        end,
                        rank,
                        last_rank: rank,
                        preempted: false,
                    });
                } else if let Some((_, [host, prio, age])) = change_format.filter(|it| it.0 == kind)
                {
                    changes.push(RankChange {
                        cpu: host.of(event) as u32,
                        seen: time,
                        since: time - age.of(event),
                        rank: Rank::from_kernel(prio.of(event) as i32),
                    });
                } else if let Some(&(_, name, field)) = marks.iter().find(|mark| mark.0 == kind) {
                    timeline.marks.push(Mark {
                        cpu,
                        time,
                        name,
                        value: field.of(event),
                    });
                }
            })
            .with_context(|| format!("read the trace of CPU {cpu}"))?;
            timeline.slices.extend(running);
        }
        if self.rank_changes.is_some() {
            timeline.split_at(changes);
        }
        timeline.slices.sort_by_key(|slice| slice.start);
        timeline.marks.sort_by_key(|mark| mark.time);
        Ok(timeline)
    }
}

impl Drop for Observer {
    fn drop(&mut self) {
        let _ = kernel::write(file("events/enable"), 0);
    }
}

fn read_cpu(directory: &Path, mut visit: impl FnMut(u64, &[u8])) -> Result<()> {
    // A CPU that has never been online has no buffer.
    let Ok(stats) = kernel::read(directory.join("stats")) else {
        return Ok(());
    };
    for line in stats.lines() {
        if let Some(("overrun" | "commit overrun" | "dropped events", count)) =
            line.split_once(": ")
        {
            ensure!(count == "0", "events were lost ({line}); ask for more room");
        }
    }
    let mut options = OpenOptions::new();
    options.read(true).custom_flags(libc::O_NONBLOCK);
    let mut pipe = options.open(directory.join("trace_pipe_raw"))?;
    let mut page = vec![0; 1024 * kernel::read_number(file("buffer_subbuf_size_kb"))? as usize];
    loop {
        match pipe.read(&mut page) {
            Ok(0) => return Ok(()),
            Ok(length) => ring::for_each_event(&page[..length], &mut visit),
            Err(error) if error.kind() == ErrorKind::WouldBlock => return Ok(()),
            Err(error) => return Err(error.into()),
        }
    }
}
