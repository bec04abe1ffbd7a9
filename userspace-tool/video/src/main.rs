// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! `multirsv-video`: the part of the tools that needs FFmpeg's libraries.

use std::io::{self, Write};
use std::num::NonZeroUsize;
use std::path::PathBuf;
use std::process::ExitCode;

use anyhow::{Context, bail};
use clap::{Args, Parser};
use multirsv_client::{Membership, Name, now_ns};
use multirsv_video::{ByClock, Clip, Fate, InReserve, Measurement, MovingClock, Pacer};
use serde::Serialize;

/// Measure a video's decode times, or decode it one frame a period.
#[derive(Parser)]
#[command(
    version,
    after_help = "Exit status: 0 done, 1 refused or an I-frame missed, 2 bad input."
)]
enum Command {
    /// Print each frame's kind, size and decode time as JSON, for `multirsv profile`.
    Measure {
        #[command(flatten)]
        input: Input,
        /// How often to decode it. Each frame's median time counts.
        #[arg(long, default_value = "3", value_name = "N")]
        passes: NonZeroUsize,
    },
    /// Decode one frame a period, without showing it, and count the frames that were missed.
    Play(Play),
}

#[derive(Args)]
struct Input {
    /// Any video file that FFmpeg reads.
    file: PathBuf,
    /// Stop after this many frames.
    #[arg(long, value_name = "N")]
    frames: Option<usize>,
}

impl Input {
    fn limit(&self) -> usize {
        self.frames.unwrap_or(usize::MAX)
    }

    fn failure(&self) -> String {
        format!("cannot use {:?}", self.file)
    }
}

#[derive(Args)]
struct Play {
    #[command(flatten)]
    input: Input,
    /// The reserve to play in. Without one, the clock sets the pace.
    #[arg(long, value_name = "NAME")]
    reserve: Option<String>,
    /// Also start frames that the budget cannot pay for, at the risk of a late I-frame.
    #[arg(long, requires = "reserve")]
    best_effort: bool,
    /// Print the counts as JSON.
    #[arg(long)]
    json: bool,
}

#[derive(Default, Serialize)]
struct Counts {
    on_time: usize,
    late: usize,
    skipped: usize,
}

#[derive(Default, Serialize)]
struct Report {
    i_frames: Counts,
    bp_frames: Counts,
}

impl Play {
    fn run(&self) -> anyhow::Result<ExitCode> {
        let mut clock = None;
        if let Some(name) = &self.reserve {
            // Say what is wrong now, not after the rehearsal.
            Membership::join(name)?.leave()?;
            clock = MovingClock::of(Name::new(name)?)?;
        }
        let loaded = Clip::load_under(&self.input.file, self.input.limit(), clock.as_ref());
        let (mut clip, video) = loaded.with_context(|| self.input.failure())?;
        for damage in &video.damage {
            eprintln!("warning: {:?}: {damage}", self.input.file);
        }
        if let Err(error) = multirsv_video::lock_memory() {
            eprintln!(
                "warning: memory is not locked ({error}); raise `ulimit -l` to be safe from paging"
            );
        }
        let report = Report::new(&video, &self.play(&mut clip, &video)?);
        report
            .print(self.json)
            .context("cannot write to standard output")?;
        let missed = report.i_frames.late + report.i_frames.skipped;
        Ok(ExitCode::from(u8::from(missed > 0)))
    }

    fn play(&self, clip: &mut Clip, video: &Measurement) -> anyhow::Result<Vec<Fate>> {
        let decode = |index| clip.decode(index);
        let Some(name) = &self.reserve else {
            let mut pacer = ByClock::new(now_ns(), video.period_ns);
            return Ok(multirsv_video::play(&video.frames, &mut pacer, decode)?);
        };
        let mut pacer = InReserve::new(Membership::join(name)?, 0)?;
        // A plan gives a period in fewer digits than a rate such as 30000/1001 needs.
        if pacer.period_ns().abs_diff(video.period_ns) > video.period_ns / 1000 {
            let ms = |nanos| nanos as f64 / 1e6;
            bail!(
                "the video has a frame every {}ms, but the period of {name:?} is {}ms",
                ms(video.period_ns),
                ms(pacer.period_ns())
            );
        }
        if self.best_effort {
            pacer = pacer.best_effort();
        }
        Ok(multirsv_video::play(&video.frames, &mut pacer, decode)?)
    }
}

impl Report {
    fn new(video: &Measurement, fates: &[Fate]) -> Self {
        let mut report = Self::default();
        for (frame, fate) in video.frames.iter().zip(fates) {
            let counts = if frame.is_key() {
                &mut report.i_frames
            } else {
                &mut report.bp_frames
            };
            *match fate {
                Fate::OnTime => &mut counts.on_time,
                Fate::Late => &mut counts.late,
                Fate::Skipped => &mut counts.skipped,
            } += 1;
        }
        report
    }

    fn print(&self, json: bool) -> io::Result<()> {
        if json {
            return print_json(self);
        }
        for (name, counts) in [
            ("I-frames", &self.i_frames),
            ("B/P-frames", &self.bp_frames),
        ] {
            let Counts {
                on_time,
                late,
                skipped,
            } = counts;
            writeln!(
                io::stdout(),
                "{name}: {on_time} on time, {late} late, {skipped} skipped"
            )?;
        }
        Ok(())
    }
}

fn print_json(value: &impl Serialize) -> io::Result<()> {
    writeln!(io::stdout(), "{}", serde_json::to_string(value)?)
}

fn run(command: Command) -> anyhow::Result<ExitCode> {
    match command {
        Command::Measure { input, passes } => {
            let measured = multirsv_video::measure(&input.file, passes, input.limit());
            let video = measured.with_context(|| input.failure())?;
            print_json(&video).context("cannot write to standard output")?;
            Ok(ExitCode::SUCCESS)
        }
        Command::Play(play) => play.run(),
    }
}

fn main() -> ExitCode {
    run(Command::parse()).unwrap_or_else(|error| {
        eprintln!("error: {error:#}");
        ExitCode::from(if error.is::<multirsv_client::Error>() {
            1
        } else {
            2
        })
    })
}
