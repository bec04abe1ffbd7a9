// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! Writes a [`Recording`] in the Trace Event Format, which Perfetto opens.
//!
//! Each CPU is a process. Each task is a thread of it, with a second for its demotions and a
//! counter for each level's budget.

use std::collections::BTreeSet;
use std::io::{self, Write};

use serde_json::{Value, json};

use crate::recording::{EventKind, Recording, State, Track};
use crate::svg::duration_label;

/// Writes `recording` to `out`, which should be buffered.
pub fn write(recording: &Recording, mut out: impl Write) -> io::Result<()> {
    let about = json!({"title": recording.title, "lost_events": recording.lost_events});
    write!(out, r#"{{"displayTimeUnit":"ns","otherData":{about},"#)?;
    write!(out, r#""traceEvents":["#)?;
    let mut writer = Writer {
        recording,
        out,
        separator: "\n",
    };
    let cpus: BTreeSet<u32> = recording.tracks.iter().map(|track| track.cpu).collect();
    for cpu in cpus {
        let name = json!({"name": format!("CPU {cpu}")});
        writer.event(json!({"ph": "M", "name": "process_name", "pid": pid(cpu), "args": name}))?;
    }
    for clock in &recording.clocks {
        let mhz = |&(time, khz)| (time, f64::from(khz) / 1e3);
        let changes = clock.changes.iter().map(mhz);
        writer.counter(clock.cpu, "frequency", "MHz", changes)?;
    }
    for (index, track) in recording.tracks.iter().enumerate() {
        writer.track(FIRST_TID + 2 * index, track)?;
    }
    writeln!(writer.out, "\n]}}")?;
    writer.out.flush()
}

/// Above every `pid`: a thread with its process's number would be taken for the process.
const FIRST_TID: usize = 1000;

/// Perfetto takes process 0 for the idle task.
fn pid(cpu: u32) -> u64 {
    u64::from(cpu) + 1
}

fn micros(ns: u64) -> f64 {
    ns as f64 / 1e3
}

struct Writer<'a, W> {
    recording: &'a Recording,
    out: W,
    separator: &'static str,
}

impl<W: Write> Writer<'_, W> {
    fn event(&mut self, event: Value) -> io::Result<()> {
        let separator = std::mem::replace(&mut self.separator, ",\n");
        write!(self.out, "{separator}{event}")
    }

    fn timestamp(&self, time_ns: u64) -> f64 {
        micros(time_ns.saturating_sub(self.recording.origin_ns))
    }

    fn track(&mut self, tid: usize, track: &Track) -> io::Result<()> {
        let (pid, span) = (pid(track.cpu), &self.recording.span_ns);
        let states = track.states(span).into_iter().map(|(state, time)| {
            let name = match state {
                State::Promoted => "running",
                State::Ordinary => "running as an ordinary task",
                State::Ready => "ready",
            };
            (name.to_owned(), time)
        });
        let demotions = track.demotions(span).into_iter();
        let demotions = demotions.map(|(level, time)| (format!("level {level} empty"), time));
        let threads: [(_, _, Vec<_>); 2] = [
            (tid, track.name.clone(), states.collect()),
            (
                tid + 1,
                format!("{} demoted", track.name),
                demotions.collect(),
            ),
        ];
        for (tid, name, slices) in threads {
            let args = json!({ "name": name });
            self.event(
                json!({"ph": "M", "name": "thread_name", "pid": pid, "tid": tid, "args": args}),
            )?;
            for (name, time) in slices {
                let (ts, dur) = (self.timestamp(time.start), micros(time.end - time.start));
                self.event(
                    json!({"ph": "X", "name": name, "pid": pid, "tid": tid, "ts": ts, "dur": dur}),
                )?;
            }
        }

        let releases = track.releases(span).map(|(time, key)| {
            let name = if key { "key release" } else { "release" };
            (name, time, json!({}))
        });
        let ends = track.events.iter().filter_map(|event| match event.kind {
            EventKind::JobEnd { response_ns } if span.contains(&event.time_ns) => {
                let args = json!({ "response_ns": response_ns });
                Some(("job end", event.time_ns, args))
            }
            _ => None,
        });
        let misses = track.misses(span).map(|time| ("miss", time, json!({})));
        for (name, time, args) in releases.chain(ends).chain(misses) {
            let ts = self.timestamp(time);
            self.event(json!({
                "ph": "i", "s": "t", "name": name, "pid": pid, "tid": tid, "ts": ts, "args": args
            }))?;
        }

        for (index, level) in track.levels.iter().enumerate() {
            let name = format!(
                "{} budget per {}",
                track.name,
                duration_label(level.window_ns)
            );
            let corners = track.budget_curve(index).into_iter();
            let millis = corners.map(|(time, left)| (time, left as f64 / 1e6));
            self.counter(track.cpu, &name, "ms", millis)?;
        }
        Ok(())
    }

    /// Writes the value in force at the start of the span, then the last at each later instant.
    fn counter(
        &mut self,
        cpu: u32,
        name: &str,
        unit: &str,
        values: impl Iterator<Item = (u64, f64)>,
    ) -> io::Result<()> {
        let span = &self.recording.span_ns;
        let shown = values.take_while(|&(time, _)| time <= span.end);
        let mut values = shown
            .map(|(at, value)| (at.max(span.start), value))
            .peekable();
        while let Some((time, value)) = values.next() {
            if values.peek().is_none_or(|&(next, _)| next > time) {
                let (ts, args) = (self.timestamp(time), json!({ unit: value }));
                self.event(
                    json!({"ph": "C", "name": name, "pid": pid(cpu), "ts": ts, "args": args}),
                )?;
            }
        }
        Ok(())
    }
}
