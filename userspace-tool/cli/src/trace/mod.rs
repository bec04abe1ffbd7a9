// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! `multirsv trace`.

mod recorder;
mod speeds;
mod track;

use std::io::{BufWriter, Write};
use std::path::PathBuf;
use std::process::ExitCode;
use std::time::Duration;

use anyhow::{Context, ensure};
use multirsv_analysis::Time;
use multirsv_client::{Name, now_ns};
use multirsv_formats::quantity;
use multirsv_simulator::recording::{EventKind, Recording, State};
use multirsv_simulator::{perfetto, timeline};

use crate::exit::Outcome;
use crate::live::signals::{ENDING, Signals, Wake};
use crate::live::text::time;
use crate::table::Table;
use crate::{live, terminal};
use recorder::Recorder;
use speeds::{Speeds, speeds};

/// Between reads of the kernel's rings.
const READ_INTERVAL_NS: u64 = 10_000_000;
/// About 200 MB of memory at the peak.
const MAX_EVENTS: usize = 1_000_000;

/// Record the live reserves, and draw their timeline; needs CAP_SYS_NICE
#[derive(clap::Args)]
pub struct Args {
    /// The reserves to record [default: all]
    #[arg(value_name = "NAME")]
    names: Vec<String>,
    /// How long to record; Ctrl-C ends it early
    #[arg(long, default_value = "1s", value_parser = quantity::time, value_name = "TIME")]
    duration: Time,
    /// Draw the timeline in this SVG file
    #[arg(long, value_name = "FILE")]
    svg: Option<PathBuf>,
    /// Write a trace that ui.perfetto.dev opens
    #[arg(long, value_name = "FILE")]
    perfetto: Option<PathBuf>,
    /// Print the summary as JSON
    #[arg(long)]
    json: bool,
}

pub fn run(args: Args) -> Outcome {
    ensure!(args.duration > Time::ZERO, "--duration must be above zero");
    let names = args.names.iter().map(|name| Name::new(name));
    let names = names.collect::<Result<Vec<_>, _>>()?;
    // A recording cannot be made again, so a path that cannot be written must show first.
    let svg = args.svg.as_deref().map(Output::prepare).transpose()?;
    let trace = args.perfetto.as_deref().map(Output::prepare).transpose()?;

    let signals = Signals::hold(ENDING)?;
    let recording = record(names, args.duration, &signals)?;
    if let Some(output) = svg {
        output.finish(|out| out.write_all(timeline::svg(&recording).as_bytes()))?;
    }
    if let Some(output) = trace {
        output.finish(|out| perfetto::write(&recording, out))?;
    }
    report(&recording, args.json)?;
    if recording.lost_events > 0 {
        let advice = "the picture has gaps; give the tool more CPU time, as with `nice -n -20`";
        let lost = recording.lost_events;
        terminal::message(
            "warning",
            format_args!("{lost} events were lost, so {advice}"),
        );
    }
    Ok(ExitCode::SUCCESS)
}

fn record(names: Vec<Name>, duration: Time, signals: &Signals) -> anyhow::Result<Recording> {
    let device = live::open()?;
    let mut recorder = Recorder::start(&device, names)?;
    let end = recorder.start_ns().saturating_add(duration.as_nanos());
    loop {
        let pause = end.saturating_sub(now_ns()).min(READ_INTERVAL_NS);
        let wake = signals.wait(None, Some(Duration::from_nanos(pause)))?;
        let now = now_ns();
        let full = recorder.read()? >= MAX_EVENTS;
        if full {
            terminal::message(
                "warning",
                format_args!("stopped at the limit of {MAX_EVENTS} events"),
            );
        }
        if full || now >= end || matches!(wake, Wake::Signal { .. }) {
            return Ok(recorder.finish(now.min(end)));
        }
    }
}

#[derive(serde::Serialize)]
struct Summary<'a> {
    name: &'a str,
    promoted_ns: u64,
    demoted_ns: u64,
    jobs: usize,
    demotions: usize,
    misses: usize,
}

fn report(recording: &Recording, json: bool) -> anyhow::Result<()> {
    let span = &recording.span_ns;
    let summaries = recording.tracks.iter().map(|track| {
        let states = track.states(span);
        let time_in = |wanted| {
            let stretches = states.iter().filter(|(state, _)| *state == wanted);
            stretches.map(|(_, range)| range.end - range.start).sum()
        };
        let events = track
            .events
            .iter()
            .filter(|event| event.time_ns > span.start);
        let count = |is: fn(EventKind) -> bool| events.clone().filter(|e| is(e.kind)).count();
        Summary {
            name: &track.name,
            promoted_ns: time_in(State::Promoted),
            demoted_ns: time_in(State::Ordinary),
            jobs: count(|kind| matches!(kind, EventKind::JobEnd { .. })),
            demotions: count(|kind| matches!(kind, EventKind::Demote { .. })),
            misses: count(|kind| matches!(kind, EventKind::Miss { .. })),
        }
    });
    let (duration_ns, lost) = (span.end - span.start, recording.lost_events);
    let clocks: Vec<_> = recording
        .clocks
        .iter()
        .map(|clock| speeds(clock, span))
        .collect();
    if json {
        return terminal::print_json(&serde_json::json!({
            "duration_ns": duration_ns,
            "lost_events": lost,
            "cpus": clocks,
            "reserves": summaries.collect::<Vec<_>>(),
        }));
    }
    let headings = [
        "reserve",
        ">ran promoted",
        ">ran demoted",
        ">jobs",
        ">demotions",
        ">misses",
    ];
    let mut table = Table::new(&headings);
    for summary in summaries {
        let times = [summary.promoted_ns, summary.demoted_ns].map(time);
        let counts = [summary.jobs, summary.demotions, summary.misses].map(|n| n.to_string());
        table.row(
            [summary.name.to_owned()]
                .into_iter()
                .chain(times)
                .chain(counts),
        );
    }
    let clocks: String = clocks.iter().map(Speeds::to_string).collect();
    terminal::print(format_args!(
        "{table}\n{clocks}recorded {}; lost events: {lost}",
        time(duration_ns)
    ))
}

/// A file that is known to be writable, and keeps its old content until there is new.
struct Output {
    path: PathBuf,
}

impl Output {
    fn prepare(path: &std::path::Path) -> anyhow::Result<Self> {
        let existed = path.symlink_metadata().is_ok();
        let opened = std::fs::File::options()
            .append(true)
            .create(true)
            .open(path);
        opened.with_context(|| format!("cannot write {path:?}"))?;
        if !existed {
            std::fs::remove_file(path)?;
        }
        Ok(Self { path: path.into() })
    }

    fn finish(
        self,
        write: impl FnOnce(&mut dyn Write) -> std::io::Result<()>,
    ) -> anyhow::Result<()> {
        let written = std::fs::File::create(&self.path).and_then(|file| {
            let mut out = BufWriter::new(file);
            write(&mut out)?;
            out.flush()
        });
        written.with_context(|| format!("cannot write {:?}", self.path))
    }
}
