// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! A video's reserve, from the decode times that `multirsv-video` measures.

use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

use anyhow::{Context, bail};
use multirsv_analysis::{Task, Time, Work};
use multirsv_formats::video::{Frame, FrameKind, Stream, firm_guarantee};
use serde::Deserialize;

use super::{Args, Demand, Profile, window_ladder};
use crate::terminal;

const HELPER: &str = "multirsv-video";

/// What `multirsv-video measure` prints.
#[derive(Deserialize)]
struct Measurement {
    codec: String,
    width: u32,
    height: u32,
    period_ns: u64,
    longest_gap_ns: Option<u64>,
    damage: Vec<String>,
    upkeep_ns: u64,
    frames: Vec<MeasuredFrame>,
}

#[derive(Deserialize)]
struct MeasuredFrame {
    kind: char,
    decode_ns: u64,
}

pub(super) fn profile(file: &Path, name: &str, args: &Args) -> anyhow::Result<Profile> {
    let video = measure(file, args)?;
    let period = args.period.unwrap_or(Time::from_nanos(video.period_ns));
    let frame = |frame: &MeasuredFrame| Frame {
        kind: match frame.kind {
            'I' => FrameKind::I,
            'B' => FrameKind::B,
            _ => FrameKind::P,
        },
        work: Work::from_nanos(frame.decode_ns + video.upkeep_ns),
    };
    let stream = Stream::new(period, video.frames.iter().map(frame).collect())?;
    let mut totals = vec![0];
    for (index, frame) in stream.frames().iter().enumerate() {
        totals.push(totals[index] + frame.work.as_nanos());
    }
    let demand = Demand { totals, steps: 1 };

    let Measurement {
        codec,
        width,
        height,
        ..
    } = &video;
    let mut notes = vec![format!(
        "{}: {} frames of {width}x{height} {codec}, taking {} on average and {} at most.",
        file.display(),
        demand.periods(),
        demand.mean().rounded_up(),
        stream.peak().rounded_up(),
    )];
    for warning in warnings(&video, args.period) {
        terminal::message("warning", format_args!("{}: {warning}", file.display()));
        notes.push(format!("Warning: {warning}."));
    }
    let (task, windows, promise) = size(&stream, name, args.margin);
    notes.push(promise);
    Ok(Profile {
        task,
        demand,
        windows,
        notes,
    })
}

/// The reserve, the windows that further levels may have, and what the reserve promises.
fn size(stream: &Stream, name: &str, margin_ppm: u32) -> (Task, Vec<u32>, String) {
    let gop = stream.gop();
    let mut task = match gop.irregular {
        0 => stream.reserve(name, margin_ppm),
        _ => stream.reserve_with_key_jobs(name, margin_ppm),
    };
    task.budget = task.budget.rounded_up();
    let Some(level) = task.levels.first_mut() else {
        let windows = window_ladder(stream.frames().len() / 4);
        return (task, windows, "Each frame has a full budget.".into());
    };
    let held = task
        .budget
        .as_nanos()
        .saturating_mul(level.key_jobs.max(1).into());
    level.budget = level.budget.max(Work::from_nanos(held)).rounded_up();
    let (keys, (m, k)) = (level.key_jobs, firm_guarantee(&task));
    if keys > 0 {
        let promise = format!(
            "Its GOPs are irregular, so budget is held for {keys} I-frame(s) in every {k} frames."
        );
        return (task, window_ladder(k as usize - 1), promise);
    }
    // A window that divides the GOP is full again at each I-frame.
    let windows = (2..k).filter(|periods| k % periods == 0).collect();
    (
        task,
        windows,
        format!("The first {m} frames of each GOP of {k} are guaranteed."),
    )
}

fn warnings(video: &Measurement, chosen_period: Option<Time>) -> Vec<String> {
    let mut warnings = video.damage.clone();
    if let (Some(longest), None) = (video.longest_gap_ns, chosen_period) {
        let [shortest, longest] = [video.period_ns, longest].map(Time::from_nanos);
        warnings.push(format!(
            "its frames are {} to {} apart; the period is the shortest gap unless you give --period",
            shortest.rounded_down(),
            longest.rounded_down(),
        ));
    }
    warnings
}

fn measure(file: &Path, args: &Args) -> anyhow::Result<Measurement> {
    let mut helper = Command::new(helper_path());
    helper
        .arg("measure")
        .arg(format!("--passes={}", args.passes));
    helper.args(args.frames.map(|frames| format!("--frames={frames}")));
    let output = helper.arg("--").arg(file).stdin(Stdio::null()).output();
    let output = output.with_context(|| {
        format!(
            "cannot run {HELPER}, which decodes videos; it is built apart as it needs FFmpeg's \
             libraries: cargo build --release -p {HELPER}"
        )
    })?;
    let message = String::from_utf8_lossy(&output.stderr);
    match message.trim_end().strip_prefix("error: ") {
        _ if output.status.success() => {}
        Some(message) => bail!("{message}"),
        None => bail!(
            "{HELPER} failed on {} ({})\n{message}",
            file.display(),
            output.status
        ),
    }
    serde_json::from_slice(&output.stdout)
        .with_context(|| format!("{HELPER} is not of this tool's version"))
}

/// The one beside this program is of the same build, so it comes before the one on PATH.
fn helper_path() -> PathBuf {
    let beside = std::env::current_exe().map(|tool| tool.with_file_name(HELPER));
    beside
        .ok()
        .filter(|path| path.is_file())
        .unwrap_or(HELPER.into())
}
